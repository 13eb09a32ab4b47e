"""Mack's reserves and errors for chainladder-python's ``clrd``, from a DataFrame, in both tools.

Needs the benchmark extra. The data are Schedule P's accident years 1988-1997.
"""

from __future__ import annotations

import warnings
from pathlib import Path

import chainladder as cl
import pandas as pd
from common import best, machine

import glmreserve as gr

KEYS = ["GRNAME", "LOB"]
CELL = ["AccidentYear", "DevelopmentYear"]


def theirs(frame: pd.DataFrame) -> object:
    triangles = cl.Triangle(frame, *CELL, index=KEYS, columns=["CumPaidLoss"], cumulative=True)
    fit = cl.MackChainladder().fit(triangles)
    return fit.ibnr_, fit.total_mack_std_err_


def ours(frame: pd.DataFrame) -> pd.DataFrame:
    columns = {"origin": CELL[0], "dev": CELL[1], "value": "CumPaidLoss"}
    return gr.portfolio(frame, KEYS, "mack", sims=0, cumulative=True, **columns).table


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    rows = pd.read_csv(Path(cl.__file__).parent / "utils" / "data" / "clrd.csv")
    # A few companies share a name, and chainladder-python adds them up.
    frame = rows.groupby([*KEYS, *CELL], as_index=False)["CumPaidLoss"].sum()
    peer, own = best(lambda: theirs(frame)), best(lambda: ours(frame))
    print(
        f"Mack, {len(ours(frame)) - 1} triangles: {own:.3f} s; chainladder {cl.__version__}: "
        f"{peer:.3f} s; ratio {own / peer:.2f}"
    )
