"""How often each check raises a caution or fails on triangles simulated from the model itself."""

from __future__ import annotations

import sys
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import glmreserve as gr

TESTS = Path(__file__).parents[1] / "tests"


def verdicts(model: gr.Model, seed: int) -> pd.Series:
    sys.path += [str(TESTS), str(TESTS / "validation")]  # the tests own the two simulators
    from test_checks import from_mack, from_odp

    from glmreserve.errors import quiet

    with quiet():
        fit = model.fit({"odp": from_odp, "mack": from_mack}[model.name](seed))
        return gr.validate(fit, sims=2000, seed=seed).checks["verdict"]


if __name__ == "__main__":
    for model in (gr.GLM(), gr.Mack()):
        found = pd.DataFrame(Parallel(-1)(delayed(verdicts)(model, seed) for seed in range(1000)))
        rates = {kind: (found == kind).mean() for kind in ("caution", "fail", "not testable")}
        print(model.name, pd.DataFrame(rates).to_string(float_format="{:.1%}".format), sep="\n")
