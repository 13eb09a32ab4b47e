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

    def side_by_side(self) -> pd.DataFrame:
        """The total's two ranges, a row each."""
        own = f"{self.fit.model.name} model's own"
        both = {"calibrated": self.calibrated_or_none(), own: self.own_or_none()}
        rows = {name: drawn.summary().iloc[-1] for name, drawn in both.items() if drawn}
        if not rows:
            self.calibrated()  # which says why there is none
        return pd.DataFrame.from_dict(rows, "index").rename_axis("range")

    @cached_property
    def statement(self) -> Statement:
        """What was requested: on the calibrated range, and then on the model's own."""
        found, request = Statement(), self.request
        own, calibrated = self.own_or_none(), self.calibrated_or_none()
        with quiet():
            if calibrated:
                asked = replace(request, one_year=False)
                tables, found.remarks, _ = asked.tables(self.fit, calibrated, self.sims, self.seed)
                found.tables = {f"Calibrated {title.lower()}": x for title, x in tables.items()}
            wants_margins = request.margin_level is not None or request.booked is not None
            if wants_margins and calibrated and not own:
                request = replace(request, margin_level=None, booked=None)
                found.omitted["Risk margins"] = (
                    f"The {self.fit.model.name} model has no range of its own to set margins on."
                )
            tables, remarks, warnings = request.tables(self.fit, own, self.sims, self.seed)
        found.tables |= tables
        found.remarks = list(dict.fromkeys([*found.remarks, *remarks]))
        found.warnings = warnings
        return found

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the data, the fit, both simulations and the statement."""
        own, calibrated = self.own_or_none(), self.calibrated_or_none()
        notes = [*self.fit.warnings, *(own.warnings if own else ()), *self.statement.warnings]
        if calibrated:
            notes += [f"Calibrated range: {x}" for x in calibrated.warnings if x not in notes]
        return tuple(dict.fromkeys(notes))
