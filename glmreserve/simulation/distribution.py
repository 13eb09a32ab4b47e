"""Simulated reserves, from any model, and the statistics drawn from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from ..errors import ReserveError, announce, as_list, check_choice, check_number, counted, quiet
from ..triangle.types import Array, Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = (0.05, 0.5, 0.75, 0.95, 0.995)
_FAR = 25  # half-widths of the central 98% range: no thin or moderately heavy tail gets there
# The Monte Carlo error of a standard deviation, relative to it, beyond which it hangs on the seed.
# A short run is imprecise whatever its tails, so the draws must also have a kurtosis this high.
_UNSTABLE_ERROR, _UNSTABLE_KURTOSIS = 0.075, 50


@dataclass(frozen=True)
class Extras:
    """What a fit knows of its draws, besides the reserves."""

    se: float | None = None  # the analytic error, to check the draws against
    parameter_variance: Array | None = None  # by origin and in total
    cash_flows: pd.DataFrame | None = None
    discounted: Array | None = None  # a row per origin
    discounting: str = ""  # how, in a sentence
    withheld: str = ""  # why the draws from which these were made have no stable moments


class Distribution:
    """Simulated reserves by origin, as returned by `Fit.simulate`.

    Parameters
    ----------
    draws : array
        A row per origin and a column per draw.
    origins : sequence
        The rows' labels.

    Attributes
    ----------
    total : ndarray
        The total reserve in each draw.
    seed : int
        The seed that gives these draws again, also where none was passed.
    method : str
        How the draws were made.
    counts : dict
        How many draws needed each kind of special treatment.
    withheld : str
        Empty, unless a few draws drive the moments. It then says so, and the mean, standard
        deviation, tail value at risk and margins are NaN. Percentiles are always given.
    warnings : tuple of str
        What should be known about the draws.
    """

    def __init__(
        self,
        draws: Array,
        origins: Sequence[Label],
        *,
        seed: int,
        method: str,
        counts: Mapping[str, int] | None = None,
        warnings: Sequence[str] = (),
        extras: Extras | None = None,
    ) -> None:
        self.extras = extras or Extras()
        self._origins = pd.Index(as_list(origins), name="origin")
        self._draws = _checked(draws, self._origins)
        with np.errstate(all="ignore"):
            self.total: Array = self._draws.sum(axis=0)
        if not np.abs(self.total).max() < 1e70:  # also catches NaN; fourth moments must fit too
            raise ReserveError(
                "Some simulated reserves overflow or are missing, so there is no usable "
                "distribution on these data. Try a simpler formula or another model."
            )
        self.seed, self.method = seed, method
        self.counts = {kind: count for kind, count in (counts or {}).items() if count}
        self.withheld = self._instability() or self.extras.withheld
        doubts = [self.withheld] if self.withheld else self._beyond_analytic()
        self.warnings = announce([*warnings, *doubts])

    def _beyond_analytic(self) -> list[str]:
        se = self.extras.se
        # Wide enough of sampling error, and of what a sound bootstrap adds to the delta method.
        if not se or len(self.total) < 1000 or self.sd <= 1.5 * se + 1e-9 * abs(self.mean):
            return []
        return [
            f"The simulated standard deviation is {self.sd / se:.3g} times the analytic prediction "
            "error, which is therefore no guide to the range."
        ]

    def _instability(self) -> str:
        """Say why the moments cannot be trusted, if a few draws drive them, and count those."""
        size = len(self.total)
        squares = (self.total - self.total.mean()) ** 2
        variance = squares.mean()
        if variance <= (1e-9 * self.total[0]) ** 2:  # no more than rounding error
            return ""
        squares /= variance
        kurtosis = np.einsum("i,i", squares, squares) / size
        sd_error = np.sqrt(max(kurtosis - 1, 0) / size) / 2
        if sd_error < _UNSTABLE_ERROR or kurtosis < _UNSTABLE_KURTOSIS:
            return ""
        distance = np.abs(self.total - np.median(self.total))
        if exploded := int((distance > _FAR * np.quantile(distance, 0.98)).sum()):
            self.counts["exploded"] = exploded
        few = max(exploded, size // 1000, 1)
        share = np.sort(squares)[-few:].sum() / size
        return (
            f"{few:,} of {size:,} draws explode: they lie far outside the rest and make up "
            f"{share:.0%} of the variance. The mean, standard deviation, tail value at risk and "
            "margins would hang on the seed, so they are withheld. Rely on the percentiles, or "
            "try another model."
        )

    @cached_property
    def by_origin(self) -> pd.DataFrame:
        """The draws, with a column per origin."""
        return pd.DataFrame(self._draws.T, columns=self._origins, copy=False)

    @property
    def cash_flows(self) -> pd.DataFrame:
        """Each draw's amounts, with a column per future period. A row adds up to its total."""
        if self.extras.cash_flows is None:
            raise ReserveError("These draws have no cash flows. Simulate with cash_flows=True.")
        return self.extras.cash_flows

    @cached_property
    def discounted(self) -> Distribution:
        """The same draws, discounted."""
        if self.extras.discounted is None:
            raise ReserveError("These draws are not discounted. Simulate with discount=0.03, say.")
        with quiet():
            return Distribution(
                self.extras.discounted,
                self._origins,
                seed=self.seed,
                method=f"{self.method}. {self.extras.discounting}",
                counts=self.counts,
                warnings=[note for note in self.warnings if note != self.withheld],
                extras=Extras(withheld=self.withheld),
            )

    @property
    def mean(self) -> float:
        """The mean of the total; NaN if it is `withheld`."""
        return np.nan if self.withheld else float(self.total.mean())

    @property
    def sd(self) -> float:
        """The standard deviation of the total; NaN if it is `withheld`."""
        return np.nan if self.withheld else float(self.total.std(ddof=1))

    @overload
    def quantile(self, level: float) -> float: ...
    @overload
    def quantile(self, level: Sequence[float] | Array) -> Array: ...
    def quantile(self, level: Any) -> Any:
        """Return quantiles of the total.

        Parameters
        ----------
        level : float or sequence of float
            Probabilities, such as 0.995.

        Returns
        -------
        float or ndarray
        """
        found = np.quantile(self.total, _levels(np.atleast_1d(level)))
        return found if np.ndim(level) else float(found[0])

    def tvar(self, level: float) -> float:
        """Return the total's tail value at risk: the mean of its worst ``1 - level`` of outcomes.

        Parameters
        ----------
        level : float
            A probability below 1.

        Returns
        -------
        float
            NaN if it is `withheld`.
        """
        value = _tvar(self.total, level)[0]
        return np.nan if self.withheld else value

    def confidence_level(self, amount: float) -> float:
        """Return the probability that `amount` is enough: the level that a booked reserve implies.

        Parameters
        ----------
        amount : float
            A total reserve.

        Returns
        -------
        float
        """
        return float((self.total <= check_number("amount", amount)).mean())

    def risk_margin(self, method: str = "quantile", level: float = 0.75) -> float:
        """Return a margin over the mean of the total.

        Parameters
        ----------
        method : {"quantile", "tvar", "apra"}
            The IFRS 17 risk adjustment by confidence level or by tail value at risk; or APRA's
            margin, which is the first but at least half a standard deviation.
        level : float
            The confidence level. APRA's is 0.75.

        Returns
        -------
        float
            NaN if the mean is `withheld`.
        """
        check_choice("method", method, ("quantile", "tvar", "apra"))
        margin = (self.tvar(level) if method == "tvar" else self.quantile(level)) - self.mean
        return max(margin, self.sd / 2) if method == "apra" else margin

    def summary(self, levels: Sequence[float] = LEVELS, tvar: float = 0.995) -> pd.DataFrame:
        """Tabulate the mean, standard deviation, quantiles and tail value at risk.

        Parameters
        ----------
        levels : sequence of float
            The quantiles to show.
        tvar : float
            The level of the tail value at risk.

        Returns
        -------
        DataFrame
            A row per origin, then "Total". Figures that are `withheld` are NaN.
        """
        rows = [
            [x.mean(), x.std(ddof=1), *np.quantile(x, _levels(levels)), _tvar(x, tvar)[0]]
            for x in (*self._draws, self.total)
        ]
        return self._table(rows, levels, tvar)

    def mc_error(self, levels: Sequence[float] = LEVELS, tvar: float = 0.995) -> pd.DataFrame:
        """Tabulate the Monte Carlo standard error of each figure in `summary`.

        Parameters
        ----------
        levels, tvar
            As for `summary`.

        Returns
        -------
        DataFrame
            The same layout as `summary`. It takes the draws to be independent.
        """
        size, p = len(self.total), _levels(levels)
        # A quantile's rank is binomial: read its error off the order statistics two s.d. each way.
        reach = 2 * np.sqrt(p * (1 - p) / size)
        rows = []
        for x in (*self._draws, self.total):
            sd = x.std(ddof=1)
            sd_error = ((x - x.mean()) ** 2).std() / (2 * sd * np.sqrt(size)) if sd else 0.0
            low, high = np.quantile(x, np.clip([p - reach, p + reach], 0, 1))
            rows.append([sd / np.sqrt(size), sd_error, *(high - low) / 4, _tvar(x, tvar)[1]])
        return self._table(rows, levels, tvar)

    def _table(self, rows: list[list[Any]], levels: Sequence[float], tvar: float) -> pd.DataFrame:
        tail = f"tvar{100 * tvar:g}"
        columns = ["mean", "sd", *map(percentile_name, _levels(levels)), tail]
        table = pd.DataFrame(rows, index=with_total(self._origins), columns=columns)
        if self.withheld:
            table[["mean", "sd", tail]] = np.nan
        return table

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density of the total, with its percentiles.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..report.plots import plot_distribution

        return plot_distribution(self, ax)

    def __repr__(self) -> str:
        figures = f"mean {self.mean:,.7g}, s.d. {self.sd:,.7g}"
        if self.withheld:
            figures = f"median {self.quantile(0.5):,.7g}, mean and s.d. withheld as unstable"
        return (
            f"<Distribution of {len(self.total):,} draws, seed {self.seed}: {figures}; "
            f"{self.method}>"
        )


