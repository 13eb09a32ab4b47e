"""Bayesian reserving models that are conjugate or sampled exactly, and so answer at once."""

from .bf import BornhuetterFerguson
from .drift.model import Drift
from .gamma_gamma import GammaGamma
from .half_normal import HalfNormal
from .odp import ODP
from .shifted_lognormal import ShiftedLogNormal
from .yao import Yao
from .yao_priors import ConjugatePrior, IndependentPrior

__all__ = [
    "ODP",
    "BornhuetterFerguson",
    "ConjugatePrior",
    "Drift",
    "GammaGamma",
    "HalfNormal",
    "IndependentPrior",
    "ShiftedLogNormal",
    "Yao",
]
