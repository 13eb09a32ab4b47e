"""Time and memory of formulas and comparisons on large monthly triangles.

From 120 × 120 to 240 × 240 the cells grow fourfold, so work that is in step with them has a growth
near 4. Times are of the processor, in one process. Memory is the peak of a new interpreter at
240 × 240, imports included.
"""

from __future__ import annotations

import time
import warnings

import pandas as pd
from common import machine, peak_megabytes, triangle

import glmreserve as gr

SIZES = (120, 240, 312)
WORK = {
    "default, with details": "gr.GLM().fit(tri).details()",
    "exclusion and weights": "gr.GLM(exclude=[(3, 4)], weights='1 / dev').fit(tri).details()",
    "Hoerl curve": "gr.GLM('C(origin) + dev + np.log(dev)').fit(tri).details()",
    "gamma": "gr.GLM(family='gamma').fit(tri).details()",
    "lognormal": "gr.GLM(family='lognormal').fit(tri).details()",
    "compare, every model": "gr.compare(tri)",
}


def seconds(code: str, size: int) -> float:
    names = {"gr": gr, "tri": triangle(size)}
    start = time.process_time()
    eval(code, names)
    return time.process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore", gr.ReserveWarning)
    rows = {}
    for label, code in WORK.items():
        seconds(code, 10)  # for the imports
        times = {f"{size} s": seconds(code, size) for size in SIZES}
        memory = peak_megabytes(f"tri = triangle(240); {code}")
        rows[label] = {**times, "growth": times["240 s"] / times["120 s"], "240 MB": round(memory)}
    print(machine())
    print(pd.DataFrame(rows).T.round(2).to_string())
