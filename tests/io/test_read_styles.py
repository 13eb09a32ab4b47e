"""Write random triangles in random styles, and read them back."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_allclose
from support import random_triangle

import glmreserve as gr

NUMBERS = {
    "plain": lambda x: f"{x:.2f}",
    "english": lambda x: f"{x:,.2f}",
    "accounts": lambda x: f"(${-x:,.2f})" if x < 0 else f" ${x:,.2f} " if x else "-",
    "german": lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")),
    "french": lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", "\xa0,")),
    "swiss": lambda x: f"CHF {x:,.2f}".replace(",", "'"),
}
YEARS = [
    lambda y: y,
    lambda y: f"AY {y}",
    lambda y: f"{y}/{(y + 1) % 100:02}",
    lambda y: f"Anfalljahr {y}",
    lambda y: f"{y}-01-01",
    lambda y: f"31.12.{y}",
]
QUARTERS = [
    lambda q: f"{q // 4}Q{q % 4 + 1}",
    lambda q: f"q{q % 4 + 1} {q // 4}",
    lambda q: f"{q // 4}-T{q % 4 + 1}",
    lambda q: f"{['Mar', 'Jun', 'Sep', 'Dec'][q % 4]}-{q // 4 % 100:02}",
    lambda q: f"01/{3 * (q % 4) + 1:02}/{q // 4}",
]
AGES = [
    lambda j, months: j + 1,
    lambda j, months: j,
    lambda j, months: f"Dev {j}",
    lambda j, months: f"V{j + 1}",
    lambda j, months: (j + 1) * months,
    lambda j, months: f"{(j + 1) * months}m",
    lambda j, months: f"{(j + 1) * months} Monate",
]


def styled(seed):
    """Return a file's bytes, the triangle in it, its premium or None, and its period lengths."""
    rng = random.Random(seed)
    quarterly = rng.random() < 0.3
    ratio = rng.choice([1, 1, 1, 1 if quarterly else 4])
    n = rng.randint(5, 12)
    shape = rng.choice([{}, {}, {"m": (n - 1) * ratio}, {"closed": 2}])
    source = random_triangle(seed, n, ratio=ratio, **shape)
    truth, premium = np.round(source.values * 5000, 2), np.round(source.exposure * 5000, 2)
    m, months = truth.shape[1], 3 if quarterly else 12 // ratio
    values = truth if rng.random() < 0.5 else np.diff(truth, prepend=0)
    label = rng.choice(QUARTERS if quarterly else YEARS)
    first = 4 * 2011 + 2 if quarterly else rng.choice([1994, 2009])
    origins = [label(first + i) for i in range(n)]
    age = rng.choice(AGES)
    ages = [age(j, months) for j in range(m)]
    if ratio == 1 and rng.random() < 0.2:  # by valuation period
        wide = np.full((n, n + m), np.nan)
        for i in range(n):
            wide[i, i : i + m] = values[i]
        values = wide[:, np.isfinite(wide).any(axis=0)]
        ages = [label(first + k) for k in range(values.shape[1])]
    in_workbook = rng.random() < 0.25
    number = float if in_workbook else NUMBERS[rng.choice(list(NUMBERS))]
    blank = rng.choice(["", "", "NA", "#N/A", number(0)])
    has_premium = rng.random() < 0.4
    if rng.random() < 0.3:
        names = rng.choice(
            [["origin", "dev", "value"], ["Schadenjahr", "Abwicklung", "Betrag"], ["a", "b", "c"]]
        )
        rows = [
            [origins[i], ages[j], number(values[i, j]), *[number(premium[i])] * has_premium]
            for i, j in np.argwhere(np.isfinite(values))
        ]
        rng.shuffle(rows)
        rows.insert(0, names + ["Earned Premium"] * has_premium)
    else:
        body = [[blank if np.isnan(x) else number(x) for x in row] for row in values]
        rows = [[origins[i], *[number(premium[i])] * has_premium, *body[i]] for i in range(n)]
        rows = rows[:: rng.choice([1, 1, -1])]
        if rng.random() < 0.4:
            sums = np.nansum(values, axis=0)
            rows.append(
                [rng.choice(["Total", "SUMME", ""]), *[""] * has_premium, *map(number, sums)]
            )
        rows.insert(0, [rng.choice(["origin", "", "Year"]), *["Prämie"] * has_premium, *ages])
        if rng.random() < 0.25:
            rows = [list(column) for column in zip(*rows, strict=True)]
    if rng.random() < 0.4:
        rows = [["Motor claims, 2024 review"], [], *rows, [], ["Note: 2024 is provisional"]]
    margin = rng.choice([0, 0, 2])
    rows = [[""] * margin + row for row in rows]
    content = workbook(rows) if in_workbook else text(rows, rng)
    return content, truth, premium if has_premium else None, (months * ratio, months)


