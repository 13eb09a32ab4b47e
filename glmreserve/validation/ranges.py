"""A fit's two ranges, the model's own and the calibrated one, and what is set on each."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from ..core.fit import Fit
from ..errors import ReserveError, quiet
from ..risk.balance_sheet import Request
from ..risk.calibrated import CalibratedFit
from ..simulation.distribution import Distribution

# The part of `Fit.error_study` that sets the analytic error beside the simulated one.
ERROR_COLUMNS = [
    *("reserve", "mean", "gap"),
    *("se", "process_se", "parameter_se"),
    *("sd", "process_sd", "parameter_sd"),
]
_MOMENTS = ("mean", "gap", "sd", "tvar99.5", "margin", "amount", "level")


def marked(table: pd.DataFrame, *draws: Distribution | None) -> pd.DataFrame:
    """Have a table say "withheld" for the figures that unstable draws leave out."""
    if any(drawn and drawn.withheld for drawn in draws):
        table.attrs["withheld"] = _MOMENTS
    return table


def wants_margins(request: Request) -> bool:
    """Whether a request cannot be met without draws."""
    return request.margin_level is not None or request.booked is not None


@dataclass
class Statement:
    """Tables for the balance sheet, with their sentences and what had to be left out."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    omitted: dict[str, str] = field(default_factory=dict)


@dataclass
class Ranges:
    """Simulates each range once, when asked. A range that the fit lacks raises the reason."""

    fit: Fit
    request: Request
    sims: int
    seed: int
    threads: int | None = None
    progress: Callable[[int, int], None] | None = None
    _summaries: dict[Distribution, pd.DataFrame] = field(default_factory=dict)

    def own(self) -> Distribution:
        """The model's own distribution."""
        return self._own

    def calibrated(self) -> Distribution:
        """The distribution about the fit's reserve whose spread is the drift model's."""
        return self._calibrated

    def about(self) -> CalibratedFit:
        """The fit that the calibrated range is drawn from."""
        return self._about

    def own_or_none(self) -> Distribution | None:
        """The model's own distribution, if it has one."""
        return self._own if self.fit.has_range else None

    def calibrated_or_none(self) -> Distribution | None:
        """The calibrated distribution, if the data allow one."""
        with suppress(ReserveError):
            return self._calibrated
        return None

    @cached_property
    def _own(self) -> Distribution:
        return self._simulate(self.fit)

    @cached_property
    def _about(self) -> CalibratedFit:
        with quiet():
            return CalibratedFit(self.fit)

    @cached_property
    def _calibrated(self) -> Distribution:
        return self._simulate(self._about)

    def _simulate(self, fit: Fit) -> Distribution:
        with quiet():
            return fit.simulate(
                self.sims,
                self.seed,
                cash_flows=self.request.cash_flows,
                discount=self.request.discount,
                threads=self.threads,
                progress=self.progress,
            )

    def summary(self, drawn: Distribution) -> pd.DataFrame:
        """The summary of either distribution, `marked`."""
        if drawn not in self._summaries:
            self._summaries[drawn] = marked(drawn.summary(), drawn)
        return self._summaries[drawn]

    def side_by_side(self) -> pd.DataFrame:
        """The total's two ranges, a row each."""
        own = f"{self.fit.model.name} model's own"
        both = {"calibrated": self.calibrated_or_none(), own: self.own_or_none()}
        rows = {name: self.summary(drawn).loc["Total"] for name, drawn in both.items() if drawn}
        if not rows:
            self.calibrated()  # which says why there is none
        return marked(pd.DataFrame.from_dict(rows, "index").rename_axis("range"), *both.values())

    def set_on(self, drawn: Distribution | None, request: Request) -> Statement:
        """Make a request's tables on some draws. Without any, it simulates where it must."""
        with quiet():
            tables, remarks, warnings = request.tables(self.fit, drawn, self.sims, self.seed)
        if drawn and request.discount is not None:
            drawn = drawn.discounted
            warnings = [*warnings, *drawn.warnings]
        return Statement(
            {k: marked(table, drawn) for k, table in tables.items()}, remarks, warnings
        )

    @cached_property
    def statement(self) -> Statement:
        """What was requested: on the calibrated range, and then on the model's own."""
        own, calibrated = self.own_or_none(), self.calibrated_or_none()
        request, omitted = self.request, {}
        if calibrated is None:
            return self.set_on(own, request)
        first = self.set_on(calibrated, replace(request, one_year=False))
        if wants_margins(request) and own is None:
            request = replace(request, margin_level=None, booked=None)
            omitted["Risk margins"] = (
                f"The {self.fit.model.name} model has no range of its own to set margins on."
            )
        second = self.set_on(own, request)
        doubts = [x for x in (*calibrated.warnings, *first.warnings) if x not in second.warnings]
        return Statement(
            {f"Calibrated {k.lower()}": table for k, table in first.tables.items()} | second.tables,
            list(dict.fromkeys([*first.remarks, *second.remarks])),
            [*second.warnings, *(f"Calibrated range: {doubt}" for doubt in doubts)],
            omitted,
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the data, the fit, both simulations and the statement."""
        own = self.own_or_none()
        notes = [*self.fit.warnings, *(own.warnings if own else ()), *self.statement.warnings]
        return tuple(dict.fromkeys(notes))
