"""The work behind a validation. Each part is done when it is first asked for, and only once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.fit import Fit
from ..core.model import Model
from ..errors import ReserveError, quiet
from ..registry import at_hand, choose, usable
from ..risk.balance_sheet import Request
from ..simulation.distribution import LEVELS, Distribution, percentile_name
from ..triangle.book import Data, main_triangle
from ..triangle.triangle import Triangle
from . import checks
from .compare import compare
from .distance import compare_densities, curve_table
from .holdout import Forecast, holdout
from .ranges import ERROR_COLUMNS, Ranges, marked

_CELLS_DRAWN = 3_200_000  # in all, by a simulation that needs every future cell: 2,000 at 40 × 40


@dataclass
class Assessment:
    """A fit, with what is to be asked of it. `validate` describes the settings."""

    fit: Fit
    sims: int
    seed: int
    models: Mapping[str, Model[Any]] | None
    diagonals: int
    request: Request
    _made: dict[str, pd.DataFrame | str] = field(default_factory=dict)  # a table, or why not

    @cached_property
    def ranges(self) -> Ranges:
        """The model's own range, the calibrated one, and their balance-sheet tables."""
        return Ranges(self.fit, self.request, self.sims, self.seed)

    def cell_draws(self, fewest: int) -> int:
        """How many draws to make of every future cell, which is slow in a large triangle."""
        return min(self.sims, max(fewest, _CELLS_DRAWN // self.fit.triangle.values.size))

    @property
    def hold_out_sims(self) -> int:
        """The draws behind the hold-out: enough to tell a p-value of 1% from one of 5%."""
        return self.cell_draws(1000)

    @property
    def _recipes(self) -> dict[str, Callable[[], pd.DataFrame]]:
        ranges = self.ranges
        return {
            "Reserve": lambda: self.fit.summary().dropna(axis=1, how="all"),
            "Calibrated range": lambda: ranges.summary(ranges.calibrated()),
            "Range": lambda: ranges.summary(ranges.own()),
            "Both ranges": ranges.side_by_side,
            "Prediction error": self._prediction_error,
            "Fitted curves": lambda: curve_table(self.fit, ranges.own()),
            "Drift range": self._drift_range,
            "Models": self._comparison,
            "Hold-out": lambda: self._forecast.table(),
            "Hold-out ranking": self._ranking,
            "Residuals": self._residuals,
            "Checks": self._checks,
        }

    def table(self, title: str) -> pd.DataFrame:
        """Return a table, or say why it is left out."""
        if title not in self._made:
            try:
                with quiet():
                    self._made[title] = self._recipes[title]()
            except ReserveError as error:
                self._made[title] = str(error)
        made = self._made[title]
        if isinstance(made, str):
            raise ReserveError(made)
        return made

    def finish(
        self, progress: Callable[[int, int], None] | None = None
    ) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
        """Return every table, and the reason for each that is left out."""
        tables: dict[str, pd.DataFrame] = {}
        omitted: dict[str, str] = {}
        titles = list(self._recipes)
        for done, title in enumerate(titles):
            if progress:
                progress(done, len(titles))
            if title == "Models":  # what the user asked for comes before the comparisons
                tables |= self.ranges.statement.tables
                omitted |= self.ranges.statement.omitted
            try:
                tables[title] = self.table(title)
            except ReserveError as error:
                omitted[title] = str(error)
        return tables, omitted

    def _prediction_error(self) -> pd.DataFrame:
        table = self.fit.error_study(self.ranges.own())[ERROR_COLUMNS]
        unknown = table.columns[table.isna().all()].difference(["mean", "gap", "sd"])
        return marked(table.drop(columns=unknown), self.ranges.own())

    def _drift_range(self) -> pd.DataFrame:
        """The model's range beside the drift model's, each about its own estimate."""
        own, about = self.ranges.own_or_none(), self.ranges.about()
        rows = {self.fit.model.name: _total(self.fit, own)}
        if (name := about.drift.model.name) not in rows:
            totals = about.drift_totals(self.ranges.calibrated())
            drawn = Distribution(totals[None], ["all"], seed=self.seed, method=name)
            rows[name] = _total(about.drift, drawn)
            if own and np.ptp(own.total) and np.ptp(totals):
                rows[name] |= compare_densities(own, drawn, []).to_dict()
        return marked(pd.DataFrame.from_dict(rows, "index").rename_axis("model"), own)

    @property
    def _data(self) -> Data:
        """What the other models are fitted to, so that they forecast the same amounts."""
        book, triangle = self.fit.book, self.fit.triangle
        return book if book and triangle is main_triangle(book) else triangle

    @cached_property
    def _others(self) -> dict[str, Model[Any]]:
        models = choose(usable(at_hand(self._data))) if self.models is None else self.models
        return {name: each for name, each in models.items() if repr(each) != repr(self.fit.model)}

    @cached_property
    def _contenders(self) -> dict[str, Model[Any]]:
        """The fit and then the other models. What has been fitted is not fitted again."""
        label = self.fit.model.full_name()
        if label in self._others:
            label += " (chosen)"
        others = {name: self._once(model) for name, model in self._others.items()}
        return {label: _Fitted(lambda: self.fit, lambda: self._early, self.fit.triangle), **others}

    def _once(self, model: Model[Any]) -> Model[Any]:
        """Stand in for a model that another part of the report fits too."""
        with suppress(ReserveError):
            drift = self.ranges.about().drift  # which forecasts the same amounts as the fit
            if repr(model) == repr(drift.model):
                return self._stand_in(lambda: drift)
        if self.models is None:
            return model
        return self._stand_in(cache(partial(model.fit, self._data)))  # also tested for nesting

    def _stand_in(self, whole: Callable[[], Fit]) -> Model[Any]:
        return _Fitted(whole, lambda: whole().refit(self.diagonals), self.fit.triangle)

    def _comparison(self) -> pd.DataFrame:
        """The models' reserves, with sentences on how to read them in ``attrs["remarks"]``."""
        table = compare(self._data, self._contenders)
        remarks = list(table.attrs.get("remarks", ()))
        if self.models is None:  # one formula in several families, which the scores cannot rank
            scores = ["parameters", "deviance", "qaic", "scored_on"]
            table, remarks = table.drop(columns=scores, errors="ignore"), []
        if (chosen := self.fit.model.full_name()) != self.fit.model.name:
            remarks.append(f"The settings of {chosen} are not passed on to the other models.")
        table.attrs["remarks"] = remarks
        return table

    @cached_property
    def _early(self) -> Fit:
        return self.fit.refit(self.diagonals)

    @cached_property
    def _forecast(self) -> Forecast:
        return Forecast.of(self._early, self.fit.triangle, self.hold_out_sims, self.seed)

    def _ranking(self) -> pd.DataFrame:
        """Rank the point forecasts. Only the chosen model is simulated, as it was already."""
        table = holdout(self._data, self._contenders, diagonals=self.diagonals, sims=0)
        chosen = next(iter(self._contenders))
        if table.at[chosen, "reason"] == "" and self._forecast.draws is not None:
            spread = ["p5", "p95", "percentile"]
            table.loc[chosen, spread] = self.table("Hold-out")[spread].iloc[-1]
            table.loc[chosen, "crps"] = self._forecast.crps()
        return table

    def _residuals(self) -> pd.DataFrame:
        table = self.fit.residuals()
        if table.empty:
            raise ReserveError("The model fits every cell exactly, so it has no residuals.")
        table = table.set_index(["origin_label", "age"]).rename_axis(["origin", "age"])
        return table[["calendar", "increment", "fitted", "residual"]]

    def _checks(self) -> pd.DataFrame:
        wanted = checks.standard_checks(self.fit, self.diagonals, partial(self.table, "Hold-out"))
        if self.models is not None:
            wanted |= {f"Nested with {name}": partial(self._nested, name) for name in self._others}
        table = checks.tabulate(wanted)
        is_idle = table.index.str.startswith("Nested with") & table["p_value"].isna()
        return table[~is_idle]

    def _nested(self, name: str) -> checks.Finding:
        return checks.nested(self.fit, self._contenders[name].fit(self._data))


def _total(fit: Fit, drawn: Distribution | None) -> dict[str, float]:
    if drawn is None:
        return {"reserve": fit.reserve}
    percentiles = dict(zip(map(percentile_name, LEVELS), drawn.quantile(LEVELS), strict=True))
    return {"reserve": fit.reserve, "sd": drawn.sd, **percentiles}


class _Fitted(Model[Fit]):
    """Lets a fit stand among models: `whole` gives it, and `early` its refit to cut data."""

    name = "fitted"

    def __init__(self, whole: Callable[[], Fit], early: Callable[[], Fit], data: Triangle) -> None:
        self._whole, self._early, self._valuation = whole, early, data.grid.valuation

    def _fit(self, triangle: Triangle) -> Fit:
        return self._early() if triangle.grid.valuation < self._valuation else self._whole()

    def fit(self, triangle: Data) -> Fit:
        """Return the fit, which keeps its own data."""
        return self._fit(main_triangle(triangle))
