"""The four writers, on a result that belongs to no analysis."""

import csv
import io
import json
import os
import re
import stat

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import glmreserve as gr
from glmreserve.core.result import Cards, Facts, Finding, Heading, Plot, Result, Table, Text
from glmreserve.report.terminal import as_csv, as_terminal

MAIN = pd.DataFrame(
    {"reserve": [1200.5, np.nan, 1200.5], "hit": [0.25, np.nan, 0.25], "reason": ["", "No.", ""]},
    pd.Index(["車両", "=B", "Total"], name="class"),
)
MAIN.attrs["percents"] = ["hit"]
OTHER = pd.DataFrame({"n": [3]}, pd.Index(["x"], name="key"))
RESULT = Result(
    "A <b>title",
    {"Main": MAIN, "More: [a]/b": OTHER, "More a b": OTHER * 2},
    ["Careful.", "Careful."],
    ["Read so."],
    facts={"seed": np.int64(7), "nested": {"table": OTHER}},
    rows="classes",
    supporting=["More a b"],
    omitted={"Gone table": "Too few."},
    provenance={"Input file": "r\udcff.csv"},
)


def test_json():
    assert json.loads(RESULT.to_json(), parse_constant=pytest.fail) == {
        "classes": [
            {"class": "車両", "reserve": 1200.5, "hit": 0.25, "reason": ""},
            {"class": "=B", "reserve": None, "hit": None, "reason": "No."},
        ],
        "total": {"reserve": 1200.5, "hit": 0.25, "reason": ""},
        "seed": 7,
        "nested": {"table": [{"key": "x", "n": 3}]},
        "more_a_b": [{"key": "x", "n": 3}],
        "more_a_b_": [{"key": "x", "n": 6}],
        "warnings": ["Careful."],
        "remarks": ["Read so."],
        "omitted": {"gone_table": "Too few."},
        "provenance": {"input_file": "r\\udcff.csv"},
    }


def test_the_terminal_aligns_wide_letters_and_moves_sentences_below():
    assert as_terminal(RESULT).splitlines()[:9] == [
        "Main",
        "class    reserve     hit",
        "------------------------",
        "車両    1,200.50   25.0%",
        "=B",
        "------------------------",
        "Total   1,200.50   25.0%",
        "",
        "=B: No.",
    ]
    narrow = as_terminal(RESULT, 20)
    assert max(map(len, narrow.splitlines())) <= 20
    assert (narrow.count("1,200.50"), narrow.count("25.0%")) == (2, 2)


def test_csv_leaves_out_supporting_tables():
    rows = list(csv.reader(io.StringIO(as_csv(RESULT))))
    assert rows[2] == ["'=B", "", "", "No."]
    assert rows[4:] == [[], ["More: [a]/b"], ["key", "n"], ["x", "3"]]


def test_the_workbook_has_legal_names_numbers_and_no_formulas(tmp_path):
    RESULT.to_excel(tmp_path / "r.xlsx")
    book = load_workbook(tmp_path / "r.xlsx")
    assert book.sheetnames == ["Main", "Notes", "More a b", "More a b 2", "Provenance"]
    assert (book["Main"]["A3"].value, book["Main"]["A3"].data_type) == ("=B", "s")
    assert (book["Main"]["C2"].value, book["Main"]["C2"].number_format) == (0.25, "#,##0.0%")
    assert [row[1] for row in book["Notes"].values] == ["text", "Careful.", "Read so.", "Too few."]


def test_a_page_without_an_outline_has_everything():
    page = RESULT.to_html()
    for text in ("A &lt;b&gt;title", "Careful.", "Read so.", "25.0%", "No.", "Too few.", "udcff"):
        assert text in page


def test_every_block_is_shown_as_text():
    def refuse(ax):
        raise gr.ReserveError("Not for this.")

    bad = "<i>"
    blocks = [
        Heading(bad),
        Text(bad),
        Cards({bad: bad}),
        Table(OTHER.rename(index={"x": bad})),
        Plot(lambda ax: ax.set_xlabel(bad), bad),
        Plot(refuse, "never shown"),
        Finding("fail", bad, bad),
        Facts({bad: bad}),
    ]
    page = Result("T", {}, outline=lambda: blocks).to_html()
    assert (page.count(">&lt;i&gt;"), page.count("</b> &lt;i&gt;"), page.count("<svg")) == (
        10,
        1,
        1,
    )
    assert bad not in page
    assert "never shown" not in page


@pytest.mark.skipif(os.name != "posix", reason="needs Unix permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions_and_its_link(mode, tmp_path):
    path, link = tmp_path / "r.json", tmp_path / "link.json"
    path.touch()
    path.chmod(mode)
    link.symlink_to(path)
    text = RESULT.to_json(link)
    assert (stat.S_IMODE(path.stat().st_mode), path.read_text("utf-8")) == (mode, text)
    assert link.is_symlink()


def test_a_read_only_file_is_refused(tmp_path):
    path = tmp_path / "r.json"
    path.write_text("signed off", "utf-8")
    path.chmod(0o444)
    with pytest.raises(gr.ReserveError, match="read-only"):
        RESULT.to_json(path)
    assert path.read_text("utf-8") == "signed off"


def svg_of(draw):
    page = Result("T", {}, outline=lambda: [Plot(draw)]).to_html()
    return page[page.index("<svg") : page.index("</svg>")]


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_tick_stands_where_matplotlib_draws_its_value(scale):
    def draw(ax):
        ax.set(yscale=scale, xticks=[3, 99], yticks=[40])
        ax.set(xlim=(0, 7), ylim=(900, 2))
        ax.yaxis.set_major_formatter("y{x:g}")
        ax.plot([3], [40], "o", gid="point")

    svg = svg_of(draw)
    point = re.search(r'id="point".*?<use .*? x="(.*?)" y="(.*?)"', svg, re.DOTALL).groups()
    ticks = re.search(r'"M([\d.]+) [\d.]+v3.5M[\d.]+ ([\d.]+)h-3.5"', svg).groups()
    assert list(map(float, ticks)) == pytest.approx(list(map(float, point)), abs=0.06)
    assert re.findall(r">([^<>]+)</text>", svg) == ["3", "y40"]


def test_a_scale_with_a_multiplier_keeps_it():
    assert ">1e9</text>" in svg_of(lambda ax: ax.plot([1e9, 3e9]))
