"""The drift model's fits: of one triangle, and of everything unpaid in a book."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.fit import Fit
from ...core.tail import TailSetting
from ...core.tail_step import TailStep
from ...errors import quiet
from ...simulation.engine import Draws, Sampler
from ...triangle.book import Book
from ...triangle.format import amount
from ...triangle.types import Array
from .cases import INCURRED, PAID, Together
from .outlook import Outlook
from .priors import ANCHORS

if TYPE_CHECKING:
    from .model import Drift

_FEW_DRAWS = 15
_LATE_YEARS = 3  # the last years of development set the pace at which what is left is paid
_RUN_OFF_YEARS = 10  # the longest that takes
_SLOWEST_PAYOUT = 0.2  # a year


class DriftFit(Fit):
    """The drift model, fitted.

    Attributes
    ----------
    drift : DataFrame
        The posterior median and 90% interval of the ``trend``, the relative change in development
        from one origin year to the next, and of the ``calendar`` effect on the latest diagonal
        relative to the average of the past.
    posterior : DataFrame
        Each anchor's probability, and the effective size of its importance sample.
    """

    def __init__(
        self,
        model: Drift,
        outlook: Outlook,
        side: int = 0,
        so_far: float | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._settings, self._outlook, self._side = model, outlook, side
        self._so_far, self._notes = so_far, tuple(notes)
        triangle = outlook.forecasts[side].equation.data.triangle
        expected, variances = outlook.moments[side]
        notes = [*notes, *_doubts(outlook)]
        so_far = outlook.so_far() if so_far is None else so_far
        super().__init__(
            model, triangle, expected, variances, notes, tail=model.tail, so_far=so_far
        )

    @cached_property
    def posterior(self) -> pd.DataFrame:
        """Each anchor's probability, and the effective size of its importance sample."""
        forecast = self._outlook.forecasts[self._side]
        columns = {"share": forecast.shares, "effective_size": forecast.effective_sizes}
        return pd.DataFrame(columns, pd.Index(ANCHORS, name="anchor"))

    @cached_property
    def drift(self) -> pd.DataFrame:
        """The posterior median and 90% interval of the trend, and of the latest calendar effect."""
        forecast = self._outlook.forecasts[self._side]
        data = forecast.equation.data
        drawn = forecast.parameters(np.random.default_rng(0), 4000, mirrored=True)
        past = np.bincount(data.bin[data.used], minlength=len(drawn.calendar)) / data.used.sum()
        effects = [
            drawn.trend * data.per_year,
            drawn.calendar[data.past_bins - 1] - past @ drawn.calendar,
        ]
        return pd.DataFrame(
            np.quantile(effects, [0.5, 0.05, 0.95], axis=1).T,
            pd.Index(["trend", "calendar"], name="drift"),
            ["median", "low", "high"],
        )

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that belong with the result, and are not warnings."""
        (middle, low, high), calendar = self.drift.to_numpy()
        verdict = "That is no clear drift, but the range allows for it."
        if low * high > 0:
            size, speed = ("less", "sooner") if high < 0 else ("more", "later")
            verdict = f"Recent origins develop {size}: claims come through {speed}, or cost {size}."
        remarks = [
            f"Development after the first period changes by {middle:+.1%} from one origin year to "
            f"the next (90% interval {low:+.1%} to {high:+.1%}). {verdict}",
            "Apart from that, development on the latest diagonal runs {:+.1%} against the past "
            "average (90% interval {:+.1%} to {:+.1%}).".format(*calendar),
            *_large_claims(self._outlook, self.reserve),
        ]
        if self.triangle.basis is None:
            basis = self._outlook.forecasts[self._side].equation.data.basis
            remarks.append(f"The amounts look {basis}, so those priors are used (see --basis).")
        return (*remarks, *super().remarks)

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the drift and the anchors.

        Returns
        -------
        dict of DataFrame
        """
        return {"Drift": self.drift, "Anchors": self.posterior}

    def sampler(self) -> Sampler:
        """Say how the fit simulates."""
        return self._outlook.sampler(self._side)

    def with_tail(self, tail: TailSetting) -> DriftFit:
        """Return the fit with another tail, which leaves the posterior as it is."""
        model = replace(self._settings, tail=tail)
        return DriftFit(model, self._outlook, self._side, self._so_far, self._notes)


