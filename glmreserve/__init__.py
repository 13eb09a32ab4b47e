"""Claims reserving: formula GLMs, a fast bootstrap, classical and Bayesian models, validation.

Names load on first use, so that ``import glmreserve`` and ``glmreserve --help`` are instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import ReserveError, ReserveWarning

if TYPE_CHECKING:
    from . import bayes
    from .distribution import Distribution
    from .fit import Fit, Model
    from .glm.model import GLM
    from .glm.results import GLMFit
    from .io.read import read_triangle
    from .io.samples import load_sample
    from .triangle import Triangle

__version__ = "0.1.0"

__all__ = [
    "GLM",
    "Distribution",
    "Fit",
    "GLMFit",
    "Model",
    "ReserveError",
    "ReserveWarning",
    "Triangle",
    "bayes",
    "load_sample",
    "read_triangle",
]

_HOMES = {
    "Distribution": ".distribution",
    "Fit": ".fit",
    "GLM": ".glm.model",
    "GLMFit": ".glm.results",
    "Model": ".fit",
    "Triangle": ".triangle",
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
