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