def workbook(rows):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
    return stream.getvalue()


def text(rows, rng):
    stream, separator = io.StringIO(), rng.choice(",;\t|")
    end = rng.choice(["\n", "\r\n", "\r"])
    if rng.random() < 0.1:
        stream.write(f"sep={separator}{end}")
    csv.writer(stream, delimiter=separator, lineterminator=end).writerows(rows)
    return stream.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))


@pytest.mark.parametrize("seed", range(250))
def test_random_styles_read_back(seed):
    content, truth, premium, months = styled(seed)
    triangle = gr.read_triangle(io.BytesIO(content))
    assert_allclose(triangle.values, truth, rtol=1e-9)
    assert (triangle.origin_months, triangle.dev_months) == months
    assert triangle.exposure is None if premium is None else np.allclose(triangle.exposure, premium)


@pytest.mark.parametrize("seed", range(100))
def test_tables_without_a_header_lose_no_row(seed):
    rng = random.Random(seed)
    truth = np.round(random_triangle(seed, rng.randint(5, 12)).values * 5000, 2)
    values = rng.choice([truth, np.diff(truth, prepend=0)])
    number, label = NUMBERS[rng.choice(list(NUMBERS))], rng.choice([None, *YEARS])
    blank = rng.choice(["", "NA", number(0)])
    rows = [
        [*([label(2005 + i)] if label else []), *(blank if np.isnan(x) else number(x) for x in row)]
        for i, row in enumerate(values)
    ]
    triangle = gr.read_triangle(io.BytesIO(text(rows[:: rng.choice([1, -1])], rng)))
    assert_allclose(triangle.values, truth, rtol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_random_listings_sum_as_pandas_does(seed):
    rng = np.random.default_rng(seed)
    lost = pd.Timestamp("2018-01-01") + pd.to_timedelta(rng.integers(0, 1826, 400), "D")
    paid = lost + pd.to_timedelta(rng.integers(0, 900, 400), "D")
    frame = pd.DataFrame({"Date of loss": lost, "Paid on": paid, "Amount": rng.gamma(2, 900, 400)})
    frame = frame[frame["Paid on"] <= "2022-12-31"].round({"Amount": 2})
    spelling = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%Y", "%B %d, %Y", "%Y-%m-%d %H:%M:%S"]
    grain, code = [("year", "Y"), ("quarter", "Q")][seed // 6]
    content = frame.to_csv(date_format=spelling[seed % 6], index=False)
    triangle = gr.read_triangle(io.StringIO(content), grain=grain, valuation_date="2022-12-31")
    origin, when = (frame[name].dt.to_period(code).astype("int64") for name in frame.columns[:2])
    sums = frame["Amount"].groupby([origin - origin.min(), when - origin]).sum()
    steps = triangle.to_wide(cumulative=False).to_numpy()
    assert_allclose([steps[cell] for cell in sums.index], sums, atol=1e-6)
    assert triangle.latest.sum() == pytest.approx(frame["Amount"].sum())


TITLES = {
    "paid": ["Paid", "Paid claims (EUR m)", "Zahlungen", "Règlements", "Claim payments"],
    "incurred": ["Incurred", "Reported losses", "Schadenaufwand", "Paid plus case reserves"],
    "case": ["Case reserves", "Outstanding", "O/S claims", "Rückstellungen"],
    "count": ["Number of claims", "Reported claim counts", "Anzahl Schäden"],
    "factors": ["Link ratios", "Age-to-age factors", None],
    "results": ["Results", "Summary", None],
}


def several_tables(seed):
    """Return a sheet with some tables in a random arrangement, and its paid and incurred amounts."""
    rng = random.Random(seed)
    n = rng.randint(5, 8)
    paid = np.round(random_triangle(seed, n).values * rng.choice([0.004, 1, 900]), 4)
    case = np.round(np.diff(paid, prepend=0) * 1.5, 4)
    amounts = {
        "paid": paid,
        "incurred": paid + case,
        "case": case,
        "count": np.round(random_triangle(seed + 1, n).values / 4),
        "factors": np.round(paid[:-1, 1:] / paid[:-1, :-1], 3),
        "results": np.round(np.nanmax(paid, axis=1)[:, None] * [1, 1.3, 0.3], 2),
    }
    kinds = ["paid", *rng.sample(list(amounts)[1:], rng.randint(1, 4))]
    rng.shuffle(kinds)
    label, age, across = rng.choice(YEARS), rng.choice(AGES), rng.choice([1, 2, 5])
    cells = np.full((80, 80), "", dtype=object)
    top, left, gap = rng.randint(0, 2), rng.randint(0, 2), rng.randint(0, 2)
    for k, kind in enumerate(kinds):
        values = amounts[kind]
        i, j = top + k // across * (n + 2 + gap), left + k % across * (n + 1 + gap)
        ages = [age(x, 12) for x in range(values.shape[1])]
        cells[i, j] = rng.choice(TITLES[kind]) or ""
        cells[i + 1, j : j + 1 + len(ages)] = [
            "Year",
            *(["Latest", "Ultimate", "Reserve"] if kind == "results" else ages),
        ]
        for row, line in enumerate(values, i + 2):
            own = ["" if np.isnan(x) else float(x) for x in line]
            cells[row, j : j + 1 + len(own)] = [label(2008 + row - i), *own]
    rows = cells[: np.flatnonzero((cells != "").any(axis=1))[-1] + 1].tolist()
    has_incurred = "incurred" in kinds or "case" in kinds
    content = workbook(rows) if rng.random() < 0.5 else text(rows, rng)
    return content, {"paid": paid} | ({"incurred": paid + case} if has_incurred else {})


def with_extra_columns(seed):
    """Return a listing with some columns that do or do not change its meaning, and what it pays."""
    rng, draw = random.Random(seed), np.random.default_rng(seed)
    claim = np.sort(draw.integers(0, 50, 250))
    lost = pd.Timestamp("2019-01-01") + pd.to_timedelta(claim * 29, "D")
    on = lost + pd.to_timedelta(draw.integers(0, 700, 250), "D")
    amount = draw.gamma(2, 400, 250).round(2)
    frame = pd.DataFrame({"Claim": claim, "Loss date": lost, "Date paid": on, "Amount": amount})
    frame = frame[on <= "2022-12-31"].sort_values(["Claim", "Date paid"])
    years = frame["Loss date"].dt.year
    sums = frame["Amount"].groupby([years, frame["Date paid"].dt.year - years]).sum()
    truth = sums.unstack().reindex(columns=range(4)).fillna(0).cumsum(axis=1).to_numpy()
    truth = np.where(np.add.outer(range(4), range(4)) < 4, truth, np.nan)
    harmless = {
        "Region": lambda: np.array(["North", "South"])[frame["Claim"] % 2],
        "Status": lambda: draw.choice(["Open", "Closed"], len(frame)),
        "Date reported": lambda: frame["Loss date"] + pd.Timedelta(days=3),
        "Deductible": lambda: 250 * (frame["Claim"] % 3),
        "Transaction id": lambda: np.arange(len(frame)) + 7000,
        "Payee": lambda: draw.choice(["Garage", "Insured", "Lawyer"], len(frame)),
    }
    for name in rng.sample(list(harmless), rng.randint(0, 3)):
        frame[name] = harmless[name]()
    danger = rng.choice([None, "running", "kind", "kind", "currency"])
    if danger == "running":
        name = rng.choice(["Total paid", "Paid to date", "Paid", "Amount", "Gesamtzahlung"])
        frame[name] = frame.pop("Amount").groupby(frame["Claim"]).cumsum().round(2)
    elif danger:
        names, labels = {
            "kind": (
                ["Type", "Trans code", "Art", "Flag", "Category"],
                [
                    ("Payment", "Reserve"),
                    ("P", "R"),
                    ("Paid", "Recovery"),
                    ("Gross", "Ceded"),
                    (1, 2),
                ],
            ),
            "currency": (["Currency", "Ccy", "Unit"], [("EUR", "JPY"), ("£", "$")]),
        }[danger]
        name, (ours, other) = rng.choice(names), rng.choice(labels)
        strangers = frame.sample(frac=0.5, random_state=seed).assign(**{name: other})
        frame = pd.concat([frame.assign(**{name: ours}), strangers])
    frame["Claim"] = frame["Claim"].map(rng.choice(["C{:04}".format, lambda k: 5000 + k]))
    frame = frame[rng.sample(list(frame), frame.shape[1])].sort_values("Date paid", kind="stable")
    return frame.to_csv(index=False), truth, danger


def right_or_refused(source, truth, **reading):
    """Whether the file was read. A wrong triangle fails the test."""
    try:
        triangle = gr.read_triangle(source, **reading)
    except gr.ReserveError:
        return False
    assert_allclose(triangle.values, truth, rtol=1e-9, atol=1e-6)
    return True


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_sheets_with_several_tables_are_right_or_refused(first):
    read = [
        right_or_refused(io.BytesIO(content), truth, basis=basis)
        for content, truths in map(several_tables, range(first, first + 10))
        for basis, truth in truths.items()
    ]
    assert np.mean(read) > 0.9  # so that refusing everything does not pass


@pytest.mark.parametrize("seed", range(40))
def test_listings_with_extra_columns_are_right_or_refused(seed):
    content, truth, danger = with_extra_columns(seed)
    is_read = right_or_refused(io.StringIO(content), truth, valuation_date="2022-12-31")
    assert is_read or danger
