import datetime
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT, nan, run, run_json
from test_read_styles import workbook

import glmreserve as gr
from glmreserve.io.amounts import read_amounts
from glmreserve.io.evidence import form_of
from glmreserve.triangle.periods import read_ages, read_periods

INPUTS = ROOT / "tests" / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text("utf-8"))
TRUTH = [
    [1000, 1800, 2100, 2200],
    [1100, 2000, 2300, nan],
    [900, 1700, nan, nan],
    [1200, nan, nan, nan],
]
CLEAN = "origin,1,2,3,4\n2021,1000,1800,2100,2200\n2022,1100,2000,2300,\n2023,900,1700,,\n2024,1200,,,\n"
BODY = CLEAN.partition("\n")[2]
ROWS = [[int(x) if x.isdigit() else x for x in line.split(",")] for line in CLEAN.split()]
LISTING = "loss date,payment date,amount\n2022-03-15,2022-05-20,10\n2022-03-15,2023-02-01,5\n"


def read(text, **options):
    return gr.read_triangle(
        io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options
    )


@pytest.mark.parametrize("entry", EXPECTED, ids=lambda entry: entry["file"])
def test_the_awkward_files(entry):
    arguments = ["fit", INPUTS / entry["file"], *entry["flags"]]
    if "error_names" in entry:
        result = run(*arguments)
        assert result.exit_code == 2
        assert all(name in result.stderr for name in entry["error_names"])
        return
    for model in ("odp", "mack"):
        total = run_json(*arguments, "--model", model)["total"]
        assert_allclose(
            [total["latest"], total["reserve"]], [entry["latest"], entry["reserve"]], 1e-8
        )
        assert total["se"] >= 0


