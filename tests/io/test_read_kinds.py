"""Other files of the kinds in inputs/working: each is read rightly, or refused by name."""

import csv
import datetime
import io
import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_allclose
from support import nan, run_json

import glmreserve as gr
from glmreserve.io.read import read_segments
from glmreserve.io.segments import find_segments

YEARS = range(2016, 2022)
AGES = [12, 24, 36, 48, 60, 72]
STEPS = np.array(
    [
        [1310, 1120, 640, 330, 170, 90],
        [1420, 1060, 730, 390, 210, nan],
        [1250, 1290, 610, 420, nan, nan],
        [1670, 1340, 850, nan, nan, nan],
        [1580, 1510, nan, nan, nan, nan],
        [1790, nan, nan, nan, nan, nan],
    ]
)
PAID = STEPS.cumsum(axis=1)
CASE = np.round(STEPS * [1.9, 1.2, 0.9, 0.8, 0.5, 0.3])
INCURRED = PAID + CASE
COUNTS = np.round(PAID**0.5)
PREMIUM = [5000, 5200, 5400, 5900, 6100, 6600]
CELLS = [(i, j) for i in range(6) for j in range(6 - i)]


def wide(values, title=None, corner="AY", origins=YEARS, ages=AGES):
    body = [["" if np.isnan(x) else float(x) for x in row] for row in values]
    rows = [[corner, *ages], *([x, *row] for x, row in zip(origins, body, strict=False))]
    return [[title], *rows] if title else rows


def beside(left, right, gap=1, drop=0):
    right, width = [[]] * drop + right, max(map(len, left)) + gap
    height = max(len(left), len(right))
    left, right = (rows + [[]] * (height - len(rows)) for rows in (left, right))
    return [a + [""] * (width - len(a)) + b for a, b in zip(left, right, strict=True)]


def long(names, row):
    return [names.split(","), *(list(row(i, j)) for i, j in CELLS)]


def claims(names, rows):
    """A listing with two claims to each origin, which share its amounts as 1 to 3."""
    found = [names.split(",")]
    for i, j in CELLS:
        for k, share in enumerate((0.25, 0.75)):
            lost, paid = f"{2016 + i}-0{2 + 3 * k}-{11 + i}", f"{2016 + i + j}-12-{13 + j + k}"
            found += rows(f"K{i}{k}", lost, paid, lambda x, i=i, j=j, s=share: x[i, j] * s)
    return found


def year_end(date):
    return f"{date[:4]}-12-31"


def as_csv(rows):
    stream = io.StringIO()
    plain = [[int(x) if isinstance(x, float) and x % 1 == 0 else x for x in row] for row in rows]
    csv.writer(stream).writerows(plain)
    return io.BytesIO(stream.getvalue().encode())


def as_xlsx(sheets, change=None):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        for name, rows in (sheets if isinstance(sheets, dict) else {"Sheet1": sheets}).items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(i, 0, row)
            if change:
                change(sheet)
    return io.BytesIO(stream.getvalue())


def forms(rows):
    return [as_xlsx(rows)] if isinstance(rows, dict) else [as_csv(rows), as_xlsx(rows)]


def typed(names, payment, change):
    return claims(
        names,
        lambda c, lost, on, x: [
            [c, lost, on, payment, x(STEPS)],
            [c, lost, on, change, x(np.diff(CASE, prepend=0))],
        ],
    )


RESULTS = [
    ["Year", "Latest", "Factor", "Ultimate", "Reserve"],
    *([2016 + i, PAID[i, 5 - i], 1 + i / 4, 4000 + 17 * i * i, 300 * i] for i in range(6)),
]
FACTORS = wide(np.round(PAID[:5, 1:] / PAID[:5, :-1], 3), ages=AGES[:5])
PREMIUMS = [["Accident year", "Earned premium"], *map(list, zip(YEARS, PREMIUM, strict=True))]
SQUARE = PAID.copy()
for _j in range(1, 6):
    _factor = PAID[: 6 - _j, _j].sum() / PAID[: 6 - _j, _j - 1].sum()
    SQUARE[6 - _j :, _j] = np.round(SQUARE[6 - _j :, _j - 1] * _factor)
BY_VALUATION = np.array([np.roll(row, i) for i, row in enumerate(PAID)])
SERIALS = [(datetime.date(y, 12, 31) - datetime.date(1899, 12, 30)).days for y in YEARS]
INTERLEAVED = np.dstack([PAID, INCURRED]).reshape(6, 12)
P, I = {"basis": "paid"}, {"basis": "incurred"}  # noqa: E741


def note(labels, *below):
    rows = wide(INCURRED.T, corner="", origins=labels, ages=YEARS)
    return [*rows, *([label, *INCURRED[range(6), range(5, -1, -1)]] for label in below)]


