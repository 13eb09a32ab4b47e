"""The flags that commands share, each declared once under its Python keyword.

A command names the groups it takes as parameters, and gets each as a dict of what was given.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import typer

from ..errors import ReserveError, quiet
from ..registry import MODELS, flag

Given: TypeAlias = dict[str, Any]
_NAMES = ", ".join(MODELS)
_LIST = "one number, a list (1.5,1.2) or by label (2023=0.7,2024=0.8)"
SOURCE = Annotated[
    str,
    typer.Argument(
        help="A file, - for standard input, or a sample such as raa.", show_default=False
    ),
]
MODEL = Annotated[str, typer.Option("--model", "-m", help=f"One of: {_NAMES}.")]
MODEL_LIST = Annotated[
    list[str] | None, typer.Option("--model", "-m", help=f"Repeat it, or use commas: {_NAMES}.")
]

# group: (its title, {keyword: (type, help)}). A `str` is parsed as in `values`, unless it is TEXT.
GROUPS: dict[str, tuple[str, dict[str, tuple[Any, str]]]] = {
    "reading": (
        "Reading the file",
        {
            "cumulative": (bool, "The form of the amounts. By default, as the file shows."),
            "sheet": (str, "The workbook's sheet."),
            "layout": (str, "across, down, long or listing."),
            "origin": (str, "The column of origins or dates of loss."),
            "dev": (str, "The column of ages, valuations or dates of payment."),
            "value": (str, "The column of amounts."),
            "exposure": (str, "The column of premium."),
            "basis": (str, "paid or incurred."),
            "grain": (str, "Origin periods: year, half-year, quarter or month."),
            "dev_grain": (str, "Development periods, if shorter."),
            "year_end": (int, "The last month of the fiscal year, 1 to 12."),
            "valuation_date": (str, "Cut the data at this date, such as 2024-12-31."),
            "decimal": (str, "The decimal mark: . or ,"),
            "date_order": (str, "dmy, mdy or ymd."),
            "encoding": (str, "The text's encoding, such as cp1252."),
        },
    ),
    "extra": (
        "Reading the file",
        {
            "incurred": (str, "For munich: the incurred file, or a sheet or column of SOURCE."),
            "covariates": (
                str,
                "A CSV file with an origin, dev or calendar column and covariates.",
            ),
        },
    ),
    "glm": (
        "GLMs",
        {
            "formula": (list[str], "A patsy formula; by default increment ~ C(origin) + C(dev)."),
            "power": (float, "The tweedie variance power."),
            "link": (str, "For normal: log or identity."),
            "offset": (bool, "Make means proportional to exposure."),
            "weights": (str, "An expression in the formula's columns."),
            "dispersion_groups": (str, "The ages at which a new dispersion starts, such as 3,6."),
            "inflation": (str, "Future inflation a year, such as 0.03 or 0.05,0.03."),
            "tail_periods": (int, "Project a curve this many periods past the last age."),
            "residuals": (str, "Bootstrap: pearson, deviance or parametric."),
            "adjust": (str, "Bootstrap: hat, dof or none."),
            "process": (str, "Process error, also for bayes-*: family, gamma, poisson or none."),
        },
    ),
    "factors": (
        "Selections and classical models",
        {
            "exclude": (list[str], "Leave out ORIGIN:AGE, origin=LABEL or calendar=LABEL."),
            "last": (int, "Use the diagonals of this many latest origin periods."),
            "drop_high": (int, "Drop this many of each step's highest link ratios."),
            "drop_low": (int, "Drop this many of each step's lowest link ratios."),
            "alpha": (int, "The average: 1 volume-weighted, 0 simple, 2 regression."),
            "factors": (str, "Type factors in by the age they start at, such as 12=1.8,24=1.2."),
            "tail": (str, "A factor, exponential, inverse-power or 'Tail(1.05, se=0.02)'."),
            "sigma": (str, "The last sigma: mack, loglinear or a number."),
            "error": (str, "The parameter error: mack or murphy."),
            "loss_ratio": (str, f"The expected loss ratio: {_LIST}."),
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
            ),
            "shape": (str, "half-normal, gamma-gamma: the prior's shape."),
            "prior_factors": (str, "half-normal, gamma-gamma: the prior factors."),
            "dispersion": (float, "bayes-odp, bayes-bf: the known dispersion."),
            "prior_ultimates": (str, "bayes-odp: prior ultimates, such as 2024=18000."),
            "prior_cv": (str, "The c.v. of the prior ultimates or loss ratios."),
            "prior_pattern": (str, "bayes-odp: each period's prior share of the ultimate."),
            "pattern_weight": (float, "bayes-odp: the weight of that pattern."),
            "chains": (int, "bayes-odp: the number of Gibbs chains."),
            "sweeps": (int, "bayes-odp: their length."),
            "credibility": (str, "bayes-bf: the weight of the data, 0 to 1."),
            "threshold": (str, "shifted-lognormal: profile, posterior or a number."),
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
            ),
            "timing": (str, "When in its period a payment falls: middle, start or end."),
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
            "by": (str, "The columns that tell segments apart, such as company,line."),
            "workers": (int, "Local processes; by default all cores."),
            "scheduler": (str, "The address of a Dask scheduler to use instead."),
        },
    ),
    "printing": (
        "Output",
        {
            "format": (str, "table, csv or json. By default by the output file's ending."),
            "output": (str, "Write to this file, which may also be xlsx."),
        },
    ),
}
# A parameter named `settings` takes every model's flags.
_BUNDLES = {"settings": ("glm", "factors", "bayes")}
_SPELLINGS = {"cumulative": ["--cumulative/--incremental"], "output": ["--output", "-o"]}


def register(app: typer.Typer, command: Callable[..., int | None]) -> None:
    """Add a command, with its groups spelled out as flags. Its docstring ends in an example."""
    own = inspect.signature(command, eval_str=True).parameters
    groups = {name: _BUNDLES.get(name, (name,)) for name in own if name in GROUPS | _BUNDLES}
    parameters = [parameter for name, parameter in own.items() if name not in groups]
    parameters = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]
    members: dict[str, list[str]] = {}
    for name, parts in groups.items():
        for title, flags in (GROUPS[part] for part in parts):
            members.setdefault(name, []).extend(flags)
            for key, (kind, text) in flags.items():
                option = typer.Option(
                    *_SPELLINGS.get(key, [flag(key)]),
                    help=text,
                    rich_help_panel=title,
                    show_default=False,
                )
                annotation: Any = Annotated[kind | None, option]
                parameters.append(
                    inspect.Parameter(
                        key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
                    )
                )

    def run(**values: Any) -> None:
        from .output import say

        for name, keys in members.items():
            given = {key: values.pop(key) for key in keys}
            values[name] = {key: x for key, x in given.items() if x is not None and x != []}
        try:
            with quiet():
                status = command(**values)
        except ReserveError as error:
            say(f"Error: {error}")
            status = 2
        raise typer.Exit(status or 0)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    text, _, example = inspect.cleandoc(command.__doc__ or "").rpartition("\n\n")
    app.command(command.__name__, help=text, epilog=example)(run)
