"""The drift model's priors. ``benchmarks/drift_priors.py`` derives those in `PRIORS`.

The constants are judgements. docs/drift.md says where each came from.
"""

from __future__ import annotations

from dataclasses import dataclass

ANCHORS = (0.02, 0.15, 0.6, 2.0)  # equally likely, as multiples of the expected ultimate
TREND = 0.05  # the s.d. of γ, a year: that of Meyers' changing-settlement-rate model
SCALE_SPREAD = 0.7  # the s.d. of the logarithms of `pattern`, `walk` and `shock` among books
MEMORY = 0.5  # the correlation of μ's departures from the envelope, a year apart
FLOOR = 3e-4  # the least σ for a year of development, as a share of the ultimate
NEGLIGIBLE = 0.002  # a share of the ultimate that keeps scales above zero
FALLING = 0.1  # an unlabelled triangle with a larger share of falling steps is taken as incurred

CLAIM_RATE = 0.005  # large claims in a year of development, for an origin year of average size
CLAIM_YEARS = 9  # a longer triangle has as many for each origin, spread over its ages
CLAIM_MEDIAN = 2.0  # as a multiple of the triangle's own typical claim
CLAIM_SPREAD = 1.0  # the s.d. of the logarithm of a large claim

PAYOUT = 0.7  # the mean of α and of ρ, as multiples of the book's own payout ratio
PAYOUT_SPREAD = 0.4  # their s.d., in the same unit
CASE_SPREAD = 0.1  # the s.d. of β, a year; its mean is zero
SLOPE_MEMORY = 0.9  # the correlation of α, of ρ and of β, a year apart


@dataclass(frozen=True)
class Priors:
    """Six figures from industry data. None of them says in which direction anything drifts."""

    mean: float  # the typical μ, as a multiple of the envelope
    pattern: float  # the typical s.d. of μ about that, in the same unit
    walk: float  # the typical s.d. of a year's step in the calendar walk
    shock: float  # the typical s.d. of a year's shock, in units of σ
    decay: float  # the typical change in log σ from the first step to the last
    roughness: float  # the s.d. of each log σ about its smooth curve


PRIORS = {
    "paid": Priors(0.95, 0.2, 0.0612, 0.0522, -3.08, 0.71),
    "incurred": Priors(0.5, 0.5, 0.194, 0.154, -2.98, 0.598),
    "joint paid": Priors(0.3, 0.3, 0.0612, 0.1, -3.08, 0.5),
    "joint incurred": Priors(0.5, 0.5, 0.194, 0.154, -2.98, 0.5),
}
