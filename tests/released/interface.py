#!/usr/bin/env python3
"""Hold the installed glmreserve to every recorded release.

    python interface.py            check; prints what is broken, and exits 1 if anything is
    python interface.py COMMIT     record the installed version as COMMIT.json

A record has each public name, parameter, attribute, flag, model name, table column and JSON key, and
some reserves. Additions pass. Simulated values are not recorded: a seed's draws may change between releases.
"""

import contextlib
import inspect
import io
import json
import math
import os
import re
import sys
import warnings
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd

import glmreserve as gr

warnings.simplefilter("ignore")
HERE = Path(__file__).parent
COMMANDS = {
    "fit": "fit raa --details --cash-flows --discount 0.03 --margin-level 0.75 --booked 60000 "
    "--one-year --sims 200",
    "bootstrap": "bootstrap raa --sims 200",
    "compare": "compare raa -m odp,mack --holdout --densities --sims 200",
    "reproduce": "reproduce yao",
}


@dataclass(frozen=True, repr=False)
class UsersOwn(gr.Model):
    """A model written as the released manual shows."""

    name = "average"

    def _fit(self, triangle):
        means = triangle.to_wide(cumulative=False).mean().to_numpy()
        return gr.Fit(self, triangle, np.tile(means, (len(triangle.origins), 1)))


def command(line):
    """Run a command in this process, and return what it prints."""
    (script,) = entry_points(group="console_scripts", name="glmreserve")
    out, sys.argv = io.StringIO(), ["glmreserve", *line.split()]
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        script.load()()
    return out.getvalue()


def parameters(path, function):
    with contextlib.suppress(TypeError, ValueError):
        for place, p in enumerate(inspect.signature(function).parameters.values()):
            if not p.name.startswith("_"):
                yield f"{path}({p.name})"
                if p.kind is p.POSITIONAL_OR_KEYWORD:
                    yield f"{path}({p.name} at {place})"
                if p.default is not p.empty:
                    yield f"{path}({p.name} is optional)"


def members(path, thing):
    for name in dir(thing):
        if not name.startswith("_"):
            yield f"{path}.{name}"
            with contextlib.suppress(gr.ReserveError):
                member = getattr(thing, name)
                if inspect.ismethod(member):
                    yield from parameters(f"{path}.{name}", member)
                elif isinstance(member, pd.DataFrame) and len(member.columns) < 30:
                    yield from (f"{path}.{name}[{c}]" for c in member.columns)


def keys(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}/{key}"
            yield from keys(f"{path}/{key}", inner)
    elif isinstance(value, list) and value:
        yield from keys(path, value[0])


def survey():
    raa, ctp, b = gr.load_sample("raa"), gr.load_sample("apra_ctp"), gr.bayes
    pair = gr.load_sample("quarg_mack_paid"), gr.load_sample("quarg_mack_incurred")
    models = [
        *(gr.GLM(family=family) for family in ("odp", "gamma", "normal", "lognormal")),
        gr.GLM("C(origin) + dev + np.log(dev)", tail_periods=5),
        gr.GLM(family="tweedie", power=1.5),
        gr.ChainLadder(),
        gr.Mack(),
        gr.Mack(last=5, tail="exponential"),
        gr.LondonChainLadder(),
        gr.CapeCod(),
        gr.ExpectedLossRatio(0.7),
        gr.BornhuetterFerguson(0.7),
        gr.Benktander(0.7),
        b.HalfNormal(shape=45),
        b.GammaGamma(),
        b.Yao(),
        UsersOwn(),
    ]
    exact = {f"{n} {type(m).__name__} {m.name}": m.fit(ctp) for n, m in enumerate(models)}
    sampled = {m.name: m.fit(raa) for m in (b.ODP(), b.BornhuetterFerguson(0.71), b.Drift())}
    sampled["shifted-lognormal"] = b.ShiftedLogNormal().fit(gr.load_sample("brown"))
    fit, books = gr.GLM().fit(raa), {"a": raa, "b": ctp}
    drawn = fit.simulate(200, seed=1, cash_flows=True, discount=0.03)
    objects = (
        exact
        | sampled
        | {
            "munich": gr.Munich().fit(*pair),
            "triangle": raa,
            "distribution": drawn,
            "density": gr.kde(drawn),
            "one year": gr.Mack().fit(raa).one_year(200, seed=1),
            "validation": gr.validate(fit, sims=200, models=["mack"]),
            "portfolio": gr.portfolio(books, sims=200, workers=1),
            "backtest": gr.backtest(
                {"raa": raa}, ["odp"], valuation_date="1987-12-31", sims=200, workers=1
            ),
        }
    )
    tables = {
        "summary": fit.summary(),
        "prediction_error": fit.prediction_error(),
        "cash_flows": fit.cash_flows(0.03),
        "discounted": fit.discounted(0.03),
        "residuals": fit.residuals(),
        "error_study": fit.error_study(drawn),
        "draws": drawn.summary(),
        "to_long": raa.to_long(),
        "compare": gr.compare(raa, ["odp"]),
        "holdout": gr.holdout(raa, ["odp"], sims=200),
        "backtest": objects["backtest"].summary(),
    }
    names = set()
    for module in gr, b:
        for name in module.__all__:
            names |= {
                f"{module.__name__}.{name}",
                *parameters(f"{module.__name__}.{name}", getattr(module, name)),
            }
    for path, thing in objects.items():
        names |= set(members(path, thing))
    names |= {f"{path}[{column}]" for path, table in tables.items() for column in table.columns}
    names |= {f"--model {name}" for name in gr.compare(ctp, loss_ratio=0.7, power=1.5).index}
    names |= set(keys("report", json.loads(objects["validation"].to_json())))
    for name, line in COMMANDS.items():
        names |= set(keys(name, json.loads(command(f"{line} --format json"))))
    values = {path: [f.reserve, f.se or 0.0] for path, f in exact.items()}
    return names, values


def flags():
    """Each command's flags, as --help shows them."""
    os.environ["COLUMNS"] = os.environ["TERMINAL_WIDTH"] = "400"
    for name in ["report", "fit", "bootstrap", "compare", "backtest", "portfolio", "reproduce"]:
        yield from (
            f"{name} {flag}"
            for flag in re.findall(r"(?<![\w-])--?[a-z][a-z-]*", command(f"{name} --help"))
        )


def main(commit=None):
    names = set(flags())
    more, values = survey()
    names |= more
    if commit:
        (HERE / f"{commit}.json").write_text(
            json.dumps({"names": sorted(names), "values": values}, indent=0)
        )
        return 0
    broken, count = [], 0
    for path in sorted(HERE.glob("*.json")):
        record = json.loads(path.read_text())
        count += len(record["names"])
        broken += [f"gone: {name}" for name in record["names"] if name not in names]
        broken += [
            f"changed: {name} {was} is now {values[name]}"
            for name, was in record["values"].items()
            if not all(
                math.isclose(x, y, rel_tol=1e-6) for x, y in zip(was, values[name], strict=False)
            )
        ]
    print(*broken, f"{len(broken)} of {count} released names are broken", sep="\n")
    return bool(broken) or not count


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
