"""The published triangles that come with the package."""

from __future__ import annotations

from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import pandas as pd

from ..errors import ReserveError, listed
from ..triangle.triangle import Triangle

# name: (cumulative, basis)
SAMPLES = {
    "apra_ctp": (True, None),
    "brown": (False, None),
    "merz_wuthrich": (True, "paid"),
    "quarg_mack_incurred": (True, "incurred"),
    "quarg_mack_paid": (True, "paid"),
    "raa": (True, None),
    "taylor_ashe": (True, "paid"),
}


def data_path(name: str) -> Path:
    """Find a file of ``data/``: inside the installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    inside = package / "data" / name
    return inside if inside.exists() else package.parent / "data" / name


def load_sample(name: str) -> Triangle:
    """Load a published triangle.

    Parameters
    ----------
    name : str
        One of apra_ctp, brown, merz_wuthrich, quarg_mack_incurred, quarg_mack_paid, raa and
        taylor_ashe.

    Returns
    -------
    Triangle
    """
    if name not in SAMPLES:
        raise ReserveError(f"There is no sample {name!r}. Choose from {listed(SAMPLES, 10)}.")
    cumulative, basis = SAMPLES[name]
    path = data_path(f"{name}.csv")
    table = pd.read_csv(path, index_col="origin")
    premium = table.pop("premium") if "premium" in table else None
    triangle = Triangle.from_wide(table, cumulative=cumulative, exposure=premium, basis=basis)
    return replace(
        triangle,
        source={
            "name": name,
            "form": "cumulative" if cumulative else "incremental",
            "sha256": sha256(path.read_bytes()).hexdigest(),
        },
    )
