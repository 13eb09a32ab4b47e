"""The actuary's selections: one mask of link ratios, typed factors and a tail."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..core.cut import NAMES_LINK_RATIOS
from ..core.exclusions import Exclusions, excluded
from ..core.model import FitType, Model
from ..core.tail import Tail, TailFit, TailSetting, as_tail, fit_tail, tail_for_cut
from ..errors import ReserveError, check_choice, check_count
from ..triangle.links import ORIGINS, Links, available, increments, project
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers
from .typed import BY_STEP_OR_LABEL, TAIL, tail_start, typed_factors

# What Mack's model has in common with other models of link ratios.
_SHARED = ("last", "drop_high", "drop_low", "exclude", "alpha", "factors", "tail", "sigma")


@dataclass(frozen=True, kw_only=True, repr=False)
class LinkModel(Model[FitType]):
    """A model that learns from selected link ratios. `ChainLadder` describes the settings."""

    last: int | None = None
    drop_high: int = 0
    drop_low: int = 0
    exclude: Exclusions = field(default=(), metadata=NAMES_LINK_RATIOS)

    def __post_init__(self) -> None:
        if self.last is not None:
            check_count("last", self.last, 1)
        for name in ("drop_high", "drop_low"):
            if not isinstance(getattr(self, name), bool):
                check_count(name, getattr(self, name))
        for setting in fields(self):
            if isinstance(given := getattr(self, setting.name), pd.Series):
                # As a mapping it prints in a line, and leaves models comparable.
                object.__setattr__(
                    self, setting.name, given.drop("Total", errors="ignore").to_dict()
                )

    def for_cut(self, whole: Triangle, cut: Triangle) -> Self:
        """Return the same model for a `cut` triangle, which may have no ratio left to drop."""
        model = super().for_cut(whole, cut)
        if model.trims and not model.extremes(Links.of(cut, model.candidates(cut))).any():
            return replace(model, drop_high=0, drop_low=0)
        return model

    def mack_settings(self, triangle: Triangle) -> dict[str, Any]:
        """The settings that give Mack's model this one's selections, for one-year risk."""
        return {
            each.name: getattr(self, each.name) for each in fields(self) if each.name in _SHARED
        }

    @property
    def trims(self) -> bool:
        """Whether the model drops link ratios for being high or low."""
        return bool(self.drop_high or self.drop_low)

    def candidates(self, triangle: Triangle) -> Array:
        """Return the mask of link ratios that are recent enough, and not excluded."""
        used = available(triangle) & self.recent(triangle)
        ends = np.hstack([np.zeros((len(used), 1), bool), available(triangle)])
        used &= ~excluded(triangle, self.exclude, ends, "cell at the end of a link ratio")[:, 1:]
        return used

    def recent(self, triangle: Triangle, diagonals_on: int = 0) -> Array:
        """Return the mask of link ratios that `last` allows, now or some diagonals from now."""
        if self.last is None:
            return np.ones((len(triangle.origins), len(triangle.ages) - 1), bool)
        mask: Array = triangle.grid.elapsed[:, 1:] > diagonals_on - self.last * triangle.grid.ratio
        return mask

    def extremes(self, links: Links) -> Array:
        """Return the mask of each step's highest and lowest ratios, where another would remain.

        They are ranked by growth against the size of the amount, so growth from zero is the highest
        and growth from below zero is high, as both are in their effect on the factor.
        """
        ranked = links.informative
        if links.alpha == 1:  # the other averages leave out a step from zero anyway
            ranked = ranked | (links.after != 0)
        direction = np.where(links.before.sum(axis=ORIGINS, keepdims=True) < 0, -1, 1)
        next_to_nothing = 1e-30 * np.abs(links.after).max(axis=ORIGINS, keepdims=True)
        size = np.where(links.informative, np.abs(links.before), next_to_nothing)
        growth = direction * (links.after - links.before) / np.where(ranked, size, np.nan)
        # Rounding breaks ties by origin, and not by the last digit of a division.
        rank = np.round(growth, 12).argsort(axis=ORIGINS, kind="stable").argsort(axis=ORIGINS)
        count = ranked.sum(axis=ORIGINS, keepdims=True)
        extreme = ranked & ((rank < int(self.drop_low)) | (rank >= count - int(self.drop_high)))
        mask: Array = extreme & (links.informative & ~extreme).any(axis=ORIGINS, keepdims=True)
        return mask

    def _links(self, triangle: Triangle, alpha: float = 1) -> Links:
        links = Links.of(triangle, self.candidates(triangle), alpha)
        if not self.trims:
            return links
        if not (dropped := self.extremes(links)).any():
            raise ReserveError(
                f"No step has more than {self.drop_high + self.drop_low} link ratios, so none "
                "can be dropped. Drop fewer, or keep more diagonals."
            )
        return links.trimmed(dropped)

    def _developed_by(self, whole: Triangle, cut: Triangle) -> float:
        """The share of the whole triangle's last age that is reached by the cut one's."""
        onward = float(self._links(whole).factors[len(cut.ages) - 1 :].prod())
        return 1 / onward if onward > 0 else 1.0


@dataclass(frozen=True)
class Development:
    """Selected factors: those of `links`, but for the `typed` ones, and then any tail."""

    links: Links
    factors: Array
    typed: Array | None = None
    tail: TailFit | None = None
    warnings: tuple[str, ...] = ()  # about the typed factors and the tail

    @cached_property
    def steps(self) -> Array:
        """The factors with the tail as one more step."""
        return np.append(self.factors, self.tail.factor) if self.tail else self.factors

    def spread(self, cells: Array) -> Array:
        """Share the last column of increments (origins, steps + 1, ...) over the tail's periods."""
        if self.tail is None:
            return cells
        shares = self.tail.shares.reshape(-1, *[1] * (cells.ndim - 2))
        return np.concatenate([cells[:, :-1], cells[:, -1:] * shares], axis=1)

    def expected(self) -> Array:
        """The future increments of the chain ladder."""
        path = project(self.links.triangle, self.steps, self.links.latest)
        return self.spread(increments(path, axis=-1))

    def check(self) -> list[str]:
        """Refuse a projection that lacks a factor, and return any warnings."""
        return [*self.links.check(self.factors, self.typed), *self.warnings]


