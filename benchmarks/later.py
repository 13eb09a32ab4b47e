"""The independent check: backtest the finished models on 184 books of 1998-2007.

No model or prior may be changed in response to these scores. Needs the schedule-p extra.
"""

from __future__ import annotations

import warnings

import pandas as pd
from calibration import show

import glmreserve as gr

if __name__ == "__main__":
    warnings.simplefilter("ignore", gr.ReserveWarning)
    for basis in ("paid", "incurred"):
        source = {"source": "schedule-p-later", "basis": basis}
        joint = gr.backtest(models={"joint drift": "drift"}, joint=True, **source)
        alone = gr.backtest(**source)
        about = gr.backtest(models=["chain-ladder", "cape-cod"], calibrated=True, **source)
        show(f"1998-2007, {basis}", pd.concat(x.summary() for x in (joint, alone, about)))
        show(f"Joint drift by line, {basis}", joint.summary(by_line=True))
