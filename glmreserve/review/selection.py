"""The selection: several methods' ultimates, weighted or overruled by origin, as one `Fit`.

    ultimate = Σ weight · the method's ultimate, or else the typed one
    unpaid = ultimate − paid        IBNR = ultimate − incurred

A method on paid claims brings its own future payments. What any other method, or a typed ultimate,
leaves unpaid is timed by the paid pattern: that of the first paid method or, without one, of the
chain ladder. IBNR is timed by the incurred pattern in the same way.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..core.fit import Fit
from ..core.model import Model
from ..core.tail import TailSetting
from ..errors import ReserveError, listed, quiet
from ..registry import needs_incurred
from ..simulation.distribution import with_total
from ..triangle.book import Book, main_triangle
from ..triangle.links import Links, increments, project
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Label
from .file import at

AMOUNTS = ["paid", "incurred", "case", "ibnr", "unpaid", "ultimate"]


@dataclass(frozen=True)
class Method:
    """A model, and what it is fitted to: "paid", "incurred" or "both"."""

    model: Model[Any]
    basis: str

    def fit(self, book: Book) -> Fit:
        """Fit the model to its part of a book."""
        takes_book = self.basis == "both" or needs_incurred(self.model)
        for needed in ("paid", "incurred") if takes_book else (self.basis,):
            if needed not in book.triangles:
                raise ReserveError(
                    f"It needs {needed} claims, and the data have only {listed(book.triangles)}. "
                    f"Change its basis, or remove it. If those amounts are in fact {needed}, write "
                    f'basis = "{needed}" beside the source.'
                )
        fit: Fit = self.model.fit(book if takes_book else book.triangles[self.basis])
        # A model of both triangles has a projection of each, under the triangle's name.
        return getattr(fit, self.basis) if takes_book and self.basis != "both" else fit


@dataclass(frozen=True)
class Rule:
    """Weights or typed ultimates for the `origins` named, for the `latest` ones, or for all."""

    weights: Mapping[str, float] = field(default_factory=dict)
    ultimates: Mapping[Label, float] = field(default_factory=dict)
    origins: tuple[Label, ...] | None = None
    latest: int | None = None
    reason: str = ""

    def covers(self, origins: tuple[Label, ...]) -> Array:
        """Return the mask of the origins that the rule is for."""
        if self.origins is not None:
            return np.array([origin in self.origins for origin in origins])
        return np.arange(len(origins)) >= len(origins) - (self.latest or len(origins))


@dataclass(frozen=True, repr=False)
class Selection(Model["SelectionFit"]):
    """Named methods, and the rules that choose among them. A later rule wins.

    The first paid method leads: the range leaves out the cells that it excludes, and takes any
    errors that its `tail` is given.
    """

    methods: Mapping[str, Method]
    rules: tuple[Rule, ...]
    tail: TailSetting = field(init=False)

    name = "selection"

    def __post_init__(self) -> None:
        object.__setattr__(self, "tail", vars(self._leading).get("tail"))

    @property
    def _leading(self) -> Model[Any]:
        paid = [method for method in self.methods.values() if method.basis != "incurred"]
        return next(iter(paid or self.methods.values())).model

    def mack_settings(self, triangle: Triangle) -> dict[str, Any]:
        """Return the leading method's selections."""
        return self._leading.mack_settings(triangle)

    def _fit(self, triangle: Triangle) -> SelectionFit:
        side = "incurred" if triangle.basis == "incurred" else "paid"
        return self._fit_book(Book(**{side: triangle}))

    def _fit_book(self, book: Book) -> SelectionFit:
        fits = {}
        for name, method in self.methods.items():
            with at(f"methods.{name}"), quiet():
                fits[name] = method.fit(book)
        return SelectionFit(self, book, fits)

    def for_cut(self, whole: Triangle, cut: Triangle) -> Self:
        """Return the same selection for a `cut` triangle."""
        methods = {
            name: Method(method.model.for_cut(whole, cut), method.basis)
            for name, method in self.methods.items()
        }
        return replace(self, methods=methods)

    def __repr__(self) -> str:
        return f"Selection({listed(self.methods, 20)})"


