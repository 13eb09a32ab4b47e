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

from ..errors import ReserveError, announce, check_count, counted, listed
from . import covariates, tables
from .axes import Arranged, check_distinct, check_size, row_lengths
from .format import as_text
from .grid import Grid
from .periods import continued, plain_label
from .types import Array, Label

PERIOD_NAMES = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}
BASES = ("paid", "incurred", "case", "count")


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
    basis : {"paid", "incurred", "case", "count", None}
        What the amounts are: "case" stands for case reserves, and "count" for numbers of claims.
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
    covariates: tuple[pd.DataFrame, ...] = ()  # from `with_covariates`
    first_month_end: int | None = None  # as for `Grid`
    first_age: int | None = None  # in months; by default one development period
    is_earned: bool = False  # set by `earned`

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
            raise ReserveError(
                f"The amount at {self.grid.name_cells(absurd)} is too large. Check it."
            )
        if (blank := self.grid.lengths == 0).any():
            raise ReserveError(
                f"Origin {self.grid.name_origins(blank)} has no amounts. Remove it, or enter 0 if "
                "it has begun and has no claims."
            )
        if self.dev_months < 1 or self.origin_months % self.dev_months or self.origin_months < 1:
            raise ReserveError(
                f"Origin periods of {self.origin_months} months do not divide into development "
                f"periods of {self.dev_months}. Use a development grain that divides the origins'."
            )
        if self.basis not in (*BASES, None):
            raise ReserveError(f"basis cannot be {self.basis!r}. Choose from {listed(BASES)}.")
        if self.exposure is not None:
            exposure = tables.by_label(self.exposure, self.origins, "exposure")
            if (missing := ~np.isfinite(exposure)).any():
                raise ReserveError(
                    f"There is no exposure for origin {self.grid.name_origins(missing)}. Give one "
                    "for each origin, under the triangle's own labels."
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
        table = tables.wide_table(data)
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
        names = [origin, dev, value]
        if isinstance(exposure, str):
            names.append(exposure)
        for name in names:
            if name not in frame.columns:
                raise ReserveError(f"There is no column {name!r}. Choose from {listed(frame)}.")
        if isinstance(exposure, str):
            exposure = pd.Series(frame[exposure].to_numpy(), frame[origin]).dropna()
        table = tables.wide_table(
            tables.pivot(frame[origin], frame[dev], frame[value].to_numpy(object))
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
        grid, exposure = tables.settle(table, ordered, cumulative, exposure, months)
        triangle = triangle_of(grid, cumulative, exposure=exposure, basis=basis)
        announce(triangle.warnings)
        return triangle

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of origins and of development periods."""
        return len(self.origins), len(self.ages)

    @cached_property
    def latest(self) -> Array:
        """Each origin's latest cumulative amount."""
        return _frozen(self.values[np.arange(len(self.origins)), self.grid.lengths - 1])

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
        return self.grid.frame(self.values if cumulative else self.increments)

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
        return melt(self, *np.nonzero(future | ~self.grid.future))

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
        table = covariates.checked(table, self.to_long().columns)
        return replace(self, covariates=(*self.covariates, table))

    def earned(self) -> Triangle:
        """Return a triangle whose newest origin is reserved only as far as it has run.

        Three months into an accident year, a model would project all twelve months' claims. On this
        triangle it reserves the three that have happened, taking claims to occur evenly through
        the period, and the exposure to be what is earned so far.

        Returns
        -------
        Triangle
        """
        if self.is_earned:
            return self
        share, notes = self.grid.run_share, []
        if share < 1 and self.exposure is not None and len(self.origins) > 1:
            before, newest = self.exposure[-2:]
            if newest > before * (1 + share) / 2 > 0:
                notes.append(
                    f"The exposure of origin {self.origins[-1]} is taken as earned so far, but it "
                    f"is near a whole period's. If it is that, give {share:.0%} of it."
                )
        return replace(self, is_earned=True, warnings=(*self.warnings, *announce(notes)))

    def describe(self) -> str:
        """Say in one line what the triangle holds.

        Returns
        -------
        str
        """
        n, m = self.shape
        unit = PERIOD_NAMES.get(self.dev_months, f"{self.dev_months}-month period")
        return (
            f"{(self.basis or 'triangle').capitalize()}: {counted(n, 'origin')} "
            f"({self.origins[0]}-{self.origins[-1]}) × {counted(m, unit)}, "
            f"{self.source.get('form', 'cumulative')}"
            f"{', premium found' if self.exposure is not None else ''}"
            f"{', as earned' if self.is_earned else ''}"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays come back writeable.
        for name, value in state.items():
            if name != "grid":  # made again when it is needed
                self.__dict__[name] = _frozen(value) if isinstance(value, np.ndarray) else value

    def __repr__(self) -> str:
        return f"{self.describe()}\n{self._shown().to_string(max_rows=40, max_cols=14)}"

    def _repr_html_(self) -> str:
        from html import escape

        table = self._shown().to_html(max_rows=60, max_cols=40)
        return f"<p>{escape(self.describe())}</p>{table}"

    def _shown(self) -> pd.DataFrame:
        text = as_text(self.to_wide()).replace("", "?").mask(self.grid.future, "")
        if self.exposure is not None:
            text.insert(0, "exposure", as_text(pd.DataFrame(self.exposure))[0].to_numpy())
        return text

    @cached_property
    def grid(self) -> Grid:
        """The geometry: which cells are future, and each one's calendar period."""
        lengths = _frozen(row_lengths(self.values))
        months = self.origin_months, self.dev_months, self.first_age or self.dev_months
        return Grid(self.origins, self.ages, lengths, len(self.ages), *months, self.first_month_end)

    @cached_property
    def increments(self) -> Array:
        """The incremental amounts. NaN where future, unknown or spanning an unknown cell."""
        return _frozen(np.diff(self.values, axis=1, prepend=0.0))

    def cut(self, diagonals: int) -> Triangle:
        """Return the triangle as it stood earlier.

        Parameters
        ----------
        diagonals : int
            How many development periods to go back.

        Returns
        -------
        Triangle
        """
        check_count("diagonals", diagonals)
        values = np.where(self.grid.elapsed <= -diagonals, self.values, np.nan)
        lengths = row_lengths(values)
        n, m = int(np.flatnonzero(lengths).max(initial=-1)) + 1, int(lengths.max())
        if not n:
            raise ReserveError(f"Nothing is left without the latest {diagonals} diagonals.")
        exposure = period_exposure(self)
        return replace(
            self,
            is_earned=False,  # what came later is the development of whole periods
            values=values[:n, :m],
            origins=self.origins[:n],
            ages=self.ages[:m],
            exposure=None if exposure is None else exposure[:n],
        )


def triangle_of(
    grid: Arranged, cumulative: bool, diagonal: int | None = None, **fields: Any
) -> Triangle:
    """Make a triangle of arranged amounts. The past ends at `diagonal`, if that is given."""
    assert grid.origin_months and grid.dev_months
    ratio = max(1, grid.origin_months // grid.dev_months)
    values = tables.accumulate(grid, cumulative, ratio, diagonal)
    # Origins that have not begun, and ages that none has reached, say nothing.
    lengths = row_lengths(values)
    n, m = np.flatnonzero(lengths).max(initial=-1) + 1, lengths.max()
    first_age = grid.first_age or grid.dev_months
    if idle := grid.origins[n:]:
        grid.warnings.append(f"Origin {listed(idle)} has no amounts yet and is left out.")
    triangle = Triangle(
        values[:n, :m],
        tuple(grid.origins[:n]),
        tuple(grid.ages[:m]),
        origin_months=grid.origin_months,
        dev_months=grid.dev_months,
        warnings=tuple(grid.warnings),
        first_month_end=None if grid.start is None else grid.start + first_age - 1,
        first_age=first_age,
        **fields,
    )
    if not (behind := triangle.grid.behind).any():
        return triangle
    note = (
        f"Origin {triangle.grid.name_origins(behind)} stops before the latest diagonal, and is "
        "projected from its own latest age. Check that no amounts are missing."
    )
    return replace(triangle, warnings=(*triangle.warnings, note))


def with_values(like: Triangle, values: Array, exposure: Array | None = None) -> Triangle:
    """Return a triangle with the labels and the grid of another, in a few microseconds.

    Nothing is checked: the caller vouches for the same blank cells, and for finite amounts.
    """
    triangle = object.__new__(Triangle)
    own = {"values": _frozen(values), "exposure": None if exposure is None else _frozen(exposure)}
    vars(triangle).update(vars(like) | own, grid=like.grid)
    for cached in ("latest", "increments"):
        vars(triangle).pop(cached, None)
    return triangle


def period_exposure(triangle: Triangle) -> Array | None:
    """Return each origin's exposure for its whole period, which is what a model projects."""
    if triangle.exposure is None or not triangle.is_earned:
        return triangle.exposure
    return np.append(triangle.exposure[:-1], triangle.exposure[-1] / triangle.grid.run_share)


def melt(triangle: Triangle, rows: Array, columns: Array) -> pd.DataFrame:
    """Return the long table for the given cells, which may lie beyond the last age."""
    extra = max(0, int(columns.max(initial=0)) + 1 - len(triangle.ages))
    values = np.pad(triangle.values, ((0, 0), (0, extra)), constant_values=np.nan)
    long = pd.DataFrame(
        {
            "origin": rows + 1,
            "dev": columns + 1,
            "calendar": rows * triangle.grid.ratio + columns + 1,
            "origin_label": pd.Index(triangle.origins)[rows],
            "age": pd.Index(continued(triangle.ages, extra))[columns],
            "cumulative": values[rows, columns],
            "increment": np.diff(values, axis=1, prepend=0.0)[rows, columns],
        }
    )
    if (exposure := period_exposure(triangle)) is not None:
        long["exposure"] = exposure[rows]
    return reduce(covariates.attach, triangle.covariates, long)


def checksums(*triangles: Triangle) -> list[str]:
    """Return the SHA-256 of the files that these triangles came from."""
    return [each.source["sha256"] for each in triangles if "sha256" in each.source]


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array
