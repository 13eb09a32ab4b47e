"""The commands, the sample, the page and the workbook."""

import json
import os
import shutil
import subprocess
import tomllib

import openpyxl
import pandas as pd
import pytest
from review_support import PAID, claims, review_file
from support import run

import glmreserve as gr

HOSTILE = "=1+1 <script>alert('x')</script> \"[a]\" $x$"
METHODS = """paid = { model = "mack", last = 3, drop_high = 1, tail = { factor = 1.2, start = 75 } }
simple = { model = "chain-ladder", alpha = 0, factors = { 15 = 2.4 }, tail = "exponential" }
line = { model = "chain-ladder", basis = "incurred", alpha = 2, exclude = ["2020:27"] }
bf = { model = "bf", basis = "incurred", loss_ratio = 0.75 }
gb = { model = "benktander", loss_ratio = 0.75, rounds = 3 }
elr = { model = "loss-ratio", loss_ratio = 0.85 }
cc = { model = "cape-cod" }
level = { model = "cape-cod", trend = 0.04, decay = 0.7, on_level = { 2019 = 1.1 } }
glm = { model = "odp" }"""
WEIGHTS = {"paid": 0.2, "simple": 0.1, "line": 0.1, "bf": 0.1, "gb": 0.1, "elr": 0.1, "cc": 0.1}
WEIGHTS |= {"level": 0.2}


def two_classes(folder, weights=WEIGHTS, methods=METHODS, rate=0.03, date="2025-03"):
    claims(folder / "motor.csv", date, noise=0.02, delay=150)
    claims(folder / "other.csv", date, noise=0.03, drop=["incurred", "earned_premium"])
    given = ", ".join(f"{name} = {weight}" for name, weight in weights.items())
    typed = f"origins = [2019]\nultimate = 1300\nreason = {json.dumps(HOSTILE)}"
    file = review_file(
        folder, methods, [f"weights = {{ {given} }}", typed], f"discount = {rate}", "sims = 300"
    )
    other = f'[classes.{json.dumps(HOSTILE)}]\nsource = "other.csv"\nmethods."=x" = {PAID}'
    file.write_text(f"{file.read_text('utf-8')}\n{other}\ndiscount = [0.02, 0.04]", "utf-8")
    return file


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    earlier = METHODS.replace("2020:27", "2020:24")
    gr.review(two_classes(folder, methods=earlier, date="2024-12")).to_json(folder / "before.json")
    result = gr.review(two_classes(folder), folder / "before.json")
    result.to_excel(folder / "review.xlsx")
    return result, folder / "review.xlsx"


def find(sheet, section, heading, label):
    """The cell under a heading and beside a label, in the first such table of a section."""
    rows = list(sheet.iter_rows())
    rows = rows[[row[0].value for row in rows].index(section) :]
    top = next(k for k, row in enumerate(rows) if heading in [cell.value for cell in row[1:]])
    column = [cell.value for cell in rows[top]].index(heading, 1)
    return next(row[column] for row in rows[top + 1 :] if row[0].value == label)


def assert_shows(book, result):
    for row, name in enumerate([*result.classes, "Total"]):
        for heading in ("Paid", "Unpaid", "Ultimate", "Present value"):
            wanted = result.table[heading.lower().replace(" ", "_")].iloc[row]
            cell = find(book["Summary"], "Booked figures", heading, name)
            assert cell.value == pytest.approx(wanted)
    for name, ultimates in result.classes["motor"].selection.ultimates.items():
        if name != "glm":
            cell = find(book["motor"], "Ultimates by method", name, "Total")
            assert cell.value == pytest.approx(ultimates.sum())
    provision = find(book["Summary"], "Margins", "Provision", "motor").value
    assert provision == pytest.approx(result.margins.loc["motor", "provision"])
    for part in ("previous", "experience", "assumptions"):
        cell = find(book["Summary"], "Change since the previous review", part.title(), "Total")
        assert cell.value == pytest.approx(result.change[part].iloc[-1], abs=1e-8)


def test_the_workbook_is_live_and_right_as_saved(reviewed):
    result, path = reviewed
    assert_shows(openpyxl.load_workbook(path, data_only=True), result)
    book = openpyxl.load_workbook(path)
    methods = book["motor methods"]
    values = [
        cell for row in methods.iter_rows() for cell in row if cell.value == "Ultimate (value)"
    ]
    assert len(values) == 1  # the GLM's: every other method is a formula
    assert find(methods, "Method glm", "Ultimate (value)", "2024").font.italic
    assert find(methods, "Method paid", "15-27", "Average").data_type == "f"
    weight = find(book["motor"], "Weights", "paid", "2024")
    assert (weight.value, weight.font.color.rgb) == (0.2, "FF0000FF")
    averages = result.classes["motor"].diagnostics["Paid factors"]["15-27"].iloc[:5]
    saved = openpyxl.load_workbook(path, data_only=True)["motor methods"]
    for title, factor in averages.items():
        cell = find(saved, "Paid link ratios, and their usual averages", "15-27", title)
        assert cell.value == pytest.approx(factor)


def test_names_and_reasons_stay_text(reviewed):
    result, path = reviewed
    cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row]
    named = [cell for cell in cells if cell.value in (HOSTILE, "=x")]
    assert len(named) > 4 and {cell.data_type for cell in named} == {"s"}
    page = result.to_html()
    assert "<script" not in page and "&lt;script&gt;" in page


