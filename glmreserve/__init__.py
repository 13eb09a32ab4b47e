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
    from .distribution import Distribution
    from .fit import Fit, Model
    from .glm.model import GLM
    from .glm.results import GLMFit
    from .io.read import read_triangle
    from .io.samples import load_sample
    from .triangle import Triangle
    from .validation.compare import compare

__version__ = "0.1.0"

__all__ = [
    "GLM",
    "Benktander",
    "BornhuetterFerguson",
    "CapeCod",
    "ChainLadder",
    "Distribution",
    "ExpectedLossRatio",
    "Fit",
    "GLMFit",
    "LondonChainLadder",
    "Mack",
    "Model",
    "Munich",
    "ReserveError",
    "ReserveWarning",
    "Tail",
    "Triangle",
    "bayes",
    "compare",
    "load_sample",
    "read_triangle",
]

_HOMES = {
    "Benktander": ".classical.exposure",
    "BornhuetterFerguson": ".classical.exposure",
    "CapeCod": ".classical.exposure",
    "ChainLadder": ".classical.chain_ladder",
    "Distribution": ".distribution",
    "ExpectedLossRatio": ".classical.exposure",
    "Fit": ".fit",
    "GLM": ".glm.model",
    "GLMFit": ".glm.results",
    "LondonChainLadder": ".classical.london",
    "Mack": ".classical.mack",
    "Model": ".fit",
    "Munich": ".classical.munich",
    "Tail": ".classical.tail",
    "Triangle": ".triangle",
    "compare": ".validation.compare",
    "load_sample": ".io.samples",
    "read_triangle": ".io.read",
}


def __getattr__(name: str) -> object:
    if name == "bayes":
        return import_module(".bayes", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'glmreserve' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
