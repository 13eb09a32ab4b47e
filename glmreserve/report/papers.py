"""Recompute the source papers' tables through the public interface.

The published figures and their tolerances are in ``data/papers``. Where a paper is known to be
wrong, the file also has the corrected figure, and the computed one is held to that.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import glmreserve as gr

from ..core.result import Result
from ..errors import ReserveError, listed
from ..io.samples import data_path

Computed = dict[str, pd.DataFrame]  # by the table's name; rows and columns as in the data file
_SIMS = 400_000


def _square(fit: gr.Fit) -> pd.DataFrame:
    return fit.completed().join(fit.summary()["reserve"], how="right")


def _fauzi() -> Computed:
    triangle = gr.load_sample("apra_ctp")
    simple, bayesian = gr.ChainLadder(alpha=0).fit(triangle), gr.bayes.HalfNormal().fit(triangle)
    return {
        "Text": gr.ChainLadder().fit(triangle).summary(),
        "Figure 2": _square(simple),
        "Figure 2 factors": simple.steps,
        "Figure 3": _square(bayesian),
        "Figure 3 factors": bayesian.steps,
    }


def _piwcewicz() -> Computed:
    triangle, dispersion = gr.load_sample("raa"), 1086.76
    assert triangle.exposure is not None
    chain_ladder = gr.ChainLadder().fit(triangle)
    premium = np.append(triangle.exposure, triangle.exposure.sum())
    bf = gr.bayes.BornhuetterFerguson(0.71, dispersion=dispersion).fit(triangle)
    tables = {
        "Table 3.1": chain_ladder.summary().assign(loss_ratio=lambda t: t["ultimate"] / premium),
        "Table 3.1 factors": chain_ladder.steps,
        "Table 3.2 loss ratios": bf.loss_ratios,
    }
    for name, fit in (("ODP", gr.bayes.ODP(dispersion).fit(triangle)), ("BF", bf)):
        drawn = fit.simulate(_SIMS, seed=1).summary()
        tables[f"Table 3.2 {name}"] = drawn.assign(cv=drawn["sd"] / drawn["mean"])
    return tables


def _sakthivel() -> Computed:
    triangle = gr.load_sample("raa")
    plain, tailed = gr.ChainLadder().fit(triangle), gr.ChainLadder(tail=1.005).fit(triangle)
    densities = {
        name: gr.kde(fit.summary()["ultimate"].iloc[:-1])
        for name, fit in (("without tail", plain), ("with tail", tailed))
    }
    moments = {name: {"mean": each.mean, "sd": each.sd} for name, each in densities.items()}
    return {
        "Table 2": tailed.steps,
        "Table 3": tailed.summary(),
        "Table 4": plain.completed(),
        "Table 5": pd.DataFrame(moments).T,
    }


def _sert() -> Computed:
    triangle = gr.load_sample("brown")
    signed, bayesian = gr.GLM().fit(triangle), gr.bayes.ShiftedLogNormal().fit(triangle)
    reserves = {
        "stochastic": signed.summary()["reserve"],
        "bayesian": bayesian.summary()["reserve"],
    }
    return {
        "Table 4.2": triangle.to_wide(),
        "Table 4.3": signed.summary(),
        "Table 5.1": pd.DataFrame(reserves),
    }


def _yao() -> Computed:
    conjugate = [
        gr.bayes.ConjugatePrior(mean=0, weight=1, dof=dof, scale=0.001) for dof in (0.001, 1.001)
    ]
    priors: list[Any] = ["known", "vague", *conjugate]
    triangle = gr.load_sample("taylor_ashe")
    fits = {f"prior {k}": gr.bayes.Yao(prior).fit(triangle) for k, prior in enumerate(priors, 1)}
    return {
        "Factor variances": pd.DataFrame(
            {k: fit.posterior["factor_se"] ** 2 for k, fit in fits.items()}
        ),
        "Errors by formula": fits["prior 1"].error_comparison(),
        "Errors by prior": pd.DataFrame({k: fit.summary()["se"] for k, fit in fits.items()}),
    }


PAPERS: dict[str, Callable[[], Computed]] = {
    "fauzi": _fauzi,
    "piwcewicz": _piwcewicz,
    "sakthivel": _sakthivel,
    "sert": _sert,
    "yao": _yao,
}


def reproduce(paper: str | None = None) -> Result:
    """Return published beside computed figures, and a line for each of the papers' errors."""
    names = [name for name in PAPERS if paper is None or paper.lower().startswith(name)]
    if not names:
        raise ReserveError(f"There is no paper {paper!r}. Choose from {listed(PAPERS)}.")
    rows, errors = [], []
    for name in names:
        published = json.loads(data_path(f"papers/{name}.json").read_text("utf-8"))
        computed = {k: t.rename(index=str, columns=str) for k, t in PAPERS[name]().items()}
        errors += [f"{name}: {error}" for error in published["errors"]]
        for entry in published["figures"]:
            for row, printed in entry["published"].items():
                ours = float(computed[entry["table"]].loc[row, entry["column"]])
                corrected = entry.get("corrected", {}).get(row)
                target = printed if corrected is None else corrected
                tolerance = entry.get("absolute", 0) + entry.get("relative", 0) * abs(target)
                status = "ok" if corrected is None else "known error"
                status = status if abs(ours - target) <= tolerance * (1 + 1e-9) else "DIFFERS"
                gap = float(f"{ours - printed:.4g}")
                rows.append(
                    [
                        name,
                        entry["table"],
                        entry["column"],
                        row,
                        printed,
                        ours,
                        gap,
                        corrected,
                        tolerance,
                        status,
                    ]
                )
    keys = ["paper", "table", "column", "row"]
    figures = ["published", "computed", "difference", "corrected", "tolerance"]
    table = pd.DataFrame(rows, columns=[*keys, *figures, "status"])
    table = table.astype(dict.fromkeys(figures, float)).set_index(keys)
    failed = (table["status"] == "DIFFERS").sum()
    # Each figure has its own scale, so they cannot share a number of decimals.
    written = table[figures].map(lambda x: f"{x:z,.9g}", na_action="ignore")
    return Result(
        "The source papers",
        {"Figures": table},
        remarks=[*errors, f"{len(table):,} figures, {failed} beyond their tolerance."],
        brief={"Figures": table.assign(**written)},
    )