def _checked(draws: Any, origins: pd.Index) -> Array:
    """Refuse draws that are not real numbers in a row per origin."""
    try:
        array = np.asarray(draws)
        if array.dtype.kind not in "fiuO" or np.ma.is_masked(draws):
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise ReserveError(
            "The draws must be real numbers, none of them masked, in rows of equal length."
        ) from None
    count = len(origins)
    if not count or origins.has_duplicates:
        raise ReserveError("Give at least one origin, and a different label to each.")
    by_column = isinstance(draws, pd.DataFrame) and draws.columns.equals(origins)
    if by_column and draws.index.equals(origins):
        by_column = False  # the labels do not tell
    if array.ndim != 2 or len(array) != count or by_column:
        cure = "Give one label for each row."
        if array.ndim == 2 and array.shape[1] == count:
            cure = "They are the wrong way round: pass draws.T."
        elif array.ndim == 1:
            cure = "For totals alone, pass [draws] and one label."
        raise ReserveError(
            f"The draws have the shape {array.shape}, but need a row for each of "
            f"{counted(count, 'origin')} and a column for each draw. {cure}"
        )
    if array.shape[1] < 2:
        raise ReserveError("A distribution needs at least 2 draws. Give a column for each.")
    return array


def percentile_name(level: float) -> str:
    """Name a quantile's column, such as ``p99.5``."""
    return f"p{100 * level:g}"


def with_total(labels: Sequence[Label] | pd.Index, name: str = "origin") -> pd.Index:
    """Return the index of a table that ends in a total."""
    return pd.Index([*labels, "Total"], name=name, dtype=object)


def _levels(levels: Sequence[float] | Array) -> Array:
    return np.array(
        [check_number("A level, such as 0.995,", level, 0, 1) for level in as_list(levels)]
    )


def _tvar(x: Array, level: float) -> tuple[float, float]:
    """Tail value at risk and its standard error, as quantile + E[excess] / (1 - level)."""
    if _levels([level])[0] == 1:
        raise ReserveError("The tail value at risk needs a level below 1, such as 0.995.")
    threshold = np.quantile(x, level, method="inverted_cdf")
    excess = np.maximum(x - threshold, 0) / (1 - level)
    return float(threshold + excess.mean()), float(excess.std() / np.sqrt(len(x)))
