"""What every model is: a frozen dataclass of settings that turns a `Triangle` into a `Fit`."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, Generic, TypeVar

import numpy as np

from ._settings import check_triangle
from .fit import Fit
from .triangle import Triangle

FitType = TypeVar("FitType", bound=Fit, covariant=True)


class Model(ABC, Generic[FitType]):
    """A reserving method with its settings. It holds no data."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The model's name on the command line."""

    def fit(self, triangle: Triangle) -> FitType:
        """Fit the model.

        Parameters
        ----------
        triangle : Triangle
            The data, which are left unchanged.

        Returns
        -------
        Fit
        """
        check_triangle("fit", triangle)
        with np.errstate(all="ignore"):  # Fit refuses a result that is not finite
            return self._fit(triangle)

    @abstractmethod
    def _fit(self, triangle: Triangle) -> FitType: ...

    def _fit_with(self, triangle: Triangle, incurred: Triangle | None) -> Fit:
        """Fit, where the incurred triangle may be at hand too."""
        return self.fit(triangle)

    @classmethod
    def _needed(cls, **fixed: str) -> set[str]:
        """What the model cannot do without, besides settings that have no default."""
        return set()

    @classmethod
    def _unused(cls, **fixed: str) -> set[str]:
        """The settings that mean nothing once the model's name has `fixed` others."""
        return set()

    def _label(self) -> str:
        """The name, with the settings that it does not imply."""
        changed = re.sub(rf"\w+='{self.name}'(, )?", "", repr(self).partition("(")[2][:-1])
        return f"{self.name}({changed.rstrip(', ')})" if changed else self.name

    def __repr__(self) -> str:
        return settings_repr(self)


def settings_repr(settings: Any) -> str:
    """Write a dataclass as the call that makes it, leaving out what is at its default."""
    changed = [
        f"{field.name}={getattr(settings, field.name)!r}"
        for field in sorted(fields(settings), key=lambda field: field.kw_only is True)
        if repr(getattr(settings, field.name)) != repr(field.default)
    ]
    return f"{type(settings).__name__}({', '.join(changed)})"