class _SideFit(DriftFit):
    """One triangle's forecast. It needs the other triangle to be fitted again."""

    def refit(self, diagonals: int) -> Fit:
        """Fit the same settings to both triangles without their latest diagonals."""
        assert self.book and self.triangle.basis
        model = self.model.for_cut(self.triangle, self.triangle.cut(diagonals))
        return model.fit_basis(self.book.cut(diagonals), self.triangle.basis)


class JointFit(DriftFit):
    """The drift model of paid and incurred together. Its reserve is everything unpaid.

    That is the payments up to the last age and, in the tail, the case reserves that are still open
    then, with any tail on the incurred amounts.

    Attributes
    ----------
    paid, incurred : Fit
        Each triangle's own future, forecast from both.
    case, ibnr : float
        The two parts of the reserve: the case reserves now, and the incurred amounts' development.
    drift, posterior : DataFrame
        Those of `paid`.
    """

    is_all_unpaid = True

    def __init__(self, model: Drift, outlook: Together, book: Book, notes: Sequence[str]) -> None:
        assert book.paid and book.incurred
        self._settings, self._outlook, self._side = model, outlook, PAID
        self._together, self._notes, self.book = outlook, tuple(notes), book
        self._case = book.incurred.latest - book.paid.latest
        self.case = float(self._case.sum())
        (paid, _), (incurred, variances) = outlook.moments
        notes = [*notes, *_case_doubts(book, self._case + (incurred - paid).sum(axis=1))]
        # Every view of a part year must take off the same unearned claims.
        so_far = outlook.so_far() - self._case[-1]
        with quiet():
            self.paid = _SideFit(model, outlook, PAID, so_far, notes)
            self.incurred = _SideFit(model, outlook, INCURRED, None, notes)
        self.paid.book = self.incurred.book = book
        self.ibnr = self.incurred.reserve

        self._payout, self._run_off = _run_off(outlook, book.paid.dev_months / 12)
        self._tail = None
        if model.tail is not None:
            self._tail = TailStep.of(model.tail, book.incurred, incurred, model.exclude)
            incurred, variances = self._tail.cells(incurred), self._tail.variances(variances)
            notes += self._tail.warnings
        expected = self._unpaid(paid, incurred)
        notes += _doubts(outlook)
        Fit.__init__(self, model, book.paid, expected, variances, notes, so_far=so_far)
        self.warnings = tuple(dict.fromkeys((*book.incurred.warnings, *self.warnings)))

    def _unpaid(self, paid: Array, incurred: Array) -> Array:
        """Follow the payments (origins, ages, ...) with what is open then, and with any tail."""
        ages = paid.shape[1]
        still_open = (self._case + (incurred[:, :ages] - paid).sum(axis=1).T).T
        width = max(ages + len(self._run_off), incurred.shape[1])
        cells = np.zeros((len(paid), width, *paid.shape[2:]))
        cells[:, :ages] = paid
        cells[:, ages : incurred.shape[1]] = incurred[:, ages:]
        cells[:, ages : ages + len(self._run_off)] += np.einsum(
            "i...,j->ij...", still_open, self._run_off
        )
        return cells

    def sampler(self) -> Sampler:
        """Say how the fit simulates."""

        def draw(rng: np.random.Generator, size: int, keep_cells: bool) -> Draws:
            paid, incurred = self._outlook.draw(rng, size, keep_cells)
            if self._tail:
                incurred = self._tail.draws(incurred, rng)
            cells, case = None, self._case[:, None]
            if paid.cells is not None and incurred.cells is not None:
                cells = self._unpaid(paid.cells, incurred.cells)
            assert incurred.means is not None
            return Draws(case + incurred.reserves, cells, case + incurred.means)

        return replace(self._outlook.sampler(PAID), draw=draw)

    def with_tail(self, tail: TailSetting) -> JointFit:
        """Return the fit with another tail, which leaves the posterior as it is."""
        assert self.book
        return JointFit(replace(self._settings, tail=tail), self._together, self.book, self._notes)

    def summary(self) -> pd.DataFrame:
        """Tabulate everything unpaid.

        Returns
        -------
        DataFrame
            The columns of `Fit.summary`, in which ``latest`` is paid. Then the reserve's two parts,
            ``case`` and ``ibnr``.
        """
        ibnr = self.incurred.summary()["reserve"]
        return super().summary().assign(case=np.append(self._case, self.case), ibnr=ibnr)

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that belong with the result, and are not warnings."""
        ages = self.triangle.ages
        later = self.expected[:, len(ages) :].sum()
        return (
            f"The reserve is everything unpaid: case reserves of {amount(self.case, self.reserve)} "
            f"and IBNR of {amount(self.ibnr, self.reserve)}.",
            f"Of that, {amount(later, self.reserve)} is paid after age {ages[-1]}. What is still "
            f"open then is taken to be paid at {self._payout:.0%} a year.",
            *_large_claims(self._outlook, self.reserve),
        )

    def details(self) -> dict[str, pd.DataFrame]:
        """Return each triangle's own forecast, its drift and its anchors.

        Returns
        -------
        dict of DataFrame
        """
        return {
            "Paid projection": self.paid.summary(),
            "Incurred projection": self.incurred.summary(),
            **super().details(),
            "Incurred drift": self.incurred.drift,
            "Incurred anchors": self.incurred.posterior,
        }


def _run_off(outlook: Together, years: float) -> tuple[float, Array]:
    """The yearly payout of what is open at the last age, and its shares by period."""
    late = outlook.cases.payout(slice(-math.ceil(_LATE_YEARS / years), None))
    kept = min(1 - late, (1 - _SLOWEST_PAYOUT) ** years)  # from one period to the next
    periods = math.ceil(min(_RUN_OFF_YEARS / years, math.log(0.01) / math.log(kept)))
    left = np.append(kept ** np.arange(periods), 0.0)  # the last period pays all the rest
    return 1 - kept ** (1 / years), -np.diff(left)


def _doubts(outlook: Outlook) -> list[str]:
    notes = [note for each in outlook.forecasts for note in each.equation.data.warnings]
    if min(each.effective_size for each in outlook.forecasts) < _FEW_DRAWS:
        notes.append(
            "The drift model's variances rest on few effective draws, so its range is rough. "
            "Compare it with those of other models."
        )
    return notes


def _large_claims(outlook: Outlook, reserve: float) -> list[str]:
    claims = outlook.claims
    if claims.expected <= 0.01 * abs(reserve):
        return []
    return [
        f"The reserve allows about {amount(claims.expected)} for late large claims, which are rare "
        f"and average {amount(claims.size)}."
    ]


def _case_doubts(book: Book, open_at_last: Array) -> list[str]:
    """Warn of negative case reserves: in the past, now, and as projected at the last age."""
    assert book.case and book.paid
    grid, paid = book.case.grid, np.abs(book.paid.values)
    negative = book.case.values < -1e-9 * paid
    is_latest = grid.ahead == 0
    notes = []
    if (earlier := negative & ~is_latest).any():
        notes.append(
            f"The case reserves are negative at {grid.name_cells(earlier)}. They are used as they "
            "are. Check that the incurred amounts include the payments."
        )
    if (now := (negative & is_latest).any(axis=1)).any():
        notes.append(
            f"Incurred ends below paid for origin {grid.name_origins(now)}. The negative case "
            "reserves are taken as recoveries to come, and lower what is unpaid. Check them."
        )
    elif open_at_last.sum() < -0.01 * np.abs(book.paid.latest).sum():
        notes.append(
            f"Incurred is projected to end {amount(-open_at_last.sum())} below paid at the last "
            "age. The reserve follows the incurred amounts, so its tail is negative."
        )
    return notes
