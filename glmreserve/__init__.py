"""Claims reserving: formula GLMs, a fast bootstrap, classical and Bayesian models, validation.

Names load on first use, so that ``import glmreserve`` and ``glmreserve --help`` are instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import ReserveError, ReserveWarning

if TYPE_CHECKING:
    from . import bayes
    from .classical.chain_ladder import ChainLadder
    from .classical.exposure import Benktander, BornhuetterFerguson, CapeCod, ExpectedLossRatio
    from .classical.london import LondonChainLadder
    from .classical.mack import Mack
    from .classical.munich import Munich
    from .classical.tail import Tail
    from .discount import Discount
    from .distribution import Distribution
    from .fit import Fit
    from .glm.model import GLM
    from .io.read import read_triangle
    from .io.samples import load_sample
    from .model import Model
    from .triangle import Triangle
    from .validation.backtest import backtest
    from .validation.compare import compare
    from .validation.density import kde
    from .validation.distance import compare_densities
    from .validation.holdout import holdout
    from .validation.portfolio import portfolio
    from .validation.validate import validate

__version__ = "0.1.0"

__all__ = [
    "GLM",
    "Benktander",
    "BornhuetterFerguson",
    "CapeCod",
    "ChainLadder",
    "Discount",
    "Distribution",
    "ExpectedLossRatio",
    "Fit",
    "LondonChainLadder",
    "Mack",
    "Model",
    "Munich",
    "ReserveError",
    "ReserveWarning",
    "Tail",
    "Triangle",
    "backtest",
    "bayes",
    "compare",
    "compare_densities",
    "holdout",
    "kde",
    "load_sample",
    "portfolio",
    "read_triangle",
    "validate",
]

_HOMES = {
    "Benktander": ".classical.exposure",
    "BornhuetterFerguson": ".classical.exposure",
    "CapeCod": ".classical.exposure",
    "ChainLadder": ".classical.chain_ladder",
    "Discount": ".discount",
    "Distribution": ".distribution",
    "ExpectedLossRatio": ".classical.exposure",
    "Fit": ".fit",
    "GLM": ".glm.model",
    "LondonChainLadder": ".classical.london",
    "Mack": ".classical.mack",
    "Model": ".model",
    "Munich": ".classical.munich",
    "Tail": ".classical.tail",
    "Triangle": ".triangle",
    "backtest": ".validation.backtest",
    "compare": ".validation.compare",
    "compare_densities": ".validation.distance",
    "holdout": ".validation.holdout",
    "kde": ".validation.density",
    "load_sample": ".io.samples",
    "portfolio": ".validation.portfolio",
    "read_triangle": ".io.read",
    "validate": ".validation.validate",
}


def __getattr__(name: str) -> object:
    if name == "bayes":
        return import_module(".bayes", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'glmreserve' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
