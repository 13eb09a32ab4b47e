"""What every model is: a frozen dataclass of settings that turns data into a `Fit`."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from ..errors import ReserveError, quiet
from ..simulation.blas import one_blas_thread
from ..triangle.book import Book, Data, main_triangle
from ..triangle.triangle import Triangle
from .fit import Fit
from .settings import settings_repr

FitType = TypeVar("FitType", bound=Fit, covariant=True)


class Estimate(NamedTuple):
    """One triangle's total reserve, as `Model.estimates` gives it."""

    reserve: float
    se: float | None
    warnings: tuple[str, ...]  # as a fit's, so with the triangle's own


class Model(ABC, Generic[FitType]):
    """A reserving method with its settings. It holds no data."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The model's name on the command line."""

    def fit(self, triangle: Data) -> FitType:
        """Fit the model.

        Parameters
        ----------
        triangle : Triangle or Book
            The data, which are left unchanged. A model of one triangle takes a book's paid
            triangle, or its only one.

        Returns
        -------
        Fit
        """
        main = main_triangle(triangle)
        with one_blas_thread(), np.errstate(all="ignore"):  # Fit refuses what is not finite
            if not isinstance(triangle, Book):
                return self._fit(main)
            fit = self._fit_book(triangle)
        fit.book = triangle
        return fit

    @abstractmethod
    def _fit(self, triangle: Triangle) -> FitType:
        """Fit one triangle. Every model has this hook."""

    def _fit_book(self, book: Book) -> FitType:
        """Fit a book. A model that learns from several triangles overrides this hook."""
        return self._fit(main_triangle(book))

    def estimates(self, triangles: Sequence[Triangle]) -> list[Estimate | ReserveError]:
        """Return each triangle's total or its refusal. A model may work on many at once."""
        found: list[Estimate | ReserveError] = []
        for triangle in triangles:
            try:
                with quiet():
                    fit = self.fit(triangle)
                found.append(Estimate(fit.reserve, fit.se, fit.warnings))
            except ReserveError as error:
                found.append(error)
        return found

    @property
    def takes_stacks(self) -> bool:
        """Whether `estimates` works on many triangles at once, and so needs no workers."""
        return type(self).estimates is not Model.estimates

    def fit_basis(self, book: Book, basis: str) -> Fit:
        """Forecast one of a book's triangles. A model that learns from several overrides this."""
        return self.fit(book.triangles[basis])

    def mack_settings(self, triangle: Triangle) -> dict[str, Any]:
        """Return the settings that give Mack's model this one's selections, for one-year risk."""
        return {}

    @property
    def reads_book(self) -> bool:
        """Whether the model learns from paid and incurred together."""
        return type(self)._fit_book is not Model._fit_book  # noqa: SLF001

    def for_cut(self, whole: Triangle, cut: Triangle) -> Self:
        """Return the same model for a `cut` triangle, without what it says of the cells lost."""
        settings: Any = self
        changes = {
            field.name: field.metadata["cut"](getattr(self, field.name), whole, cut)
            for field in (fields(settings) if is_dataclass(settings) else ())
            if "cut" in field.metadata
        }
        return cast("Self", replace(settings, **changes)) if changes else self

    @classmethod
    def needed_settings(cls, **fixed: str) -> set[str]:
        """What the model cannot do without, besides settings that have no default."""
        return set()

    @classmethod
    def unused_settings(cls, **fixed: str) -> set[str]:
        """The settings that mean nothing once the model's name has `fixed` others."""
        return set()

    def full_name(self) -> str:
        """The name, with the settings that it does not imply."""
        changed = re.sub(rf"\w+='{self.name}'(, )?", "", repr(self).partition("(")[2][:-1])
        return f"{self.name}({changed.rstrip(', ')})" if changed else self.name

    def __repr__(self) -> str:
        return settings_repr(self)
