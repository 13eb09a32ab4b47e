"""The drift model's priors. ``benchmarks/drift_priors.py`` derives those in `PRIORS`."""

from __future__ import annotations

from dataclasses import dataclass

ANCHORS = (0.02, 0.15, 0.6, 2.0)  # equally likely, as multiples of the expected ultimate
TREND = 0.05  # the s.d. of γ, a year: that of Meyers' changing-settlement-rate model
SCALE_SPREAD = 0.7  # the s.d. of the logarithms of `walk` and `shock` among books
FLOOR = 3e-4  # the least σ for a year of development, as a share of the ultimate
LONGEST_TAIL = 0.6  # the s.d. of an origin's log growth beyond which the prior falls away
FALLING = 0.1  # an unlabelled triangle with a larger share of falling steps is taken as incurred


@dataclass(frozen=True)
class Priors:
    """Four figures from industry data. None of them says in which direction anything drifts."""

    walk: float  # the typical s.d. of a year's step in the calendar walk
    shock: float  # the typical s.d. of a year's shock, in units of σ
    decay: float  # the typical change in log σ from the first step to the last
    roughness: float  # the s.d. of each log σ about its smooth curve


PRIORS = {
    "paid": Priors(walk=0.0612, shock=0.0522, decay=-3.08, roughness=0.71),
    "incurred": Priors(walk=0.194, shock=0.154, decay=-2.98, roughness=0.598),
}
