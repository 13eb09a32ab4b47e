"""The drift model's priors. docs/drift.md says where each came from.

``benchmarks/drift_priors.py`` sets those in `PRIORS` beside the ones that fit industry data best.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

ANCHORS = (0.02, 0.15, 0.6, 2.0)  # equally likely, as multiples of the expected ultimate
TREND = 0.05  # the s.d. of γ, a year: that of Meyers' changing-settlement-rate model
SCALE_SPREAD = 0.7  # the s.d. of the logarithms of `pattern`, `walk` and `shock` among books
UNREST = 0.4  # the s.d. of the logarithm of the future's volatility, against the past's
MEMORY = 0.5  # the correlation of μ's departures from the envelope, a year apart
FLOOR = 3e-4  # the least σ for a year of development, as a share of the ultimate
NEGLIGIBLE = 0.002  # a share of the ultimate that keeps scales above zero
FALLING = 0.1  # an unlabelled triangle with a larger share of falling steps is taken as incurred

CLAIM_RATE = 0.005  # large claims in a year of development, for an origin year of average size
CLAIM_YEARS = 9  # a longer triangle has as many for each origin, spread over its ages
CLAIM_SIZE = 4.0  # their mean, as a multiple of the triangle's own typical claim

PAYOUT = 0.7  # the mean of α and of ρ, as multiples of the book's own payout ratio
PAYOUT_SPREAD = 0.4  # their s.d., in the same unit
CASE_SPREAD = 0.1  # the s.d. of β, a year; its mean is zero
SLOPE_MEMORY = 0.9  # the correlation of α, of ρ and of β, a year apart


@dataclass(frozen=True)
class Priors:
    """Seven figures for one equation. None of them says in which direction anything drifts."""

    mean: float  # the mean of κ, which is μ as a multiple of the envelope
    mean_spread: float  # the s.d. of κ
    pattern: float  # the typical s.d. of each step's departure from κ
    walk: float  # the typical s.d. of a year's step in the calendar walk
    shock: float  # the typical s.d. of a diagonal's shock
    decay: float  # the typical change in log σ from the first step to the last
    roughness: float  # the s.d. of each log σ about its smooth curve


_PAID = Priors(
    mean=1.0, mean_spread=0.3, pattern=0.2, walk=0.06, shock=0.03, decay=-3.1, roughness=0.7
)
_INCURRED = Priors(
    mean=0.0, mean_spread=0.6, pattern=0.4, walk=0.12, shock=0.2, decay=-3.0, roughness=0.6
)
PRIORS = {
    "paid": _PAID,
    "incurred": _INCURRED,
    # The case reserves account for the rest of the payments.
    "joint paid": replace(_PAID, mean=1 - PAYOUT),
    "joint incurred": _INCURRED,
}
