"""The actuary's selections: one mask of link ratios, typed factors and a tail."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.cut import BY_STEP, NAMES_LINK_RATIOS
from ..core.exclusions import Exclusions, excluded
from ..core.model import FitType, Model
from ..core.settings import per_step
from ..core.tail import TailFit, TailSetting, as_tail, fit_tail
from ..errors import ReserveError, check_choice, check_count
from ..triangle.links import Links, available, increments, project
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers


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

    def for_cut(self, whole: Triangle, cut: Triangle) -> Self:
        """Return the same model for a `cut` triangle, which may have no ratio left to drop."""
        model = super().for_cut(whole, cut)
        if _extremes(model, cut, _candidates(model, cut)).any():
            return model
        return replace(model, drop_high=0, drop_low=0)

    def _links(self, triangle: Triangle, alpha: float = 1) -> Links:
        used = _candidates(self, triangle)
        if self.drop_high or self.drop_low:
            dropped = _extremes(self, triangle, used)
            if not dropped.any():
                raise ReserveError(
                    f"No step has more than {self.drop_high + self.drop_low} link ratios, so none "
                    "can be dropped. Drop fewer, or keep more diagonals."
                )
            used = used & ~dropped
        return Links.of(triangle, used, alpha)


def _candidates(model: LinkModel[Any], triangle: Triangle) -> Array:
    """The mask of link ratios that are recent enough, and not excluded."""
    used = available(triangle)
    ends = np.pad(used, ((0, 0), (1, 0)))
    used &= ~excluded(triangle, model.exclude, ends, "cell at the end of a link ratio")[:, 1:]
    if model.last is not None:
        used &= triangle.grid.elapsed[:, 1:] > -model.last * triangle.grid.ratio
    return used


def _extremes(model: LinkModel[Any], triangle: Triangle, used: Array) -> Array:
    """The mask of each step's highest and lowest link ratios, where any others would remain."""
    links, high, low = Links.of(triangle, used), int(model.drop_high), int(model.drop_low)
    # Rounding breaks ties by origin, and not by the last digit of a division.
    rank = np.round(links.ratios, 12).argsort(axis=0, kind="stable").argsort(axis=0)
    extreme = (rank < low) | (rank >= links.count - high)
    mask: Array = extreme & links.informative & (links.count > high + low)
    return mask


@dataclass(frozen=True)
class Development:
    """Selected factors: those of `links`, but for the `typed` ones, and then any tail."""

    links: Links
    factors: Array
    typed: Array | None = None
    tail: TailFit | None = None

    @cached_property
    def steps(self) -> Array:
        """The factors with the tail as one more step."""
        return np.append(self.factors, [self.tail.factor] if self.tail else [])

    def spread(self, cells: Array) -> Array:
        """Share the last column of increments (origins, steps + 1, ...) over the tail's periods."""
        if self.tail is None:
            return cells
        shares = self.tail.shares.reshape(-1, *[1] * (cells.ndim - 2))
        return np.concatenate([cells[:, :-1], cells[:, -1:] * shares], axis=1)

    def expected(self) -> Array:
        """The future increments of the chain ladder."""
        return self.spread(increments(project(self.links.triangle, self.steps)))

    def check(self) -> list[str]:
        """Refuse a projection that lacks a factor, and return any warnings."""
        notes = self.links.check(self.factors, self.typed)
        return [*notes, *(self.tail.warnings if self.tail else ())]


@dataclass(frozen=True, kw_only=True, repr=False)
class FactorModel(LinkModel[FitType]):
    """A model built on development factors that the user may also type in or extend."""

    alpha: float = 1
    factors: Numbers | None = field(default=None, metadata=BY_STEP)
    tail: TailSetting = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("alpha", self.alpha, (0, 1, 2))
        as_tail(self.tail)

    def develop(self, triangle: Triangle) -> Development:
        """Return the selected factors, and any tail."""
        links = self._links(triangle, self.alpha)
        given = per_step("factors", {} if self.factors is None else self.factors, triangle, np.nan)
        if (given <= 0).any():
            raise ReserveError(
                f"The factor for step {links.name_steps(given <= 0)} must be above 0."
            )
        factors = np.where(np.isnan(given), links.factors, given)
        return Development(links, factors, ~np.isnan(given), fit_tail(self.tail, triangle, factors))