@dataclass(frozen=True, kw_only=True, repr=False)
class FactorModel(LinkModel[FitType]):
    """A model built on development factors that the user may also type in or extend."""

    alpha: float = 1
    factors: Numbers | None = field(default=None, metadata=BY_STEP_OR_LABEL)
    tail: TailSetting = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("alpha", self.alpha, (0, 1, 2))
        as_tail(self._tail_setting())

    def for_cut(self, whole: Triangle, cut: Triangle) -> Self:
        """Return the same model for a `cut` triangle. Its tail takes in the ages that are lost."""
        model, tail = super().for_cut(whole, cut), self._tail_setting()
        if tail is None:
            return model
        return replace(model, tail=tail_for_cut(tail, whole, cut, self.develop(whole).factors))

    def develop(self, triangle: Triangle) -> Development:
        """Return the selected factors, and any tail."""
        links = self._links(triangle, self.alpha)
        given, notes = typed_factors(self.factors, links)
        factors = np.where(np.isnan(given), links.factors, given)
        if tail := fit_tail(self._tail_setting(), triangle, factors):
            notes += tail.warnings
            also = fit_tail(self._typed_tail(), triangle, factors)
            if also and not math.isclose(also.factor, tail.factor, rel_tol=1e-9):
                raise ReserveError(
                    f"factors has a tail of {also.factor:.5g}, and tail gives {tail.factor:.5g}. "
                    "Leave one of them out."
                )
        return Development(links, factors, ~np.isnan(given), tail, tuple(notes))

    def _typed_tail(self) -> Tail | None:
        """The tail among the typed factors, as when they are another fit's."""
        if isinstance(self.factors, Mapping) and TAIL in self.factors:
            return Tail(self.factors[TAIL], start=tail_start(self.factors))
        return None

    def _tail_setting(self) -> TailSetting:
        return self._typed_tail() if self.tail is None else self.tail