def test_the_page_opens_with_the_figures_the_range_and_the_change(reviewed):
    result, _ = reviewed
    page = result.to_html()
    order = [
        f"{result.table['unpaid'].iloc[-1]:,.0f}",
        "90% range",
        "Experience",
        "Changed settings",
    ]
    order += ["Class motor", "Paid loss ratio</h3>", "Paid factors", "Weights and reasons"]
    places = [page.index(text) for text in order]
    assert places == sorted(places)
    assert "src=" not in page and "<svg" in page


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_libreoffice_recalculates_the_same_and_follows_a_change(reviewed, tmp_path):
    _, path = reviewed
    book = openpyxl.load_workbook(path)
    book.save(tmp_path / "same.xlsx")  # openpyxl drops the saved values
    for origin in range(2018, 2026):
        find(book["motor"], "Weights", "paid", str(origin)).value = 0.3
        find(book["motor"], "Weights", "simple", str(origin)).value = 0
    find(book["motor"], "Discounting", "1", "Rate a year").value = 0.06
    find(book["motor methods"], "Method level", "27-39", "2019").value = 0
    find(book["motor methods"], "Method bf", "15-27", "Typed").value = 1.9
    book.save(tmp_path / "changed.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "out"]
    subprocess.run([*command, "same.xlsx", "changed.xlsx"], cwd=tmp_path, check=True, timeout=300)

    saved = openpyxl.load_workbook(path, data_only=True)
    again = openpyxl.load_workbook(tmp_path / "out" / "same.xlsx", data_only=True)
    for sheet in saved:
        for cell in (cell for row in sheet for cell in row):
            found = again[sheet.title][cell.coordinate].value
            if isinstance(cell.value, int | float):
                assert found == pytest.approx(cell.value, rel=1e-9, abs=1e-9), cell
            else:
                assert (found or "") == (cell.value or ""), cell

    methods = METHODS.replace("trend =", 'exclude = ["2019:39"], trend =')
    methods = methods.replace('"incurred", loss', '"incurred", factors = { 15 = 1.9 }, loss')
    file = two_classes(tmp_path, WEIGHTS | {"paid": 0.3, "simple": 0}, methods, 0.06)
    changed = openpyxl.load_workbook(tmp_path / "out" / "changed.xlsx", data_only=True)
    result = gr.review(file, path.parent / "before.json")
    ultimate = find(changed["Summary"], "Booked figures", "Ultimate", "Total").value
    assert ultimate == pytest.approx(result.table["ultimate"].iloc[-1], rel=1e-9)
    assumptions = find(
        changed["Summary"], "Change since the previous review", "Assumptions", "motor"
    )
    assert assumptions.value == pytest.approx(result.change.loc["motor", "assumptions"])
    # The payment pattern is a value, and so does not follow the weights.
    value = find(changed["Summary"], "Booked figures", "Present value", "motor").value
    assert value == pytest.approx(result.table.loc["motor", "present_value"], rel=0.02)


def test_the_sample_goes_from_init_to_the_second_review(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("init", "sample").exit_code == 0
    text = (tmp_path / "review.toml").read_text("utf-8")
    assert list(tomllib.loads(text)["classes"]) == ["motor", "property", "liability"]
    assert text.count("\n#") > 10
    refused = run("init", "sample")
    assert refused.exit_code == 2 and "never overwrites" in refused.stderr
    assert (tmp_path / "review.toml").read_text("utf-8") == text

    (tmp_path / "review.toml").write_text(f"sims = 200\n{text}", "utf-8")
    assert run("review", "review.toml", "-o", "a.json").exit_code == 0
    os.remove("invented-2024-12.csv")
    later = ["review", "review.toml", "--source", "invented-2025-03.csv", "--previous", "a.json"]
    assert run(*later, "-o", "b.json", "-o", "b.csv").exit_code == 0
    data = pd.read_csv("invented-2025-03.csv").query("valuation_date == '2025-03-31'")
    total = json.loads((tmp_path / "b.json").read_text("utf-8"))["total"]
    assert (total["paid"], total["incurred"]) == (data["paid"].sum(), data["incurred"].sum())
    assert total["assumptions"] == pytest.approx(0, abs=1e-6)
    for name in ("a.json", "review.toml", "invented-2025-03.csv"):
        assert "is an input" in run(*later, "-o", "c.json", "-o", name).stderr


@pytest.mark.parametrize("drop", [[], ["paid"], ["incurred", "earned_premium"]], ids=str)
def test_init_writes_a_file_that_runs_from_anywhere(drop, tmp_path):
    frame = claims(tmp_path / "one.csv", "2024-12", noise=0.02).drop(columns=drop)
    names = ['a."b"]\n# c', "Kfz ü"]
    pd.concat([frame.assign(line=name) for name in names]).to_csv(tmp_path / "two.csv", index=False)
    frame.to_csv(tmp_path / "one.csv", index=False)
    (tmp_path / "sub").mkdir()
    for name, count in (("one", 1), ("two", 2)):
        file = tmp_path / "sub" / f"{name}.toml"
        assert run("init", tmp_path / f"{name}.csv", "-o", file).exit_code == 0
        file.write_text(f"sims = 0\n{file.read_text('utf-8')}", "utf-8")
        result = gr.review(file)
        assert (len(result.classes), result.failed) == (count, {})
        assert result.table["ultimate"].iloc[0] == pytest.approx(9100, rel=0.05)
