"""The flags that commands share, each declared once under its Python keyword."""

from typing import Any

_LIST = "one number, a list (1.5,1.2) or by label (2023=0.7,2024=0.8)"

# group: (its title, {keyword: (type, help, what the help shows after the flag)}). The last may be
# left out for a number or a switch. A model's setting of type `str` is parsed as in `values`.
GROUPS: dict[str, tuple[str, dict[str, tuple[Any, ...]]]] = {
    "reading": (
        "Reading the file",
        {
            "cumulative": (bool, "The form of the amounts. By default, as the file shows."),
            "sheet": (str, "The workbook's sheet.", "NAME"),
            "range": (str, "Read only these cells, such as J3:O9.", "CELLS"),
            "where": (list[str], "Read only the rows with this value.", "COLUMN=VALUE"),
            "layout": (str, "How the table is laid out.", "across|down|long|listing"),
            "origin": (str, "The column of origins or dates of loss.", "COLUMN"),
            "dev": (str, "The column of ages, valuations or dates of payment.", "COLUMN"),
            "value": (str, "The column of amounts, or words of a table's title.", "COLUMN"),
            "exposure": (str, "The column of premium.", "COLUMN"),
            "basis": (str, "What the amounts are.", "paid|incurred|count|case"),
            "grain": (str, "The length of the origin periods.", "year|half-year|quarter|month"),
            "dev_grain": (
                str,
                "That of the development periods, if shorter.",
                "year|half-year|quarter|month",
            ),
            "year_end": (int, "The last month of the fiscal year, 1 to 12."),
            "valuation_date": (str, "Cut the data at this date, such as 2024-12-31.", "DATE"),
            "decimal": (str, "The decimal mark.", ".|,"),
            "date_order": (str, "The order of a date's parts.", "dmy|mdy|ymd"),
            "encoding": (str, "The text's encoding, such as cp1252.", "NAME"),
        },
    ),
    "extra": (
        "Reading the file",
        {
            "incurred": (
                str,
                "The incurred amounts: a file, or a sheet or column of SOURCE.",
                "FILE|NAME",
            ),
            "earned": (bool, "Reserve a part-run newest origin only as far as it has run."),
            "covariates": (
                str,
                "A CSV file with an origin, dev or calendar column and covariates.",
                "FILE",
            ),
        },
    ),
    "glm": (
        "GLMs",
        {
            "formula": (
                list[str],
                "A patsy formula; by default increment ~ C(origin) + C(dev).",
                "FORMULA",
            ),
            "power": (str, "The tweedie variance power, from 1 to 3.", "NUMBER|estimate"),
            "estimator": (
                str,
                "How lognormal turns logarithms into means.",
                "predictive|ml|unbiased",
            ),
            "link": (str, "For normal: the link.", "log|identity"),
            "offset": (bool, "Make means proportional to exposure."),
            "weights": (str, "An expression in the formula's columns.", "EXPRESSION"),
            "dispersion_groups": (
                str,
                "The ages at which a new dispersion starts, such as 3,6.",
                "AGES",
            ),
            "inflation": (str, "Future inflation a year, such as 0.03 or 0.05,0.03.", "RATES"),
            "tail_periods": (int, "Project a curve this many periods past the last age."),
            "residuals": (str, "What the bootstrap resamples.", "pearson|deviance|parametric"),
            "adjust": (str, "How the bootstrap scales the residuals.", "hat|dof|none"),
            "textbook": (bool, "Run the bootstrap without the rules that keep it stable."),
            "process": (str, "The process error, also for bayes-*.", "family|gamma|poisson|none"),
        },
    ),
    "factors": (
        "Selections and classical models",
        {
            "exclude": (
                list[str],
                "Leave out ORIGIN:AGE, origin=LABEL or calendar=LABEL.",
                "CELLS",
            ),
            "last": (int, "Use the diagonals of this many latest origin periods."),
            "drop_high": (int, "Drop this many of each step's highest link ratios."),
            "drop_low": (int, "Drop this many of each step's lowest link ratios."),
            "alpha": (int, "The average: 1 volume-weighted, 0 simple, 2 regression.", "0|1|2"),
            "factors": (
                str,
                "Type factors in by the age they start at, such as 12=1.8,24=1.2.",
                "AGE=FACTOR,...",
            ),
            "tail": (
                str,
                "A factor, exponential, inverse-power or 'Tail(1.05, se=0.02)'.",
                "FACTOR|CURVE",
            ),
            "sigma": (str, "The last sigma.", "mack|loglinear|NUMBER"),
            "error": (str, "The parameter error.", "mack|murphy"),
            "loss_ratio": (str, f"The expected loss ratio: {_LIST}.", "NUMBERS"),
            "trend": (
                str,
                "For cape-cod, bf and their like: the rise in claim costs a year.",
                "RATE",
            ),
            "decay": (str, "For cape-cod: the weight of an origin a year away, 0 to 1.", "RATE"),
            "on_level": (str, "Factors that bring premium to today's rates, by origin.", "FACTORS"),
            "claim_adjustment": (str, "The same for claims, on top of the trend.", "FACTORS"),
            "curve": (str, "For clark: the growth curve.", "loglogistic|weibull"),
            "max_age": (float, "For clark: the age at which development ends."),
            "rounds": (int, "For benktander: the rounds of Bornhuetter-Ferguson."),
        },
    ),
    "bayes": (
        "Bayesian models",
        {
            "prior": (
                str,
                "yao: vague, known, 'ConjugatePrior(mean, weight, dof, scale)' or "
                "'IndependentPrior(mean, sd, dof, scale)'. bayes-bf: normal or gamma.",
                "PRIOR",
            ),
            "shape": (str, "half-normal, gamma-gamma: the prior's shape.", "NUMBERS"),
            "prior_factors": (str, "half-normal, gamma-gamma: the prior factors.", "NUMBERS"),
            "dispersion": (float, "bayes-odp, bayes-bf: the known dispersion."),
            "prior_ultimates": (str, "bayes-odp: prior ultimates, such as 2024=18000.", "NUMBERS"),
            "prior_cv": (str, "The c.v. of the prior ultimates or loss ratios.", "NUMBERS"),
            "prior_pattern": (
                str,
                "bayes-odp: each period's prior share of the ultimate.",
                "NUMBERS",
            ),
            "pattern_weight": (float, "bayes-odp: the weight of that pattern."),
            "chains": (int, "bayes-odp: the number of Gibbs chains."),
            "sweeps": (int, "bayes-odp: their length."),
            "credibility": (str, "bayes-bf: the weight of the data, 0 to 1.", "NUMBERS"),
            "threshold": (
                str,
                "shifted-lognormal: how the shift is found.",
                "profile|posterior|NUMBER",
            ),
        },
    ),
    "drawing": (
        "Simulation",
        {
            "sims": (int, "The number of draws; by default 10,000."),
            "seed": (int, "By default 1, so that a run can be repeated."),
        },
    ),
    "discounting": (
        "Balance sheet",
        {
            "discount": (
                str,
                "A rate (0.03), spot rates by year (0.03,0.032) or by term (1=0.03).",
                "RATES",
            ),
            "timing": (str, "When in its period a payment falls.", "middle|start|end"),
        },
    ),
    "asking": (
        "Balance sheet",
        {
            "cash_flows": (bool, "Add the payments by future period."),
            "margin_level": (float, "Add risk margins at this level, such as 0.75, and APRA's."),
            "booked": (float, "Add the confidence level that this amount implies."),
            "one_year": (bool, "Add the one-year reserve risk of Mack's model."),
        },
    ),
    "running": (
        "Many triangles",
        {
            "by": (str, "The columns that tell segments apart, such as company,line.", "COLUMNS"),
            "workers": (int, "Local processes; by default all cores."),
            "scheduler": (str, "The address of a Dask scheduler to use instead.", "ADDRESS"),
        },
    ),
    "printing": (
        "Output",
        {
            "format": (str, "By default, by the output file's ending.", "table|csv|json|xlsx|html"),
            "output": (str, "Write to this file: csv, json, xlsx, html or text.", "FILE"),
        },
    ),
}