class SelectionFit(Fit):
    """The selected reserve: everything unpaid or, for a class without paid claims, the IBNR.

    Attributes
    ----------
    fits : dict of Fit
        Each method's own fit, by its name in the review file.
    ultimates, weights : DataFrame
        A row per origin and a column per method.
    typed : Series
        The typed ultimates, which overrule the weights; NaN where there is none.
    reasons : Series
        The reason of the rule that decides each origin.
    selected : ndarray
        The selected ultimates.
    """

    is_derived = True
    is_all_unpaid = True
    book: Book
    model: Selection

    def __init__(self, model: Selection, book: Book, fits: Mapping[str, Fit]) -> None:
        triangle = main_triangle(book)
        origins = pd.Index(triangle.origins, name="origin")
        self.book, self.fits = book, dict(fits)
        self.ultimates = pd.DataFrame(
            {name: fit.triangle.latest + fit.expected.sum(axis=1) for name, fit in fits.items()},
            origins,
        )
        weights = np.zeros(self.ultimates.shape)
        typed, reasons = np.full(len(origins), np.nan), np.full(len(origins), "", object)
        for rule in model.rules:
            rows = rule.covers(triangle.origins)
            typed[rows] = [rule.ultimates.get(origin, np.nan) for origin in origins[rows]]
            reasons[rows] = rule.reason
            if rule.weights:
                weights[rows] = [rule.weights.get(name, 0.0) for name in fits]
        if (undecided := np.isnan(typed) & ~weights.any(axis=1)).any():
            with at("select"):
                raise ReserveError(
                    f"No rule covers origin {triangle.grid.name_origins(undecided)}. Start with "
                    "a rule that has only weights, which serves every origin."
                )
        self.weights = pd.DataFrame(weights, origins, list(fits))
        self.typed, self.reasons = pd.Series(typed, origins), pd.Series(reasons, origins)
        self.is_typed = ~np.isnan(typed)
        blend = (weights * self.ultimates.to_numpy()).sum(axis=1)
        self.selected: Array = np.where(self.is_typed, typed, blend)
        super().__init__(model, triangle, self._future(triangle), None, self._warnings())

    @cached_property
    def sides(self) -> dict[str, Fit]:
        """The selected ultimates as the future of the "paid" and of the "incurred" triangle."""
        if self.book.paid is None or self.book.incurred is None:
            return {str(self.triangle.basis): self}
        with quiet():
            incurred = _Side(self.model, self.book.incurred, self._future(self.book.incurred))
        incurred.book, incurred.is_typed = self.book, self.is_typed
        return {"paid": self, "incurred": incurred}

    def _future(self, triangle: Triangle) -> Array:
        """The increments that take a triangle from its latest amounts to the selected ultimates."""
        own = {
            name: fit.expected
            for name, fit in self.fits.items()
            if fit.triangle.basis == triangle.basis
        }
        if own:
            pattern = next(iter(own.values()))
        else:
            pattern = increments(project(triangle, Links.of(triangle).factors))
        ages = len(triangle.ages)
        width = max(ages + 1, *(cells.shape[1] for cells in (pattern, *own.values())))
        future = np.zeros((len(triangle.origins), width))
        for name, cells in own.items():
            weights = np.where(self.is_typed, 0.0, self.weights[name])
            future[:, : cells.shape[1]] += weights[:, None] * cells
        rest = self.selected - triangle.latest - future.sum(axis=1)
        rest[np.abs(rest) <= 1e-13 * np.abs(self.selected)] = 0.0  # only rounding error
        future += rest[:, None] * _timing(triangle, pattern, width)
        return future if future[:, ages:].any() else future[:, :ages]

    def _warnings(self) -> list[str]:
        of_data = [note for each in self.book.triangles.values() for note in each.warnings]
        sources: dict[str, list[str]] = {}
        for name, fit in self.fits.items():
            for note in fit.warnings:
                if note not in of_data:
                    sources.setdefault(note, []).append(name)
        notes = [*of_data, *(f"Method {listed(names)}: {note}" for note, names in sources.items())]
        paid = self.book.paid
        if paid and (below := self.selected < paid.latest - 1e-9 * np.abs(paid.latest)).any():
            notes.append(
                f"The selected ultimate of origin {paid.grid.name_origins(below)} is below what "
                "is already paid, so recoveries are booked."
            )
        return notes

    @cached_property
    def table(self) -> pd.DataFrame:
        """The booked figures by origin and in total. Those that the data lack are NaN."""
        unknown = np.full(len(self.selected), np.nan)
        paid, incurred = (x.latest if x else unknown for x in (self.book.paid, self.book.incurred))
        columns = {
            "paid": paid,
            "incurred": incurred,
            "case": incurred - paid,
            "ibnr": self.selected - incurred,
            "unpaid": self.selected - paid,
            "ultimate": self.selected,
            "exposure": unknown if self.book.exposure is None else self.book.exposure,
        }
        totalled = {name: np.append(values, values.sum()) for name, values in columns.items()}
        table = pd.DataFrame(totalled, with_total(self.triangle.origins))
        table["loss_ratio"] = table["ultimate"] / table["exposure"].where(table["exposure"] > 0)
        return table.assign(reason=[*self.reasons, ""])

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the booked figures, each method's ultimates, and the weights.

        Returns
        -------
        dict of DataFrame
        """
        ultimates = self.ultimates.assign(selected=self.selected)
        ultimates = pd.concat([ultimates, ultimates.sum().to_frame().T]).set_axis(self.table.index)
        ultimates.attrs["amounts"] = list(ultimates)
        weights = self.weights.mask(self.typed.notna(), axis=0)
        weights = weights.assign(typed=self.typed, reason=self.reasons)
        weights.attrs.update(percents=list(self.weights), amounts=["typed"])
        return {"Selection": self.table, "Ultimates by method": ultimates, "Weights": weights}


class _Side(Fit):
    """The selection, seen from the incurred triangle."""

    is_derived = True


def _timing(triangle: Triangle, pattern: Array, width: int) -> Array:
    """Each origin's shares by future period, from a `pattern` of expected increments.

    An origin to which the pattern gives nothing follows all origins together, and where that is
    used up too, its amount falls in the period after the last age. Increments that largely cancel
    count by their size, since their shares would be wild.
    """
    ages = len(triangle.ages)
    cells = np.pad(pattern, ((0, 0), (0, width - pattern.shape[1])))
    overall = cells.sum(axis=0)
    overall[:ages] += np.nansum(triangle.increments, axis=0)
    overall = np.where(triangle.grid.widened(width).future, overall, 0.0)
    for fallback in (overall, np.arange(width) == ages):
        cells = np.where(cells.any(axis=1, keepdims=True), cells, fallback)
    net, gross = cells.sum(axis=1, keepdims=True), np.abs(cells).sum(axis=1, keepdims=True)
    cells = np.where(np.abs(net) < gross / 2, np.abs(cells), cells)
    shares: Array = cells / cells.sum(axis=1, keepdims=True)
    return shares