# name: (rows or sheets, keywords, the right cumulative amounts)
READ = {
    "running total, German": (claims("Schadennummer,Schadendatum,Buchungsdatum,Zahlungen gesamt", lambda c, a, b, x: [[c, a, b, x(PAID)]]), {}, PAID),
    "running total, declared": (claims("Ref,Loss date,Date,Amount", lambda c, a, b, x: [[c, a, b, x(PAID)]]), {"cumulative": True}, PAID),
    "running total beside the payment": (claims("Claim,Loss date,Payment date,Payment,Paid to date", lambda c, a, b, x: [[c, a, b, x(STEPS), x(PAID)]]), {}, PAID),
    "a payment's total": (claims("Claim,Loss date,Payment date,Total paid", lambda c, a, b, x: [[c, a, b, x(STEPS)]]), {}, PAID),
    "running totals give incurred": (claims("Claim,Loss date,Transaction date,Total paid,Case reserve", lambda c, a, b, x: [[c, a, b, x(PAID), x(CASE)]]), I, INCURRED),
    "running incurred": (claims("Claim,Loss date,Transaction date,Total incurred", lambda c, a, b, x: [[c, a, b, x(INCURRED)]]), {}, INCURRED),
    "payments beside a reserve balance": (claims("Claim,Loss date,Transaction date,Payment,Outstanding", lambda c, a, b, x: [[c, a, b, x(STEPS), x(CASE)]]), I, INCURRED),
    "snapshots, French": (claims("Dossier,Date de survenance,Date d'inventaire,Règlements", lambda c, a, b, x: [[c, a, year_end(b), x(PAID)]]), {}, PAID),
    "snapshots of incurred, with status": (claims("ClaimID,Status,LossDate,EvalDate,Paid,Incurred", lambda c, a, b, x: [[c, "Open" if b < "2019" else "Closed", a, year_end(b), x(PAID), x(INCURRED)]]), I, INCURRED),
    "snapshots by year": (claims("Claim number,Accident year,Calendar year,Cumulative paid", lambda c, a, b, x: [[c, int(a[:4]), int(b[:4]), x(PAID)]]), {}, PAID),
    "snapshots by lag": (claims("Claim number,Accident year,Lag,Cumulative paid", lambda c, a, b, x: [[c, int(a[:4]), int(b[:4]) - int(a[:4]), x(PAID)]]), {"layout": "listing"}, PAID),
    "snapshots without claims": (claims("Loss date,As at,Paid", lambda c, a, b, x: [[a, year_end(b), x(PAID)]]), {}, PAID),
    "types, German": (typed("Nr,Schadendatum,Buchungsdatum,Buchungsart,Betrag", "Zahlung", "Reserveänderung"), P, PAID),
    "types give incurred": (typed("Claim,Loss date,Trans date,Kind,Amount", "PAYMENT", "RESERVE"), I, INCURRED),
    "type codes, chosen": (typed("Claim,Loss date,Trans date,TT,Amount", "P", "R"), {"where": "tt=p"}, PAID),
    "type codes, both": (typed("Claim,Loss date,Trans date,TT,Amount", 1, 2), {"where": {"TT": [1, 2]}}, INCURRED),
    "kinds of payment": (claims("Claim,Loss date,Paid date,Payment type,Amount", lambda c, a, b, x: [[c, a, b, "Indemnity", x(STEPS) - 5], [c, a, b, "Legal fees", 5]]), {}, PAID),
    "harmless columns": (claims("Claim,Region,Loss date,Reported,Paid date,Currency,Amount", lambda c, a, b, x: [[c, "NS"[int(c[2])], a, a, b, "EUR", x(STEPS)]]), {}, PAID),
    "melted measures": ([["AY", "Lag", "Measure", "Value"], *([2016 + i, j, m, x[i, j]] for m, x in [("Paid", PAID), ("Incurred", INCURRED), ("Claim count", COUNTS)] for i, j in CELLS)], I, INCURRED),
    "paid and reserve, Spanish": (long("Año de ocurrencia,Desarrollo,Pagado,Reserva", lambda i, j: [2016 + i, j, PAID[i, j], CASE[i, j]]), I, INCURRED),
    "increments and balances": (long("ay,dev,paid,case_os", lambda i, j: [2016 + i, j, STEPS[i, j], CASE[i, j]]), I | {"cumulative": False}, INCURRED),
    "paid and case sheets": ({"Paid": wide(PAID), "Case reserves": wide(CASE)}, I, INCURRED),
    "paid beside a case sheet": ({"Reserves": wide(CASE), "Paid": wide(PAID)}, {}, PAID),
    "incurred less case": ([*wide(INCURRED, "Incurred"), [], *wide(CASE, "Outstanding")], P, PAID),
    "reported beside counts": (long("AY,Age,Reported claim counts,Reported losses,Paid losses", lambda i, j: [2016 + i, AGES[j], COUNTS[i, j], INCURRED[i, j], PAID[i, j]]), I, INCURRED),
    "counts above millions": ([*wide(COUNTS, "Anzahl Schäden"), [], *wide(PAID / 1000, "Zahlungen in Mio. EUR")], {}, PAID / 1000),
    "counts sheet": ({"Claim counts": wide(COUNTS), "Motor": wide(PAID)}, {}, PAID),
    "results above": ([["Summary"], *RESULTS, [], *wide(PAID)], {}, PAID),
    "results right below": ([*wide(PAID), *RESULTS], {}, PAID),
    "results beside": (beside(wide(PAID), RESULTS), {}, PAID),
    "results on the left": (beside(RESULTS, wide(PAID, "Paid"), 2), {}, PAID),
    "results sheet": ({"Summary": RESULTS, "Data": wide(PAID), "LDF": FACTORS}, {}, PAID),
    "untitled factors below": ([*wide(PAID), [], *FACTORS], {}, PAID),
    "factors under one header": ([*wide(PAID, "Paid"), [], ["Link ratios"], *FACTORS[1:]], {}, PAID),
    "side by side, touching": (beside(wide(PAID, "Paid"), wide(INCURRED, "Incurred"), 0), I, INCURRED),
    "side by side, offset": (beside(wide(INCURRED, "Aufwand"), wide(PAID, "Zahlungen"), 3, 2), P, PAID),
    "side by side, one column of origins": (beside(wide(PAID, "Paid"), [["Incurred"], *(r[1:] for r in wide(INCURRED))]), I, INCURRED),
    "side by side, worded origins": (beside(*(wide(x, t, origins=[f"AY {y}" for y in YEARS]) for x, t in [(PAID, "Paid"), (INCURRED, "Incurred")])), I, INCURRED),
    "both forms": (beside(wide(STEPS, "Incremental"), wide(PAID, "Cumulative")), {}, PAID),
    "stacked, touching": ([*wide(INCURRED, corner="Incurred"), *wide(PAID, corner="Paid")], P, PAID),
    "stacked under one header": ([["AY", *AGES], ["Paid"], *wide(PAID)[1:], ["Incurred"], *wide(INCURRED)[1:]], I, INCURRED),
    "a range of bare amounts": (beside(wide(PAID), wide(INCURRED)), {"range": "$j$2:$o$7"}, INCURRED),
    "a range with its sheet": ({"A": wide(PAID), "B b": wide(INCURRED)}, {"range": "'B b'!A1:G7"}, INCURRED),
    "a range of a long table": ([["x", 1, 2], *long("ay,dev,paid", lambda i, j: [2016 + i, j, PAID[i, j]]), [2021, 0, 5]], {"range": "A2:C23"}, PAID),
    "basis only on its first row": ([["Type", "Year", *AGES], *([t if not k else "", *r] for t, x in [("Paid", PAID), ("Incurred", INCURRED)] for k, r in enumerate(wide(x)[1:]))], I, INCURRED),
    "basis in turns": ([["Year", "", *AGES], *([2016 + i if t == "Paid" else "", t, *wide(x)[i + 1][1:]] for i in range(6) for t, x in [("Paid", PAID), ("Incurred", INCURRED)])], I, INCURRED),
    "line beside a wide table": ([["Line", "Year", *AGES], *([t, *r] for t, x in [("Motor", PAID), ("Home", INCURRED)] for r in wide(x)[1:])], {"where": {"line": "home"}}, INCURRED),
    **{f"prior as {x}": ([wide(PAID)[0], [x, 9000, 9100, 9150, 9170, 9180, 9185], *wide(PAID)[1:]], {}, PAID) for x in ["<2016", "2015 and earlier", "Pre-2016", "Vorjahre", "2015 et antérieurs", "≤ 2015", "2015+prior"]},
    "prior, long": ([*long("ay,dev,paid", lambda i, j: [2016 + i, j, PAID[i, j]]), ["2015 & prior", 0, 9000], ["2015 & prior", 1, 9100]], {}, PAID),
    "prior, last": ([*wide(PAID), ["Prior years", 9000, 9100, 9150, 9170, 9180, 9185]], {}, PAID),
    "accounts, in figures": (note(["At end of year", "1 year later", *(f"{k} years later" for k in range(2, 6))], "Current estimate", "Cumulative payments"), {}, INCURRED),
    "accounts, German": (note(["Am Ende des Anfalljahres", *(f"{k} später" for k in ["Ein Jahr", "Zwei Jahre", "Drei Jahre", "Vier Jahre", "Fünf Jahre"])], "Aktuelle Schätzung"), {}, INCURRED),
    "accounts, Swedish": (note(["Vid slutet", *(f"{k} år senare" for k in ["Ett", "Två", "Tre", "Fyra", "Fem"])], "Nuvarande skattning", "Utbetalt"), {}, INCURRED),
    "square with a date": (wide(SQUARE, "Zahlungen, Stand 31.12.2021"), {}, PAID),
    "square with a month": (wide(SQUARE, "Paid as of December 31, 2021"), {}, PAID),
    "square, cut": (wide(SQUARE, "Completed triangle"), {"valuation_date": "2021-12-31"}, PAID),
    "pivot with a line": ([["Line", "Origin", "Lag", "Paid"], *(["" if i + j else "Motor", "" if j else 2016 + i, j, STEPS[i, j]] for i, j in CELLS), ["Grand Total", "", "", 1]], {}, PAID),
    "pivot, German": ([["Anfalljahr", "Abwicklung", "Summe von Zahlung"], *(r for i in range(6) for r in [*(["" if j else 2016 + i, j, STEPS[i, j]] for j in range(6 - i)), [f"{2016 + i} Ergebnis", "", PAID[i, 5 - i]]])], {}, PAID),
    "year and quarter, twice": (long("Loss year,Loss qtr,Valuation year,Valuation qtr,Paid", lambda i, j: [2016 + i // 4, f"Q{i % 4 + 1}", 2016 + (i + j) // 4, f"Q{(i + j) % 4 + 1}", PAID[i, j]]), {}, PAID),
    "year and month": (long("Year,Month,Lag,Paid", lambda i, j: [2016 + (i + 9) // 12, (i + 9) % 12 + 1, j, PAID[i, j]]), {}, PAID),
    "quarter, then year": (long("Quartal,Anfalljahr,Abwicklungsquartal,Zahlung", lambda i, j: [i % 4 + 1, 2016 + i // 4, j, PAID[i, j]]), {}, PAID),
    "year and quarter, wide": ([["Year", "Quarter", *range(1, 7)], *([2016 + i // 4 if i % 4 == 0 else "", f"Q{i % 4 + 1}", *r[1:]] for i, r in enumerate(wide(PAID)[1:]))], {}, PAID),
    "schedule P, numbered": ([["", "", *range(1, 7)], ["", "Years in which losses were incurred", *YEARS], ["1.", "Prior", "000", 5, 8, 9, 9, 9], *([f"{i + 2}.", r[0], *(x or "XXX" for x in r[1:])] for i, r in enumerate(wide(BY_VALUATION)[1:]))], {}, PAID),
    "day numbers across": (wide(BY_VALUATION, ages=SERIALS), {}, PAID),
    "day numbers for both": (long("a,b,c", lambda i, j: [SERIALS[i], SERIALS[i + j], PAID[i, j]]), {}, PAID),
    "R's row names, in a CSV": (long(",origin,dev,value", lambda i, j: [6 * i + j + 1, 2016 + i, j + 1, PAID[i, j]]), {}, PAID),
    "yyyyq, wide": (wide(BY_VALUATION, origins=(q := [20193, 20194, 20201, 20202, 20203, 20204]), ages=q), {}, PAID),
    "yyyyq, both": (long("aq,cq,paid", lambda i, j: [q[i], q[i + j], PAID[i, j]]), {}, PAID),
    "shuffled origins": ([wide(PAID)[0], *(wide(PAID, origins=[f"Y{k}" for k in range(7, 13)])[k] for k in (4, 5, 6, 1, 2, 3))], {}, PAID),
    "ratios in percent": ([["Paid loss ratio (%)"], ["AY", "Premium", *AGES], *([r[0], p, *(x and 100 * x / p for x in r[1:])] for r, p in zip(wide(PAID)[1:], PREMIUM, strict=True))], {}, PAID),
    "ratios, long": (long("ay,dev,premium,paid_loss_ratio", lambda i, j: [2016 + i, j, PREMIUM[i], PAID[i, j] / PREMIUM[i]]), {}, PAID),
    "a title that only mentions reserves": (wide(PAID, "Outstanding claims review"), {}, PAID),
    "paid net of recoveries": ({"A": wide(PAID, "Paid, net of recoveries"), "B": wide(CASE, "Salvage and subrogation")}, {}, PAID),
    "a row of units": ([["ay", "dev", "paid"], ["-", "years", "EUR"], *long("", lambda i, j: [2016 + i, j, PAID[i, j]])[1:]], {}, PAID),
    "accounts with two measures": ([["Accident year", *YEARS], *(r for t, x in [("Cumulative incurred", INCURRED), ("Cumulative paid", PAID)] for r in [[t], *wide(x.T, origins=["At end of year", *(f"{k} years later" for k in range(1, 6))])[1:]])], P, PAID),
    "snapshots for each cover": (claims("Claim,Cover,Loss date,Valuation date,Paid", lambda c, a, b, x: [[c, v, a, year_end(b), x(PAID) / 2] for v in ("BI", "PD")]), {}, PAID),
    "converted amounts": (claims("Claim,Loss date,Date,Currency,Amount EUR", lambda c, a, b, x: [[c, a, b, "JPY" if c[2] == "1" else "EUR", x(STEPS)]]), {}, PAID),
    "a square below its triangle": ([*wide(PAID, "Paid"), [], *wide(SQUARE, "Projected paid")], P, PAID),
    "paid beside reported": (long("AY,Age,Paid claims,Reported claims", lambda i, j: [2016 + i, j, PAID[i, j], INCURRED[i, j]]), {}, PAID),
    "page breaks": ([r for i in range(6) for r in [["Payments", f"Page {i + 1}"], ["AY", "Lag", "Paid"], *([2016 + i, j, STEPS[i, j]] for j in range(6 - i)), []]], {}, PAID),
    "amounts headed like a key": (long("Survenance,Développement,Règlements cumulés,PSAP", lambda i, j: [2016 + i, j, PAID[i, j], CASE[i, j]]), I, INCURRED),
    "opening and closing reserves": (long("AY,Lag,Opening reserve,Paid,Closing reserve", lambda i, j: [2016 + i, j, CASE[i, j - 1] if j else 0, STEPS[i, j], CASE[i, j]]), I, INCURRED),
    "a reserve released on payment": (typed("Claim,Loss date,Date,Kind,Amount", "Payment", "Reserve release on payment"), P, PAID),
    "payments by two desks": (claims("Claim,Loss date,Paid date,Desk,Paid", lambda c, a, b, x: [[c, a, b, "Leeds" if b < "2020" else "York", x(STEPS)]]), {}, PAID),
    "in the base currency": (claims("Claim,Loss date,Paid date,Currency,Amount in base currency", lambda c, a, b, x: [[c, a, b, "EUR" if c[-1] == "0" else "JPY", x(STEPS)]]), {}, PAID),
    "a pivot table of years": (long("Year,Dev,Total", lambda i, j: ["" if j else 2016 + i, j + 1, STEPS[i, j]]), {}, PAID),
    "quarters below their years": ([(rows := wide(PAID, origins=["Qtr3", "Qtr4", "Qtr1", "Qtr2", "Qtr3", "Qtr4"], ages=range(1, 7)))[0], [2020, *np.nansum(PAID[:2], 0)], *rows[1:3], [2021, *np.nansum(PAID[2:, :4], 0)], *rows[3:]], {}, PAID),
    "numbered lines": (wide(BY_VALUATION, origins=[f"{k}. {y}" for k, y in enumerate(YEARS, 2)], ages=YEARS), {}, PAID),
    "measures below each age": ([["", *(x for age in AGES for x in (age, ""))], *wide(INTERLEAVED, ages=["Paid", "Incurred"] * 6)], I, INCURRED),
    "measures beside each age": (wide(INTERLEAVED, ages=[f"{x} {age}" for age in AGES for x in ("Paid", "Incurred")]), P, PAID),
    "titles left of the headers": ([["" if k else name, *r] for name, x in [("Incurred", INCURRED), ("Paid", PAID)] for k, r in enumerate([*wide(x), []])], P, PAID),
    "titles that agree": ([*wide(PAID, "Motor paid, gross, $000"), [], *wide(CASE, "Gross outstanding (USD thousands)")], I, INCURRED),
}  # fmt: skip


@pytest.mark.parametrize("kind", READ)
def test_read_rightly(kind):
    rows, reading, truth = READ[kind]
    for source in forms(rows):
        assert_allclose(gr.read_triangle(source, **reading).values, truth)


LATE = np.where(np.add.outer(range(6), range(6)) < 2, nan, STEPS)
# name: (rows or sheets, keywords, the words of the refusal, what following its advice must give)
REFUSED = {
    "running total without a hint": (claims("Claim,Loss date,Transaction date,Paid", lambda c, a, b, x: [[c, a, b, x(PAID)]]), {}, "running total", PAID),
    "running total without claims": (claims("Loss date,Transaction date,Total paid", lambda c, a, b, x: [[a, b, x(PAID)]]), {}, "Total paid", PAID),
    "incurred without a hint": (claims("Claim,Loss date,Transaction date,Incurred", lambda c, a, b, x: [[c, a, b, x(INCURRED)]]), {}, "running total", INCURRED),
    "unknown types": (typed("Ärende,Skadedatum,Datum,Slag,Belopp", "Utbet", "Avs"), {}, "Slag", PAID),
    "type codes": (typed("Claim,Loss date,Trans date,TT,Amount", 1, 2), P, "TT", PAID),
    "recoveries": (claims("Claim,Loss date,Paid date,Movement,Amount", lambda c, a, b, x: [[c, a, b, "Recovery", 7], [c, a, b, "Payment", x(STEPS)]]), P, "Movement", PAID),
    "void payments": (claims("Claim,Loss date,Paid date,Status,Amount", lambda c, a, b, x: [[c, a, b, "Issued", x(STEPS)], [c, a, b, "Void", 9]]), {}, "Status", PAID),
    "gross and net rows": (claims("Claim,Loss date,Paid date,View,Amount", lambda c, a, b, x: [[c, a, b, "Gross", x(STEPS)], [c, a, b, "Net", 9]]), {}, "View", PAID),
    "currencies by code": (claims("Claim,Loss date,Paid date,X,Amount", lambda c, a, b, x: [[c, a, b, "GBP", x(STEPS)], [c + "u", a, b, "USD", 9]]), {}, "currencies", PAID),
    "currencies by name": (claims("Claim,Loss date,Paid date,Währung,Amount", lambda c, a, b, x: [[c, a, b, "Euro", x(STEPS)], [c + "u", a, b, "Forint", 9]]), {}, "Währung", PAID),
    "currencies by origin": (long("ay,dev,ccy,paid", lambda i, j: [2016 + i, j, "EUR" if i else "HRK", PAID[i, j]]), {}, "ccy", None),
    "two lines, by grain": ([["lob", "ay", "valuation", "paid"], *([n, 2016 + i, f"{2016 + i + j}-12-31", x[i, j]] for n, x in [(1, PAID), (2, PAID * 2)] for i, j in CELLS)], {"grain": "year"}, "--by lob", PAID),
    "two lines and their codes": ([["co code", "company", "ay", "dev", "paid", "incurred"], *([c, n, 2016 + i, j, x[i, j], 9 + i + x[i, j]] for c, n, x in [(7, "A b", PAID), (9, "C", PAID * 2)] for i, j in CELLS)], P, r"--by company\.", PAID),
    "a repeated row": ([*(rows := long("ay,dev,paid", lambda i, j: [2016 + i, j, PAID[i, j]])), rows[3]], {}, r"line 23\). Keep one row for each cell\.", None),
    "payments without claims": (claims("ay,lag,paid", lambda c, a, b, x: [[int(a[:4]), int(b[:4]) - int(a[:4]), x(STEPS)]]), {}, "--layout listing", PAID),
    "balances without claims": (claims("ay,lag,paid", lambda c, a, b, x: [[int(a[:4]), int(b[:4]) - int(a[:4]), x(PAID)]]), {}, "more than once", PAID),
    "case reserves, German": (wide(CASE, "Schadenrückstellungen"), {"cumulative": False}, "case reserves", None),
    "case reserves, long": (long("ay,dev,outstanding", lambda i, j: [2016 + i, j, CASE[i, j]]), I, "outstanding", None),
    "case reserves, by sheet": ({"OS": wide(CASE)}, {}, "outstanding", None),
    "loss run with two dates": (claims("Claim,Accident date,Notified,Closed date,Paid,Reserve", lambda c, a, b, x: [[c + b, a, b, b, x(STEPS), 0]]), P, "Notified", None),
    "loss run, last payment": (claims("Claim,Loss date,Last payment date,Paid", lambda c, a, b, x: [[c + b, a, b, x(STEPS)]]), {}, "Last payment date", None),
    "loss run, one valuation": (claims("Claim,Loss date,Valuation date,Paid", lambda c, a, b, x: [[c + b, a, "2021-12-31", x(STEPS)]]), {}, "one valuation", None),
    "loss run, German": (claims("Schadennummer,Schadendatum,Meldedatum,Zahlungen", lambda c, a, b, x: [[c + b, a, b, x(STEPS)]]), {}, "Meldedatum", None),
    "gross and net": (beside(wide(PAID, "Paid, gross"), wide(PAID / 2, "Paid, net")), P, "--value", PAID),
    "untitled pair": ([*wide(PAID), [], *wide(INCURRED)], {}, "--range A1:G7", PAID),
    "bare pair, stacked": ([*(r[1:] for r in wide(STEPS)[1:]), [], *(r[1:] for r in wide(CASE)[1:])], {"cumulative": False}, "--range", PAID),
    "bare pair, touching": (beside([r[1:] for r in wide(STEPS)[1:]], [r[1:] for r in wide(CASE)[1:]], 0), {"cumulative": False}, "--range", PAID),
    "two lines in a wide table": (READ["line beside a wide table"][0], {}, "--where Line=Motor", PAID),
    "two sheets": ({"Motor": wide(PAID), "Home": wide(INCURRED)}, {}, "Motor, Home", None),
    "square without a title": (wide(SQUARE), {}, "same factors", PAID),
    "square of projections": (wide(SQUARE * np.linspace(1, 1.2, 36).reshape(6, 6) ** np.isnan(PAID), "Actual and projected"), {}, "projections", PAID),
    "projected rows": ([["ay", "dev", "source", "paid"], *([2016 + i, j, "Forecast" if i + j > 5 else "Actual", SQUARE[i, j]] for i in range(5, -1, -1) for j in range(5, -1, -1))], {}, "source", PAID),
    "late history, long": ([r for r in long("ay,cy,paid", lambda i, j: [2016 + i, 2016 + i + j, LATE[i, j]]) if r[2] == r[2]], {"cumulative": False}, "2016, 2017", None),
    "late history, by valuation": ([r[:1] + r[3:] for r in wide(np.array([np.roll(x, i) for i, x in enumerate(STEPS)]), ages=YEARS)], {"cumulative": False}, "2016, 2017", None),
    "late history, listing": ([r for r in claims("Claim,Loss date,Paid date,Amount", lambda c, a, b, x: [[c, a, b, x(STEPS)]]) if r[2] > "2018"], {}, "2016, 2017", None),
    "an error among increments": ([r if r[0] != 2018 else [*r[:2], "#REF!", *r[3:]] for r in wide(STEPS)], {}, "C4", None),
    "a failed look-up among increments": ([r if r[0] != 2018 else [*r[:2], "#N/A", *r[3:]] for r in wide(STEPS)], {}, "C4", None),
    "errors on the last diagonal": ([wide(PAID)[0], *([*r[: 6 - i], "#VALUE!"] for i, r in enumerate(wide(PAID)[1:]))], {}, "G2", None),
    "a column without a label": ([[*r, "" if not k else 77] for k, r in enumerate(wide(PAID))], {}, "H2", None),
    "a finer grain": (wide(PAID, ages=range(1, 7)), {"dev_grain": "quarter"}, "cannot be made", None),
    "a mark on a few rows": (claims("Claim,Loss date,Date,Recovery,Amount", lambda c, a, b, x: [[c, a, b, "", x(STEPS)], [c, a, b, "X", 5]]), {}, "Recovery", PAID),
    "an error for an origin": (long("ay,dev,paid", lambda i, j: [2016 + i if i + j else "#DIV/0!", j, PAID[i, j]]), {}, "line 2", None),
    "reserves by a loose title": (wide(CASE, "Claims reserves at year end"), {}, "case reserves", None),
    "factors alone": ([["Age-to-age factors"], *FACTORS], {}, "factors", None),
    "currencies in words": (claims("Claim,Loss date,Paid date,X,Amount", lambda c, a, b, x: [[c, a, b, "Euro", x(STEPS)], [c + "u", a, b, "Yen", 9]]), {}, "currencies", PAID),
    "reversed payments": (claims("Claim,Loss date,Paid date,Reversed,Paid", lambda c, a, b, x: [[c, a, b, "N", x(STEPS)], [c + "u", a, b, "Y", 9]]), {}, "Reversed", PAID),
    "two extracts": (claims("Extract date,Claim,Loss date,Paid date,Amount", lambda c, a, b, x: [[on, c, a, b, x(STEPS)] for on in ("2022-01-05", "2022-02-05")]), {}, "Extract date", PAID),
    "captions below the tables": ([*wide(PAID), ["Paid"], [], *wide(INCURRED), ["Incurred"]], P, "--range", PAID),
    "an origin's only amount is #N/A": ([*wide(PAID)[:-1], [2021, "#N/A"]], {}, "B7", None),
    "reserves that include IBNR": ([*wide(PAID, "Paid"), [], *wide(CASE, "Outstanding incl. IBNR")], I, "without the IBNR", None),
    "paid with a minus sign": ([*wide(-PAID, "Paid"), [], *wide(CASE, "Outstanding")], I, "opposite signs", None),
}  # fmt: skip


def advice_in(message):
    """The first flag that a refusal spells out in full, as keywords."""
    value = r'("[^"]+"|[^\s;]*[^\s;.,])'
    pattern = rf"--(where|range|value|layout|valuation-date) {value}|--(cumulative)\b"
    match = re.search(pattern, message)
    if not match or match[3]:
        return match and {"cumulative": True}
    return {match[1].replace("-", "_"): shlex.split(match[2])[0]}


@pytest.mark.parametrize("kind", REFUSED)
def test_refused_by_name_with_advice_that_works(kind):
    rows, reading, words, truth = REFUSED[kind]
    for source in forms(rows):
        with pytest.raises(gr.ReserveError, match=words) as caught:
            gr.read_triangle(source, **reading)
        message, followed = str(caught.value), dict(reading)
        while truth is not None and (advice := advice_in(message)):
            assert not set(advice) & set(followed), "the advice goes round in a circle"
            followed |= advice
            try:
                triangle = gr.read_triangle(io.BytesIO(source.getvalue()), **followed)
            except gr.ReserveError as error:
                message = str(error)
            else:
                assert_allclose(triangle.values, truth)
                break
        assert truth is None or followed != reading or not advice_in(message)


WHOLE = {
    "columns": long("ay,lag,paid,case reserve,reported count,closed count,premium", lambda i, j: [2016 + i, j, PAID[i, j], CASE[i, j], COUNTS[i, j], COUNTS[i, j] - 3, PREMIUM[i]]),
    "sheets": {"Notes": [["Motor"]], "Paid": wide(STEPS, "Incremental"), "Incurred": wide(INCURRED, ages=range(1, 7)), "Reported counts": wide(COUNTS), "Closed counts": wide(COUNTS - 3), "Premium": PREMIUMS},
    "stacked": [r for t in [wide(COUNTS, "Number of claims reported"), wide(PAID, "Paid"), PREMIUMS, wide(CASE, "Case reserves"), wide(COUNTS - 3, "Number of claims settled")] for r in [*t, []]],
    "a grid": [*beside(beside(wide(PAID, "Paid"), wide(INCURRED, "Incurred")), PREMIUMS, drop=1), [], *beside(wide(COUNTS, "Claim count"), wide(COUNTS - 3, "Closed claim count"))],
    "premium across": [["Year", *YEARS], ["Earned premium", *PREMIUM], [], *wide(PAID, "Paid"), [], *wide(INCURRED, "Reported"), [], *wide(COUNTS, "Reported counts"), [], *wide(COUNTS - 3, "Closed counts")],
}  # fmt: skip


@pytest.mark.parametrize("kind", WHOLE)
def test_a_whole_book(kind):
    for source in forms(WHOLE[kind]):
        book = gr.read_book(source)
        found = [*(each.values for each in book.triangles.values()), book.case.values]
        assert_allclose(found, [PAID, INCURRED, COUNTS, COUNTS - 3, CASE])
        assert book.exposure.tolist() == PREMIUM


def test_counts_are_not_called_incurred():
    triangle = gr.read_triangle(as_csv(wide(COUNTS, "Reported claim counts")))
    assert triangle.basis == "count"
    assert gr.read_book(as_csv(wide(COUNTS, "Closed claim counts"))).closed_count is not None


def test_a_book_does_not_mix_classes():
    with pytest.raises(gr.ReserveError, match="--sheet"):
        gr.read_book(as_xlsx({"Motor paid": wide(PAID), "Home incurred": wide(INCURRED)}))


def both(name, scale):
    return {f"{name} paid": wide(PAID * scale), f"{name} incurred": wide(INCURRED * scale)}


CLASSES = {
    "a column": [["class", "ay", "dev", "paid", "incurred"], *([n, 2016 + i, j, k * PAID[i, j], k * INCURRED[i, j]] for n, k in [("Motor", 1), ("Home", 2)] for i, j in CELLS)],
    "a listing": [r for k, r in enumerate(claims("Claim,Line,Loss date,Date,Payment,Reserve change", lambda c, a, b, x: [[c + n, n, a, b, k * x(STEPS), k * x(np.diff(CASE, prepend=0))] for n, k in [("Motor", 1), ("Home", 2)]]))],
    "a sheet each": {n: beside(wide(PAID * k, "Paid"), wide(INCURRED * k, "Incurred")) for n, k in [("Motor", 1), ("Home", 2)]},
    "two sheets each": both("Motor", 1) | both("Home", 2),
    "titles": [r for title, rows in (both("Motor", 1) | both("Home", 2)).items() for r in [[title], *rows, []]],
}  # fmt: skip


@pytest.mark.parametrize("kind", CLASSES)
def test_the_classes_of_a_file_are_found(kind):
    content = as_xlsx(CLASSES[kind]).getvalue()
    found = find_segments(io.BytesIO(content))
    assert list(found) == ["Motor", "Home"]
    for scale, keywords in enumerate(found.values(), 1):
        book = gr.read_book(io.BytesIO(content), **keywords)
        assert_allclose([book.paid.values, book.incurred.values], [PAID * scale, INCURRED * scale])


def test_a_portfolio_takes_one_measure_of_each_class():
    sheets = both("Motor", 1) | both("Home", 2) | {"Counts": wide(COUNTS), "Premium": PREMIUMS}
    segments, notes = read_segments(as_xlsx(sheets))
    assert list(segments) == ["Motor paid", "Home paid"]
    assert all(each.exposure is None for each in segments.values())
    assert "Counts" in " ".join(notes)
    by_line, _ = read_segments(as_csv(READ["line beside a wide table"][0]), "Line")
    assert_allclose([each.values for each in by_line.values()], [PAID, INCURRED])


@pytest.mark.parametrize("values", [PAID, STEPS], ids=["cumulative", "incremental"])
@pytest.mark.parametrize("by_valuation", [False, True])
def test_segments_read_together_are_as_each_is_alone(values, by_valuation):
    rng, frames = np.random.default_rng(0), []
    for k in range(14):
        rows = [
            [
                f"S{k}",
                2016 + i,
                j + by_valuation * (2016 + i),
                values[i, j] * (k + 1),
                PREMIUM[i] + k,
            ]
            for i, j in CELLS
        ]
        frames.append(pd.DataFrame(rows, columns=["line", "ay", "dev", "paid", "premium"]))
    frames[1] = frames[1].drop(index=7)
    frames[2].loc[10, "paid"] = 0
    frames[3].loc[2, "premium"] = 1
    frames[4]["paid"] = [(PAID + STEPS - values)[cell] for cell in CELLS]  # the other form
    frames[5].loc[[5, 10, 14, 17, 19, 20], "paid"] = 0
    frames[6].loc[3, "paid"] = nan
    frame, form = pd.concat(frames, ignore_index=True), {"cumulative": values is PAID}
    frame = frame.iloc[rng.permutation(len(frame))].reset_index(drop=True)
    for name, together in read_segments(frame, "line", **form)[0].items():
        alone = gr.read_triangle(frame, where={"line": name}, **form)
        assert_allclose(together.values, alone.values)
        assert (together.origins, together.ages) == (alone.origins, alone.ages)
        assert np.array_equal(together.exposure, alone.exposure)
        assert set(together.warnings) == set(alone.warnings)


def test_rows_that_a_filter_hides_are_not_added_in_silence():
    rows = claims(
        "Claim,Branch,Loss date,Paid date,Amount",
        lambda c, a, b, x: [[c, "North", a, b, x(STEPS)], [c + "s", "South", a, b, x(STEPS)]],
    )

    def hide(sheet):
        for k in range(2, len(rows), 2):
            sheet.set_row(k, options={"hidden": True})

    with pytest.raises(gr.ReserveError, match=r"hidden.*--where Branch=North.*--range A1:E85"):
        gr.read_triangle(as_xlsx(rows, hide))
    assert_allclose(gr.read_triangle(as_xlsx(rows, hide), where="Branch=North").values, PAID)
    assert_allclose(gr.read_triangle(as_xlsx(rows, hide), range="A1:E85").values, 2 * PAID)


def test_errors_and_formulas_matter_only_in_the_past():
    def fill(sheet):
        for i, j in np.argwhere(np.isnan(PAID)):
            sheet.write_formula(i + 1, j + 1, "=1/0", None, "#DIV/0!")
        sheet.write_formula("B2", "=1310", None, 1310)
        sheet.write("A9", "Total")
        sheet.write_formula("B9", "=SUM(B2:B7)", None, "#REF!")

    assert_allclose(gr.read_triangle(as_xlsx(wide(PAID), fill)).values, PAID)
    for cell in ("A4", "C1", "C3"):
        source = as_xlsx(wide(STEPS), lambda sheet, cell=cell: sheet.write_formula(cell, "=Z1+1"))
        with pytest.raises(gr.ReserveError, match=f"formula at cell {cell}"):
            gr.read_triangle(source)


def test_a_stray_cell_at_the_end_of_a_sheet_costs_nothing():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in wide(PAID):
        book.active.append(row)
    book.active["XFD50000"] = 1
    book.save(stream)
    with pytest.warns(gr.ReserveWarning, match="XFD50000"):
        assert_allclose(gr.read_triangle(io.BytesIO(stream.getvalue())).values, PAID)


@pytest.mark.parametrize(
    "text",
    [
        ",1,2,3,4\n2018,,,,\n2019,,,,\n2020,5,3,\n2021,7\n",
        "2015,3,,3,24,79,,1\n2016,,,13\n2017,,35\n2018,41,60,5,13\n2019,52,2,30\n2020,5,11\n2021,7\n",
    ],
    ids=["a book that began late", "steps that look like a second table"],
)
def test_sparse_increments_are_one_table_with_a_whole_history(text):
    amounts = [int(x) for line in text.split()[text[0] == "," :] for x in line.split(",")[1:] if x]
    assert gr.read_triangle(io.StringIO(text), cumulative=False).latest.sum() == sum(amounts)


def test_empty_sheets_are_passed_over():
    assert_allclose(gr.read_triangle(as_xlsx({"A": [], "B": wide(PAID), "C": [[5]]})).values, PAID)


def test_a_large_listing_is_checked_for_running_totals():
    rng = np.random.default_rng(0)
    claim = np.repeat(np.arange(8000), 4)
    lost = np.datetime64("2020-01-01") + claim // 8
    frame = pd.DataFrame({"claim": [f"C{k}" for k in claim], "loss date": lost})
    frame["payment date"] = lost + 90 * np.tile(np.arange(4), 8000)
    frame["amount"] = rng.gamma(1, 900, (8000, 4)).cumsum(axis=1).round(2).ravel()
    text = frame.sort_values("payment date").to_csv(index=False)
    assert len(text) > 1_000_000
    with pytest.raises(gr.ReserveError, match="running total"):
        gr.read_triangle(io.StringIO(text))
    total = gr.read_triangle(io.StringIO(text), cumulative=True).latest.sum()
    assert total == pytest.approx(frame["amount"][3::4].sum())


def test_a_file_that_is_too_large_is_refused_for_that(tmp_path, monkeypatch):
    monkeypatch.setattr("glmreserve.io.decode.MAX_BYTES", 50)
    (path := tmp_path / "large.csv").write_bytes(as_csv(wide(PAID)).getvalue())
    with pytest.raises(gr.ReserveError, match=r"^large.csv is over"):
        gr.read_triangle(path)


@pytest.mark.parametrize(
    "rows",
    [
        [["AY", "Premium", *AGES], *([r[0], p, *r[1:]] for r, p in zip(wide(PAID[:5])[1:], PREMIUM, strict=False)), [2021, 6600]],
        [*long("ay,dev,paid,premium", lambda i, j: [2016 + i, j, PAID[i, j], PREMIUM[i]])[:-1], [2021, "", "", 6600]],
        [*long("ay,dev,paid,premium", lambda i, j: [2016 + i, j, STEPS[i, j], PREMIUM[i]])[:-1], [2021, 0, "", 6600]],
        {"Claims": [r for r in claims("Claim,Loss date,Paid date,Amount", lambda c, a, b, x: [[c, a, b, x(STEPS)]]) if r[1][:4] != "2021"], "Premium": PREMIUMS},
    ],
    ids=["wide", "long", "long, with its lag", "a listing"],
)  # fmt: skip
def test_an_origin_with_premium_and_no_claims_keeps_its_row(rows):
    triangle = gr.read_triangle(forms(rows)[0])
    assert (triangle.latest[-1], triangle.exposure.tolist()) == (0, PREMIUM)


def test_a_closed_claim_that_leaves_the_snapshots_keeps_its_amount():
    rows = [["Claim", "Loss date", "Valuation", "Paid"]]
    rows += [["A", "2019-03-02", f"{y}-12-31", x] for y, x in [(2020, 10), (2021, 30), (2022, 35)]]
    rows += [["B", "2019-07-09", "2020-12-31", 7], ["C", "2021-01-05", "2021-12-31", 4]]
    rows += [["C", "2021-01-05", "2022-12-31", 9]]
    with pytest.warns(gr.ReserveWarning, match="carried forward"):
        triangle = gr.read_triangle(as_csv(rows))
    assert_allclose(triangle.values, [[nan, 17, 37, 42], [0, 0, 0, nan], [4, 9, nan, nan]])


def test_a_listing_that_starts_late_in_a_year_gives_no_link_ratios_from_it():
    days = pd.date_range("2019-10-01", "2022-12-31", freq="5D")
    frame = pd.concat(
        pd.DataFrame({"loss date": days, "paid date": days + pd.Timedelta(days=lag), "amount": 1})
        for lag in (20, 200, 500)
    ).reset_index(drop=True)
    triangle = gr.read_triangle(frame, valuation_date="2022-12-31")
    assert np.isnan(triangle.values[0]).tolist() == [True, True, False, False]
    assert triangle.latest.sum() == (frame["paid date"] <= "2022-12-31").sum()


@pytest.mark.parametrize("absent", [[], [(0, 11), (0, 10), (1, 7)]], ids=["dense", "sparse"])
def test_a_development_grain_sums_quarters(absent):
    cells = [(i, j) for i in range(3) for j in range(12 - 4 * i) if (i, j) not in absent]
    rows = [["AY", "Dev quarter", "Paid"], *([2022 + i, j + 1, 10] for i, j in cells)]
    yearly = gr.read_triangle(as_csv(rows), dev_grain="year", cumulative=False)
    assert (yearly.ages, yearly.values[:, 0].tolist()) == ((12, 24, 36), [40, 40, 40])
    assert yearly.latest.sum() == 10 * len(cells)


@pytest.mark.parametrize("corner", ["Year incurred", "Incurral year", "Incurred Year"])
def test_a_heading_of_the_origins_does_not_name_the_basis(corner):
    assert gr.read_triangle(as_csv(wide(PAID, corner=corner))).basis is None


def test_skipped_valuations_are_unknown_among_increments_too():
    dates = ["2022-12-31", "2023-12-31", "2024-03-31", "2024-06-30", "2024-09-30", "2024-12-31"]
    rows = [[2022 + i, x, 100 - 10 * k] for i in range(3) for k, x in enumerate(dates[i:])]
    source = as_csv([["origin", "valuation", "incremental paid"], *rows])
    yearly = gr.read_triangle(source, dev_grain="year")
    assert_allclose(yearly.values, [[100, 190, 450], [100, 400, nan], [340, nan, nan]])


@pytest.mark.parametrize(
    ("title", "encoding"),
    [("Год", "cp1251"), ("ОСАГО", "cp1251"), ("Łódź", "cp1250"), ("Odpovědnost", "cp1250"),
     ("Szkody wypłacone", "cp1250"), ("Gépjármű", "cp1250"), ("Pojištění", "cp1250"),
     ("Schäden", "cp1252"), ("Année réglée à", "cp1252"), ("Skadeår £", "cp1252")],
)  # fmt: skip
def test_a_guessed_encoding_is_right_for_short_labels_and_is_said(title, encoding):
    rows = long("line,ay,dev,paid", lambda i, j: [title, 2016 + i, j, PAID[i, j]])
    content = as_csv(rows).getvalue().decode().encode(encoding)
    ((name, triangle),) = read_segments(io.BytesIO(content), "line")[0].items()
    assert name == title
    assert f"encoding guessed as {encoding}" in triangle.describe()


def test_inspect_gives_flags_that_select_each_table(tmp_path):
    sheets = {"One": WHOLE["a grid"], "Two": [*wide(PAID * 2), [], *wide(PAID * 3), [], *RESULTS]}
    (path := tmp_path / "book.xlsx").write_bytes(as_xlsx(sheets).getvalue())
    table = pd.DataFrame(run_json("inspect", path)["tables"])
    assert table["meaning"].tolist()[:2] == ["paid", "incurred"]
    assert table["cells"].tolist()[:2] == ["A1:G8", "I1:O8"]
    assert set(table["meaning"][-2:]) == {"no triangle", "premium"}
    truths = [PAID, INCURRED, COUNTS, COUNTS - 3, PAID * 2, PAID * 3]
    for flags, truth in zip(table["flags"], truths, strict=False):
        latest = run_json("fit", path, *shlex.split(flags), "-m", "chain-ladder")["total"]["latest"]
        assert latest == truth[range(6), range(5, -1, -1)].sum()


@pytest.mark.parametrize(
    ("paid", "other", "what"),
    [
        ("Paid (EUR)", "(JPY)", "currencies"),
        ("Paid, £", "£000", "units"),
        ("Gross paid", "net", "reinsurance"),
        ("Motor paid", "property", "classes"),
    ],
)
def test_measures_whose_titles_disagree_are_not_joined(paid, other, what):
    for name, values in [("Outstanding", CASE), ("Incurred", INCURRED)]:
        rows = [*wide(PAID, paid), [], *wide(values, f"{name}, {other}")]
        with pytest.raises(gr.ReserveError, match=f"{what}.*--basis paid"):
            gr.read_book(as_csv(rows))
        assert_allclose(gr.read_book(as_csv(rows), basis="paid").paid.values, PAID)


@pytest.mark.parametrize(
    ("label", "at"),
    [
        ("2005-2015", 1),
        ("Run-off", 1),
        ("2015+", 1),
        ("2015 og tidligere", 1),
        ("of which large", 2),
    ],
)
def test_a_row_that_is_no_origin_is_left_out_by_name(label, at):
    rows = wide(PAID)
    rows.insert(at, [label, *range(9000, 9600, 100)])
    triangle = gr.read_triangle(as_csv(rows))
    assert_allclose(triangle.values, PAID)
    assert any(label in note for note in triangle.warnings)


def test_doubtful_amounts_get_a_warning():
    zeros = np.where(np.add.outer(range(6), range(6)) < 2, 0, PAID)
    assert "records start" in str(gr.read_triangle(as_csv(wide(zeros)), cumulative=True).warnings)
    percent = np.column_stack([PREMIUM, 100 * PAID / np.array(PREMIUM)[:, None]])
    assert "ratios" in str(
        gr.read_triangle(as_csv(wide(percent, ages=["Premium", *AGES]))).warnings
    )


def test_a_file_named_outstanding_claims_is_judged_by_its_amounts(tmp_path):
    path = tmp_path / "outstanding_claims.csv"
    path.write_bytes(as_csv(wide(PAID)).getvalue())
    assert_allclose(gr.read_triangle(path).values, PAID)
    path.write_bytes(as_csv(wide(CASE)).getvalue())
    with pytest.raises(gr.ReserveError, match=r"outstanding_claims\.csv' holds case reserves"):
        gr.read_triangle(path, cumulative=True)


def test_rows_marked_as_future_may_be_cut_off():
    rows = [["ay", "dev", "sample", "paid"]] + [
        [2016 + i, j, "Future" if i + j > 5 else "Past", SQUARE[i, j]] for i, j in np.ndindex(6, 6)
    ]
    assert_allclose(gr.read_triangle(as_csv(rows), valuation_date="2021-12-31").values, PAID)


def test_total_loss_is_a_class_and_a_total_is_named():
    names, notes = ["Total loss", "Glass", "Total"], []
    rows = [[x, 2016 + i, j, PAID[i, j]] for x in names for i, j in CELLS]
    found = find_segments(as_csv([["class", "ay", "dev", "paid"], *rows]), notes=notes)
    assert list(found) == names[:2]
    assert notes == ["Total: taken as a total of other segments, and left out."]
