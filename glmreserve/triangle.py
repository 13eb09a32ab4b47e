"""The run-off triangle: cumulative amounts on a labelled grid.

A cell is in one of three states. It is *known* (zero is a known amount), *unknown* (blank, before
its origin's latest known cell) or *future* (after that cell). Amounts never decide the shape.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from . import _covariates, _grid
from ._axes import Grid, check_distinct, check_size, row_lengths
from ._format import as_text
from ._periods import continued, plain_label
from ._types import Array, Label
from .errors import ReserveError, announce, listed

PERIOD_NAMES = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}


@dataclass(frozen=True, eq=False, repr=False)
class Triangle:
    """Cumulative claim amounts by origin and age. Immutable.

    Build one with `from_wide`, `from_long`, `read_triangle` or `load_sample`.

    Attributes
    ----------
    values : ndarray
        Cumulative amounts, a row per origin, oldest first. NaN where unknown or future.
    origins, ages : tuple
        The labels of the rows and of the columns.
    origin_months, dev_months : int
        The lengths of an origin period and of a development period.
    exposure : ndarray or None
        Premium, or another measure of volume, for each origin.
    basis : {"paid", "incurred", None}
        What the amounts are.
    warnings : tuple of str
        What should be known about the data. Every fit carries these on.
    source : dict
        Where the data came from: ``name``, ``sha256``, the ``form`` it had and the reading
        ``options``, where known.
    """

    values: Array
    origins: tuple[Label, ...]
    ages: tuple[Label, ...]
    _: KW_ONLY
    origin_months: int = 12
    dev_months: int = 12
    exposure: Array | None = None
    basis: str | None = None
    warnings: tuple[str, ...] = ()
    source: dict[str, Any] = field(default_factory=dict)
    _attached: tuple[pd.DataFrame, ...] = ()
    # True once diagonals are cut off: settings may then name origins and ages that are gone.
    _is_cut: bool = False
    _first_month_end: int | None = None  # the month in which calendar period 1 ends, if known

    def __post_init__(self) -> None:
        values = np.array(self.values, dtype=float)
        object.__setattr__(self, "values", _frozen(values))
        for name, what in (("origins", "Origin"), ("ages", "Age")):
            labels = tuple(plain_label(label) for label in getattr(self, name))
            object.__setattr__(self, name, labels)
            check_distinct(labels, what)
        if values.shape != (len(self.origins), len(self.ages)) or not values.size:
            raise ReserveError("A triangle needs amounts, with a label for each row and column.")
        check_size(*values.shape)
        if (absurd := np.abs(values) > 1e30).any():
            raise ReserveError(f"The amount at {self._name_cells(absurd)} is too large. Check it.")
        if (blank := self._lengths == 0).any():
            raise ReserveError(
                f"Origin {self._name_origins(blank)} has no amounts. Remove it, or enter 0 if it "
                "has begun and has no claims."
            )
        if self.dev_months < 1 or self.origin_months % self.dev_months or self.origin_months < 1:
            raise ReserveError(
                f"Origin periods of {self.origin_months} months do not divide into development "
                f"periods of {self.dev_months}. Use a development grain that divides the origins'."
            )
        if self.basis not in ("paid", "incurred", None):
            raise ReserveError(f"basis must be 'paid' or 'incurred', not {self.basis!r}.")
        if self.exposure is not None:
            exposure = _grid.by_label(self.exposure, self.origins, "exposure")
            if (missing := ~np.isfinite(exposure)).any():
                raise ReserveError(
                    f"There is no exposure for origin {self._name_origins(missing)}. Give one for "
                    "each origin, under the triangle's own labels."
                )
            object.__setattr__(self, "exposure", _frozen(exposure))

    @classmethod
    def from_wide(
        cls,
        data: Any,
        *,
        cumulative: bool,
        exposure: Any = None,
        basis: str | None = None,
        origin_months: int | None = None,
        dev_months: int | None = None,
    ) -> Triangle:
        """Build a triangle from a row per origin and a column per age.

        Parameters
        ----------
        data : array, list of rows or DataFrame
            NaN where blank. A frame's index and columns are the labels, and give the order if they
            are periods and ages. Otherwise the oldest origin comes first.
        cumulative : bool
            Whether amounts are cumulative. A blank in the past is unknown if so, else zero.
        exposure : mapping, Series or sequence, optional
            Matched to origins by label; a plain sequence is taken in order.
        basis : {"paid", "incurred"}, optional
            What the amounts are.
        origin_months, dev_months : int, optional
            Period lengths. By default they follow the labels and the shape, or else are years.

        Returns
        -------
        Triangle
        """
        table = _grid.wide_table(data)
        return cls._of_table(table, True, cumulative, exposure, basis, (origin_months, dev_months))

    @classmethod
    def from_long(
        cls,
        frame: pd.DataFrame,
        *,
        origin: str = "origin",
        dev: str = "dev",
        value: str = "value",
        cumulative: bool,
        exposure: Any = None,
        basis: str | None = None,
        origin_months: int | None = None,
        dev_months: int | None = None,
    ) -> Triangle:
        """Build a triangle from one row per cell, in any order.

        Parameters
        ----------
        frame : DataFrame
            The cells.
        origin, dev, value : str
            The columns that hold the origin, the age or valuation, and the amount.
        exposure : str, mapping, Series or sequence, optional
            A column's name, or values as for `from_wide`.
        cumulative, basis, origin_months, dev_months
            As for `from_wide`.

        Returns
        -------
        Triangle
        """
        for name in (origin, dev, value, *[exposure] * isinstance(exposure, str)):
            if name not in frame.columns:
                raise ReserveError(f"There is no column {name!r}. Choose from {listed(frame)}.")
        if isinstance(exposure, str):
            exposure = pd.Series(frame[exposure].to_numpy(), frame[origin]).dropna()
        table = _grid.wide_table(
            _grid.pivot(frame[origin], frame[dev], frame[value].to_numpy(object))
        )
        return cls._of_table(table, False, cumulative, exposure, basis, (origin_months, dev_months))

    @classmethod
    def _of_table(
        cls,
        table: pd.DataFrame,
        ordered: bool,
        cumulative: bool,
        exposure: Any,
        basis: str | None,
        months: tuple[int | None, int | None],
    ) -> Triangle:
        grid, exposure = _grid.settle(table, ordered, cumulative, exposure, months)
        triangle = cls._of_grid(grid, cumulative, exposure=exposure, basis=basis)
        announce(triangle.warnings)
        return triangle

    @classmethod
    def _of_grid(
        cls, grid: Grid, cumulative: bool, diagonal: int | None = None, **fields: Any
    ) -> Triangle:
        assert grid.origin_months and grid.dev_months
        ratio = max(1, grid.origin_months // grid.dev_months)
        values = _grid.accumulate(grid, cumulative, ratio, diagonal)
        # Origins that have not begun, and ages that none has reached, say nothing.
        lengths = row_lengths(values)
        n, m = np.flatnonzero(lengths).max(initial=-1) + 1, lengths.max()
        first_age = grid.first_age or grid.dev_months
        if idle := grid.origins[n:]:
            grid.warnings.append(f"Origin {listed(idle)} has no amounts yet and is left out.")
        triangle = cls(
            values[:n, :m],
            tuple(grid.origins[:n]),
            tuple(grid.ages[:m]),
            origin_months=grid.origin_months,
            dev_months=grid.dev_months,
            warnings=tuple(grid.warnings),
            _first_month_end=None if grid.start is None else grid.start + first_age - 1,
            **fields,
        )
        if not (behind := triangle._behind()).any():
            return triangle
        note = (
            f"Origin {triangle._name_origins(behind)} stops before the latest diagonal, and is "
            "projected from its own latest age. Check that no amounts are missing."
        )
        return replace(triangle, warnings=(*triangle.warnings, note))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of origins and of development periods."""
        return len(self.origins), len(self.ages)

    @cached_property
    def latest(self) -> Array:
        """Each origin's latest cumulative amount."""
        return _frozen(self.values[np.arange(len(self.origins)), self._lengths - 1])

    def to_wide(self, cumulative: bool = True) -> pd.DataFrame:
        """Return the amounts with a row per origin and a column per age.

        Parameters
        ----------
        cumulative : bool
            If false, return increments. One that spans an unknown cell is NaN.

        Returns
        -------
        DataFrame
        """
        return self._frame(self.values if cumulative else self._increments)

    def to_long(self, future: bool = False) -> pd.DataFrame:
        """Melt the triangle to one row per cell: the table that a formula sees.

        Parameters
        ----------
        future : bool
            Whether to include the future cells, without amounts.

        Returns
        -------
        DataFrame
            ``origin``, ``dev`` and ``calendar`` counted from 1, ``origin_label``, ``age``,
            ``cumulative``, ``increment``, and any ``exposure`` and covariates.
        """
        return self._melt(*np.nonzero(future | ~self._future()))

    def with_covariates(self, table: pd.DataFrame) -> Triangle:
        """Return a triangle whose formulas can also use the columns of `table`.

        Parameters
        ----------
        table : DataFrame
            One or more key columns (``origin``, ``dev``, ``calendar``, ``origin_label`` or ``age``,
            as in `to_long`) and the covariates. It must also cover the future cells.

        Returns
        -------
        Triangle
        """
        table = _covariates.checked(table, self.to_long().columns)
        return replace(self, _attached=(*self._attached, table))

    def describe(self) -> str:
        """Say in one line what the triangle holds.

        Returns
        -------
        str
        """
        n, m = self.shape
        unit = PERIOD_NAMES.get(self.dev_months, f"{self.dev_months}-month period")
        return (
            f"{(self.basis or 'triangle').capitalize()}: {n} origin{'s' * (n > 1)} "
            f"({self.origins[0]}-{self.origins[-1]}) × {m} {unit}{'s' * (m > 1)}, "
            f"{self.source.get('form', 'cumulative')}"
            f"{', premium found' if self.exposure is not None else ''}"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays come back writeable.
        for name, value in state.items():
            self.__dict__[name] = _frozen(value) if isinstance(value, np.ndarray) else value

    def __repr__(self) -> str:
        return f"{self.describe()}\n{self._shown().to_string(max_rows=40, max_cols=14)}"

    def _repr_html_(self) -> str:
        from html import escape

        table = self._shown().to_html(max_rows=60, max_cols=40)
        return f"<p>{escape(self.describe())}</p>{table}"

    def _shown(self) -> pd.DataFrame:
        text = as_text(self.to_wide()).replace("", "?").mask(self._future(), "")
        if self.exposure is not None:
            text.insert(0, "exposure", as_text(pd.DataFrame(self.exposure))[0].to_numpy())
        return text

    # What follows serves the models. Positions here count from 0.

    @cached_property
    def _lengths(self) -> Array:
        """How many development periods each origin has run: its latest cell is one before."""
        return _frozen(row_lengths(self.values))

    @cached_property
    def _increments(self) -> Array:
        return _frozen(np.diff(self.values, axis=1, prepend=0.0))

    @property
    def _ratio(self) -> int:
        """Development periods in an origin period."""
        return self.origin_months // self.dev_months

    @property
    def _valuation(self) -> int:
        """The latest calendar period with a known cell."""
        return int(self._calendar()[np.isfinite(self.values)].max())

    def _calendar(self, width: int | None = None) -> Array:
        """Each cell's calendar period, counted from 1 in development periods."""
        n, m = self.shape
        return np.arange(n)[:, None] * self._ratio + np.arange(1, (width or m) + 1)

    def _ahead(self, width: int | None = None) -> Array:
        """How many periods each cell lies after its origin's latest; 0 or less in the past."""
        ahead: Array = np.arange(1, (width or len(self.ages)) + 1) - self._lengths[:, None]
        return ahead

    def _elapsed(self, width: int | None = None) -> Array:
        """How many periods each cell lies after the valuation; 0 on the latest diagonal.

        Without dates to say otherwise, every origin that still develops is up to date.
        """
        is_open = self._lengths < len(self.ages)
        if self._first_month_end is not None or not is_open.any():
            return self._calendar(width) - self._valuation
        ends = np.arange(len(is_open)) * self._ratio + self._lengths
        now = np.where(is_open, ends, np.maximum(ends, ends[is_open][0]))
        elapsed: Array = self._calendar(width) - now[:, None]
        return elapsed

    def _future(self, width: int | None = None) -> Array:
        return self._ahead(width) > 0

    def _behind(self) -> Array:
        """The origins that still develop, but whose latest cell is on an earlier diagonal."""
        behind: Array = (self._future() & (self._elapsed() <= 0)).sum(axis=1) > 0
        return behind

    def _checksums(self) -> list[str]:
        return [self.source["sha256"]] if "sha256" in self.source else []

    def _cut(self, diagonals: int) -> Triangle:
        """The triangle as it stood `diagonals` development periods earlier."""
        values = np.where(self._elapsed() <= -diagonals, self.values, np.nan)
        lengths = row_lengths(values)
        n, m = int(np.flatnonzero(lengths).max(initial=-1)) + 1, int(lengths.max())
        if not n:
            raise ReserveError(f"Nothing is left without the latest {diagonals} diagonals.")
        return replace(
            self,
            values=values[:n, :m],
            origins=self.origins[:n],
            ages=self.ages[:m],
            exposure=None if self.exposure is None else self.exposure[:n],
            _is_cut=True,
        )

    def _melt(self, rows: Array, columns: Array) -> pd.DataFrame:
        """The long table for the given cells, which may lie beyond the last age."""
        extra = max(0, int(columns.max(initial=0)) + 1 - len(self.ages))
        values = np.pad(self.values, ((0, 0), (0, extra)), constant_values=np.nan)
        long = pd.DataFrame(
            {
                "origin": rows + 1,
                "dev": columns + 1,
                "calendar": rows * self._ratio + columns + 1,
                "origin_label": pd.Index(self.origins)[rows],
                "age": pd.Index(continued(self.ages, extra))[columns],
                "cumulative": values[rows, columns],
                "increment": np.diff(values, axis=1, prepend=0.0)[rows, columns],
            }
        )
        if self.exposure is not None:
            long["exposure"] = self.exposure[rows]
        return reduce(_covariates.attach, self._attached, long)

    def _frame(self, cells: Array) -> pd.DataFrame:
        """Label a grid of this triangle's shape."""
        origins, ages = pd.Index(self.origins, name="origin"), pd.Index(self.ages, name="age")
        return pd.DataFrame(np.array(cells), index=origins, columns=ages)

    def _name_origins(self, mask: Any) -> str:
        return listed(self.origins[i] for i in np.flatnonzero(mask))

    def _name_ages(self, mask: Array) -> str:
        return listed(self.ages[j] for j in np.flatnonzero(mask))

    def _name_cells(self, mask: Array) -> str:
        ages = continued(self.ages, mask.shape[1] - len(self.ages))
        return listed(f"origin {self.origins[i]} age {ages[j]}" for i, j in np.argwhere(mask))


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array
