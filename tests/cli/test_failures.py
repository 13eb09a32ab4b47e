"""What goes wrong outside the data ends in one line, and nothing given is ignored."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from support import run

import glmreserve as gr
from glmreserve.cli.options import GROUPS
from glmreserve.io.samples import data_path

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's devices and file names")


def last_words(result):
    assert "Traceback" not in result.stderr
    return result.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("bootstrap raa --model odp -m mack", "--model is given 2 times.*use compare"),
        ("fit raa --tail 1.1 --tail=1.2", "--tail is given 2 times"),
        ("fit raa --cumulative --incremental", "--cumulative or --incremental is given"),
        ("fit raa -o a.csv --output b.csv", "--output is given 2 times"),
        ("fit raa -o ~$book.xlsx", "lock files"),
        ("fit raa -o ~nobody-of-this-name/a.csv", "folder that exists"),
        ("fit raa -o " + "long" * 99, "cannot be written"),
        ("bootstrap raa -o a.csv --draws ./a.csv", "Two outputs"),
        ("fit quarg_mack_paid --incurred quarg_mack_incurred", "does not apply to odp"),
    ],
)
def test_refusals(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run(*arguments.split())
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert re.search(words, last_words(result))


def test_idle_simulation_flags_are_named():
    assert "no effect" in run("fit", "raa", "--sims", 500).stderr
    assert "no effect" not in run("fit", "raa", "--sims", 500, "--booked", 6e4).stderr


def test_a_flag_may_be_repeated_where_nothing_is_lost():
    flags = "-m mack --model=mack --details --details --exclude 1982:2 --exclude 1983:2"
    assert run("fit", "raa", *flags.split()).exit_code == 0


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (MemoryError(), 2, "not enough memory"),
        (ImportError("lib.so: failed to map segment from shared object"), 2, "not enough memory"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_the_machine_or_the_user_stops_a_run(error, status, words, monkeypatch):
    def stop(*_, **__):
        raise error

    monkeypatch.setattr(gr.GLM, "fit", stop)
    result = run("fit", "raa")
    assert result.exit_code == status
    assert words in last_words(result)


def test_a_bug_is_not_hidden(monkeypatch):
    monkeypatch.setattr(gr.GLM, "fit", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run("fit", "raa")


@linux
@pytest.mark.parametrize("line", ["fit raa >/dev/full", "fit raa >&-", "--help >/dev/full"])
def test_a_full_or_closed_standard_output(line):
    command = ["sh", "-c", f'"$0" -m glmreserve {line}', sys.executable]
    buffered = {key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"}
    done = subprocess.run(command, capture_output=True, text=True, env=buffered)
    assert done.returncode == 2
    assert last_words(done).startswith("Error: Standard output")


@linux
@pytest.mark.parametrize("ending", ["html", "json", "xlsx"])
def test_a_file_name_that_is_not_utf8(ending, tmp_path):
    source = shutil.copy(data_path("raa.csv"), tmp_path / os.fsdecode(b"r\xe9serve.csv"))
    target = source.with_suffix(f".{ending}")
    assert "52,135" in run("report", source, "-o", target, "--sims", 50, "--against", "mack").stdout
    assert target.stat().st_size


def test_short_help_has_few_flags_and_long_help_has_all_with_their_choices():
    short, whole = (run("fit", flag).stdout for flag in ("-h", "--help"))
    assert 5 < len(re.findall(r"^  -", short, re.MULTILINE)) < 16
    assert "--model" in short
    for group in ("reading", "glm", "factors", "bayes", "asking"):
        assert all(f"--{key.replace('_', '-')}" in whole for key in GROUPS[group][1])
    assert "--error mack|murphy" in whole
    assert not re.search(r"<str>|\bTEXT\b", whole)
