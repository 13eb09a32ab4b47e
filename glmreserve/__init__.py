"""Claims reserving: formula GLMs, a fast bootstrap, classical and Bayesian models, validation.

The public names are listed in ``__init__.pyi``. They load on first use, so that
``import glmreserve`` and ``glmreserve --help`` are instant.
"""

import sys
from importlib import import_module
from types import ModuleType

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Package(ModuleType):
    """Keeps `portfolio` and `review` functions when the folders of those names are imported."""

    def __setattr__(self, name: str, value: object) -> None:
        if not (isinstance(value, ModuleType) and name in ("portfolio", "review")):
            super().__setattr__(name, value)

    def __reduce__(self) -> tuple[object, ...]:
        return import_module, (self.__name__,)  # as joblib and Dask send an ordinary module


sys.modules[__name__].__class__ = _Package