SAME = {
    "no header": BODY,
    "no labels": "1000,1800,2100,2200\n1100,2000,2300\n900,1700\n1200\n",
    "no labels, newest first": "1200\t\t\t\n900\t1700\n1100\t2000\t2300\n1000\t1800\t2100\t2200\n",
    "no labels, down": "1000,1100,900,1200\n1800,2000,1700,\n2100,2300,,\n2200,,,\n",
    "no labels, zeros": "1000 1800 2100 2200\n1100 2000 2300 0\n900 1700 0 0\n1200 0 0 0\n",
    "header only": "12,24,36,48\n1000,1800,2100,2200\n1100,2000,2300\n900,1700\n1200\n",
    "R's table": '"1" "2" "3" "4"\n"2021" 1000 1800 2100 2200\n"2022" 1100 2000 2300 NA\n"2023" 900 1700 NA NA\n"2024" 1200 NA NA NA\n',
    "fixed width": "Accident year    2021   2022   2023   2024\nAY 2021         1,000  1,800  2,100  2,200\nAY 2022                1,100  2,000  2,300\nAY 2023                         900  1,700\nAY 2024                              1,200\n",
    "markdown": "| AY | 1 | 2 | 3 | 4 |\n|---|---|---|---|---|\n" + "".join(f"|{x}|\n" for x in BODY.replace(",", "|").split()),
    "two-row header": "Accident year,Development year,,,\n,1,2,3,4\n" + BODY,
    "pivot table": "dev,1,2,3,4\norigin,,,,\n" + BODY,
    "ages twice": "Year,1,2,3,4\nMonths,12,24,36,48\n" + BODY,
    "words for ages": "Year,first,second,third,fourth\n" + BODY,
    "total column": "AY,1,2,3,4,Total\n2021,1000,800,300,100,2200\n2022,1100,900,300,,2300\n2023,900,800,,,1700\n2024,1200,,,,1200\nTotal,4200,2500,600,100,7400\n",
    "ultimate column": "AY,1,2,3,4,Ultimate\n" + BODY.replace("\n", ",2500\n"),
    "segment column": "Line,AY,1,2,3,4\n" + "".join(f"Motor,{x}\n" for x in BODY.split()),
    "factors below": CLEAN + "\nLink ratios\nAY,1-2,2-3,3-4\n2021,1.8,1.17,1.05\n2022,1.82,1.15\n2023,1.89\n",
    "averages below": CLEAN + "Average,1050,1833,2200,2200\n",
    "stray row": CLEAN + "Mittel,1050,1833,2200,2200\n",
    "footer with a number": "From,2021,To,2024\n" + CLEAN + "\nUnits,1000\n",
    "count column": "AY,Claims,12,24,36,48\n" + "".join(f"{x[:4]},55{x[4:]}\n" for x in BODY.split()),
    "whole francs": "AY;1;2;3;4\n" + BODY.replace(",", ";").replace("00;", "00.-;"),
    "template with a spare year": CLEAN.replace(",,", ",0,").replace(",,", ",0,").replace(",\n", ",0\n") + "2025,0,0,0,0\n",
    "business days": "AY,Valuation date,Paid\n" + "".join(
        f"{2021 + i},{2021 + i + j}-12-{31 - i - j},{TRUTH[i][j]}\n" for i in range(4) for j in range(4 - i)
    ),
    "years to come": CLEAN + "2025,,,,\n2026,,,,\n",
    "empty ages": CLEAN.replace("3,4\n", "3,4,5,6\n"),
    "long, dates": "Valuation;Origin;Paid\n" + "".join(
        f"31.12.{2021 + i + j};{2021 + i};{TRUTH[i][j]}\n" for i in range(4) for j in range(4 - i)
    ),
    "long, no header": "".join(
        f"{2021 + i},{j},{TRUTH[i][j]}\n" for i in range(4) for j in range(4 - i)
    ),
    "long, many columns": "id,AccidentYear,DevelopmentYear,DevelopmentLag,CumPaid\n" + "".join(
        f"{7 + 4 * i + j},{2021 + i},{2021 + i + j},{j + 1},{TRUTH[i][j]}\n" for i in range(4) for j in range(4 - i)
    ),
    "long, labels with spaces": "origin\tdev\tvalue\n" + "".join(
        f"Anfalljahr {2021 + i}\tDev {j}\t{TRUTH[i][j]}\n" for i in range(4) for j in range(4 - i)
    ),
    "down, under the columns' name": "AY,21,22,23,24\n12,1000,1100,900,1200\n24,1800,2000,1700\n36,2100,2300\n48,2200\n",
    "years formatted as amounts": ("AY;2021;2022;2023;2024\n2 021;1 000;1 800;2 100;2 200\n2 022;;1 100;2 000;2 300\n2 023;;;900;1 700\n2 024;;;;1 200\n"),
    "ages to three decimals": "AY,0.500,1.000,1.500,2.000\n2023H1,1000,1800,2100,2200\n2023H2,1100,2000,2300\n2024H1,900,1700\n2024H2,1200\n",
    "labels on the right": "2021,2022,2023,2024,origin\n1000,1800,2100,2200,2021\n,1100,2000,2300,2022\n,,900,1700,2023\n,,,1200,2024\n",
    "total on the right, no labels": "1,2,3,4,AY total\n1000,800,300,100,2200\n1100,900,300,,2300\n900,800,,,1700\n1200,,,,1200\n",
    "cyrillic": ("Оплаченные убытки по годам\n" + CLEAN).encode("cp1251"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
}  # fmt: skip


@pytest.mark.parametrize("kind", SAME)
def test_the_same_triangle_in_another_dress(kind):
    assert_array_equal(read(SAME[kind]).values, TRUTH)


@pytest.mark.parametrize("kind", ["xls", "ods", "parquet", "dates", "frame", "long frame", "stdin"])
def test_formats(kind, tmp_path):
    frame, path = pd.read_csv(io.StringIO(CLEAN), index_col=0), tmp_path / f"paid.{kind}"
    if kind == "stdin":
        assert run_json("fit", "-", stdin=CLEAN)["total"]["latest"] == 7400
        return
    if kind == "xls":
        book = pytest.importorskip("xlwt").Workbook()
        sheet = book.add_sheet("Paid")
        for (i, j), cell in np.ndenumerate(np.array(ROWS, object)):
            sheet.write(i + 2, j + 1, cell)
        book.save(path)
    elif kind == "ods":
        frame.to_excel(path, engine="odf")
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        frame.to_parquet(path)
    elif kind == "dates":
        dated = frame.rename(lambda year: datetime.datetime(year, 1, 1))
        dated.to_excel(path := tmp_path / "paid.xlsx", engine="xlsxwriter")
    long = (
        frame.reset_index().melt("origin", var_name="lag").dropna().sample(frac=1, random_state=0)
    )
    triangle = gr.read_triangle({"frame": frame, "long frame": long}.get(kind, path))
    assert_array_equal(triangle.values, TRUTH)


def test_what_was_understood_is_said_in_one_line():
    result = run("fit", INPUTS / "workbook.xlsx", "--sheet", "paid")
    assert result.stderr == "Paid: 7 origins (2018-2024) × 7 years, cumulative, premium found\n"


def test_stacked_tables_are_chosen_by_title():
    text = f"Paid\n{CLEAN}\nIncurred\n{CLEAN.replace('1200', '1999')}"
    assert read(text, basis="incurred").latest[-1] == 1999
    assert read(text, value="paid").latest[-1] == 1200


def test_a_period_with_no_rows_keeps_its_place():
    text = "origin,dev,increment\n2021,1,9\n2021,2,4\n2021,4,1\n2023,1,8\n2023,2,3\n2024,1,7\n"
    triangle = read(text)
    assert triangle.origins == (2021, 2022, 2023, 2024)
    assert_array_equal(triangle.values[:2], [[9, 13, 13, 14], [0, 0, 0, nan]])


def test_a_declared_form_that_the_data_contradict_gets_a_warning():
    with pytest.warns(gr.ReserveWarning, match="look cumulative"):
        assert read(CLEAN, cumulative=False).latest[0] == 7100


def test_incurred_amounts_that_fall_are_cumulative():
    falling = np.outer([1, 1.1, 0.9, 1.2, 1], [100, 88, 81, 78, 77])
    falling[np.add.outer(range(5), range(5)) > 4] = nan
    assert form_of(falling) == "cumulative"
    assert form_of(np.diff(falling, prepend=0)) == "incremental"


def test_a_listing_cut_mid_year_has_whole_diagonals_and_loses_nothing():
    text = LISTING + "2022-12-01,2024-06-10,2\n2024-02-02,2024-03-03,7\n"
    with pytest.warns(gr.ReserveWarning) as caught:
        triangle = read(text)
    assert triangle.ages == (6, 18, 30)
    assert_array_equal(triangle.values, [[10, 15, 17], [0, 0, nan], [7, nan, nan]])
    assert "valued at 2024-06-30" in str(caught[0].message)
    assert_array_equal(read(text, valuation_date="2023-12-31").values, [[10, 15]])
    quarters = read(text, dev_grain="quarter")
    assert (quarters.shape, quarters.origin_months, quarters.dev_months) == ((3, 10), 12, 3)


def test_a_part_period_diagonal_is_refused_until_it_is_cut_off():
    dates = ["2021-12-31", "2022-12-31", "2023-12-31", "2024-06-30"]
    text = "origin,valuation,paid\n" + "".join(
        f"{2021 + i},{dates[i + j]},{TRUTH[i][j]}\n" for i in range(4) for j in range(4 - i)
    )
    with pytest.raises(gr.ReserveError, match="--valuation-date 2023-12-31"):
        read(text)
    assert read(text, valuation_date="2023-12-31").latest.tolist() == [2100, 2000, 900]


def test_a_shrinking_book_without_labels_is_not_turned_on_its_side():
    text = "420,430,190,0,0\n280,450,130,0\n90,130,20\n40,40\n20\n"
    with pytest.raises(gr.ReserveError, match="--layout"):
        read(text, cumulative=False)
    assert read(text, cumulative=False, layout="across").latest.tolist() == [1040, 860, 240, 80, 20]


@pytest.mark.parametrize(
    ("text", "latest"),
    [
        ("74,0,0,0,0\n36,73,0,0,0\n26,0,0,0,0\n35,31,13,8,0\n71,29,3,0,0\n", [103, 87, 26, 109, 74]),
        ("Units,1000\nAY 2024,9\nAY 2023,80,45\nAY 2022,70,31,8\n", [109, 125, 9]),
        ("66\n66,72\n33,50,7\n44,13,7,1\n62,72,1,4,2\n99,49,5,3,2,1\n26,60,8,4,3,2,1\n", [104, 159, 141, 65, 90, 138, 66]),
    ],
    ids=["zeros hide the staircase", "a title with a number", "amounts that pass for ages"],
)  # fmt: skip
def test_the_newest_origin_first_without_a_header(text, latest):
    assert read(text, cumulative=False).latest.tolist() == latest


def test_a_triangle_is_summed_to_a_longer_grain():
    path = INPUTS / "annual_by_quarterly.csv"
    yearly = gr.read_triangle(path, dev_grain="year")
    assert_array_equal(yearly.values, gr.read_triangle(path).values[:, 3::4])


@pytest.mark.parametrize("footer", ["", "Total,,,1\n", "C1,2022-03-15,2023-02-01,1,330\n"])
def test_a_large_listing_reads_like_a_small_one(footer):
    rows = "".join(f"C{k},2022-03-15,2023-02-{1 + k % 28:02},{k}.5\n" for k in range(40_000))
    text = "Payments\n\nclaim,loss date,payment date,amount\n" + rows + footer
    if footer.startswith("C"):
        with pytest.raises(gr.ReserveError, match="Line 40004 has more cells"):
            read(text)
    else:
        assert read(text).latest.tolist() == [40_000**2 / 2]


def test_fifty_years_of_months_are_allowed():
    months = pd.period_range("1975-01", periods=600, freq="M")
    frame = pd.DataFrame(
        {"loss date": months.start_time, "paid date": months.end_time, "amount": 1}
    )
    assert gr.read_triangle(frame, grain="month").shape == (600, 600)


REFUSED = {
    "empty": (b" \n", "empty"),
    "binary": (bytes(range(256)) * 9, "binary"),
    "cut workbook": (workbook(ROWS)[:900], "truncated"),
    "cut text": (CLEAN[:-20].rstrip(), "truncated"),
    "open quote": (CLEAN.replace("900", '"900'), "unclosed"),
    "prose": ("Dear Sir,\nplease find attached.\n", "No triangle"),
    "two-digit years across": ("AY,21,22,23\n1,90,70,80\n2,20,95\n3,30\n", "--layout"),
    "amounts with a unit": (CLEAN.replace("00", "00k"), "'1200k' are not numbers"),
    "mistyped year": (CLEAN.replace("2024", "20024"), "20024.*mistyped year"),
    "mistyped date": (LISTING + "2022-03-15,2224-01-13,1\n", "mistyped year"),
    "impossible date": (LISTING + "2022-02-30,2023-01-13,1\n", "2022-02-30"),
    "not a date": (LISTING + "2022-03-15,soon,1\n", "'soon' on line 4"),
    "paid too early": (LISTING + "2022-03-15,2021-01-13,1\n", "Line 4 .* before its loss"),
    "no date": (LISTING + "2022-03-15,,1\n", "Line 4"),
    "day or month": ("loss,paid,amount\n01/02/2022,03/04/2022,1\n05/06/2022,07/08/2023,2\n", "--date-order"),
    "thousands or decimals": ("AY;1;2;3\n2022;1.000;1.500;1.600\n2023;1.100;1.700\n2024;1.200\n", "--decimal"),
    "some cells grouped": ("AY;1;2;3\n2022;10.000;15000;16000\n2023;11.000;17000\n2024;12.000\n", "--decimal"),
    "header alone": ("origin,X1,X2,X3,X4,X5,X6\n", "No triangle.*See the layouts"),
    "no amounts": ("AccidentYear,DevelopmentYear\n2021,2022\n2018,2022\n2019,2022\n2019,2023\n2020,2021\n2018,2019\n", "amounts missing"),
    "valuations without origins": ("2021,2022,2023,2024\n1000,1800,2100,2200\n,1100,2000,2300\n,,900,1700\n,,,1200\n", "by valuation"),
    "first age in words": ("AY,Initial,1,2,3\n" + BODY.replace("1000", ""), "'Initial'.*first age"),
    "unclear form": ("AY,1,2,3\n2022,100,160,90\n2023,120,70\n2024,110\n", "--cumulative"),
    "days for ages": ("AY,365,730,1095,1461\n" + BODY, "looks like a header"),
    "split amount": (LISTING + "2022-03-15,2023-04-13,1,330\n", "Line 4 has more cells"),
    "stray quote": ("note," + LISTING.replace("\n2", "\nx,2").replace("x", '"6 inch', 1) + '3" hail,2022-03-15,2023-04-13,1\n', "swallows"),
    "undated total loss": ("loss date,paid date,amount,kind\n2022-03-15,2022-05-20,10,a\n2022-03-15,,9,Total loss\n", "Line 3"),
    "two currencies": (CLEAN.replace("2000", "£2000").replace("900", "€900"), "one currency"),
    "title against amounts": ("Incremental\n" + CLEAN, "file says incremental"),
    "right-aligned": ("2021,100,180,210,220\n2022,,110,200,230\n2023,,,90,170\n2024,,,,120\n", "valuations"),
    "dots in a comma file": (re.sub(r",(\d)(\d{3})", r",\1.\2", CLEAN), "--decimal"),
    "web page": ("<html><table><tr><td>1</td></tr></table></html>", "web page"),
    "stray column": (CLEAN.replace("1200,,,", "1200,,,,55"), "without a label"),
    "premium without a header": ("2021,3000,1000,1800,2100\n2022,3000,1100,2000\n2023,3100,900\n", "premium"),
    "two tables": (f"Motor\n{CLEAN}\nHome\n{CLEAN}", "--value"),
    "two amounts": ("ay,dev,paid,incurred\n2023,1,5,6\n2023,2,7,8\n2024,1,5,9\n", "paid, incurred. Pass --value"),
    "two books": ("co,ay,dev,paid\n" + "".join(f"{c},2023,1,5\n{c},2023,2,7\n{c},2024,1,6\n" for c in "AB"), "--by co"),
    "error value": (CLEAN.replace("2000", "#REF!"), "#REF!.*2022"),
    "percentage": (CLEAN.replace("2000", "20%"), "'20%'"),
}  # fmt: skip


@pytest.mark.parametrize("kind", REFUSED)
def test_refusals_name_the_cause(kind):
    content, words = REFUSED[kind]
    with pytest.raises(gr.ReserveError, match=words):
        read(content)


def test_flags_settle_what_is_ambiguous():
    assert read(REFUSED["thousands or decimals"][0], decimal=",").latest[0] == 1600
    assert read(REFUSED["thousands or decimals"][0], decimal=".").latest[0] == 1.6
    assert read(REFUSED["two amounts"][0], basis="incurred", cumulative=True).latest[0] == 8
    assert read(REFUSED["day or month"][0], date_order="mdy").ages[0] == 7
    assert read(REFUSED["day or month"][0], date_order="dmy").ages[0] == 8


def test_a_workbook_cell_in_error_is_not_passed_over():
    import xlsxwriter

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(ROWS):
            sheet.write_row(i, 0, row)
        sheet.write_formula("C3", "=1/0", None, "#DIV/0!")
    with pytest.raises(gr.ReserveError, match="#DIV/0! at cell C3"):
        read(stream.getvalue())


@pytest.mark.parametrize(
    ("cells", "amounts"),
    [
        (["1 234,5", "(2,0)", "–", "n/a", "3,5-"], [1234.5, -2, 0, nan, -3.5]),
        (["1'234.50", "−7", "USD 12", "1.5E+3", "$ (4)"], [1234.5, -7, 12, 1500, -4]),
        (["12,34,567", "1"], [1234567, 1]),
    ],
)
def test_amounts(cells, amounts):
    assert_array_equal(read_amounts(np.array(cells, object), None, None, str), amounts)


@pytest.mark.parametrize(
    "labels",
    [
        ["2020Q4", "2021Q1"],
        ["4Q20", "1q21"],
        ["4. Quartal 2020", "1. Quartal 2021"],
        ["octobre 2020", "JANVIER 2021"],
        ["2020.4", "2021.1"],
        ["IV/2020", "I/2021"],
        ["202010", "202101"],
        ["10/2020", "01/2021"],
        ["1 Okt 2020", "1. Januar 2021"],
        ["10/01/2020", "01/01/2021"],
    ],
)
def test_periods(labels):
    assert read_periods(labels).first.tolist() == [12 * 2020 + 9, 12 * 2021]


def test_labels_that_look_alike_are_told_apart_by_their_column():
    assert read_periods(["2010/11", "2011/12", "2012/13"]).months == 12
    assert read_periods(["2011/11", "2011/12", "2012/01"]).months == 1
    assert read_ages(["0-12", "12-24"])[0].tolist() == [12, 24]
