"""The validation report's page, section by section: the answer first, and the evidence after."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..core.result import Block, Cards, Finding, Heading, Plot, Table, Text
from ..errors import counted
from ..simulation.distribution import Distribution
from ..triangle.format import amount
from ..validation.assessment import Assessment
from ..validation.experience import DIRECTIONS, actual_vs_expected
from ..validation.results import CALIBRATED_NOTE
from . import charts
from .effects import effect_plots, experience_plots

_WIDE = 5.6  # inches: a plot that stands alone
_VERDICTS = ("fail", "caution", "pass", "not testable")
_DENSITIES = (
    "Kernel densities of the simulated total. The percentiles are those of the shaded one, and an "
    "arrow marks one that is off the scale."
)
_LEADS = {
    "Reserve": "Any prediction error is the model's own.",
    "Calibrated range": "Percentiles by origin. TVaR is the mean of the outcomes beyond its level.",
    "Range": "This takes the model and its assumptions to be right.",
    "Prediction error": "The analytic error beside the simulated s.d., each split into process and "
    "parameter parts. The gap is the simulated mean less the reserve.",
    "Fitted curves": "Curves with the reserve as their mean and the prediction error as their "
    "s.d., against the simulated density. The misstatement is at 99.5%.",
    "Drift range": "The drift model lets development change over origins and calendar periods. "
    "Here its range is about its own estimate.",
    "Hold-out ranking": "Ranked by the error over origins, which needs no draws. One hold-out is "
    "thin evidence: small differences mean little.",
}


@dataclass(frozen=True)
class Outline:
    """Lays out a report's tables. `details` are the titles of the model's own."""

    assessment: Assessment
    tables: Mapping[str, pd.DataFrame]
    omitted: Mapping[str, str]
    details: Sequence[str]
    track_records: Sequence[str]

    def blocks(self) -> list[Block]:
        """The whole page."""
        return [
            *self._answer(),
            *self._findings(),
            self._plot("density", _DENSITIES, 2.7),
            *self._part("Reserve", Heading("The reserve by origin")),
            *self._part("Calibrated range", Heading("The calibrated range")),
            *self._balance_sheet(),
            *self._own_range(),
            *self._development(),
            *self._diagnostics(),
            *self._hold_out(),
            *self._model(),
            *self._appendices(),
        ]

    def _part(self, title: str, heading: Heading | None = None) -> Iterator[Block]:
        """A table under its heading, or the reason why it is left out."""
        yield heading or Heading(title, 3)
        if title in self.omitted:
            yield Text(f"Left out. {self.omitted[title]}", quiet=True)
            return
        if title in _LEADS:
            yield Text(_LEADS[title], quiet=True)
        yield Table(self.tables[title])
        for remark in self.tables[title].attrs.get("remarks", ()):
            yield Text(remark, quiet=True)

    def _plot(self, kind: str, caption: str = "", height: float | None = None) -> Plot:
        """A plot: a wide one, if it is given a height."""
        draw = partial(charts.draw, self.assessment, kind)
        return Plot(draw, caption, (_WIDE, height)) if height else Plot(draw, caption)

    def _answer(self) -> Iterator[Block]:
        fit, ranges = self.assessment.fit, self.assessment.ranges
        calibrated, own = ranges.calibrated_or_none(), ranges.own_or_none()
        yield Text(
            f"{fit.triangle.describe()}. Model: {fit.model.name}, {fit.model!r}. Amounts are in "
            "the triangle's currency and unit.",
            quiet=True,
        )

        def between(drawn: Distribution) -> str:
            ends = drawn.quantile([0.05, 0.95])
            return " to ".join(amount(end, fit.reserve or None) for end in ends)

        names = {"incurred": "Future development (IBNR)", "count": "Claims still to come"}
        cards = {names.get(fit.triangle.basis or "", "Reserve, undiscounted"): amount(fit.reserve)}
        if calibrated:
            cards["Calibrated 90% range"] = between(calibrated)
        if own:
            cards[f"The {fit.model.name} model's own 90% range"] = between(own)
        yield Cards(cards)
        yield from map(Text, fit.remarks)
        if "Both ranges" in self.tables:
            yield Table(self.tables["Both ranges"])
        about = CALIBRATED_NOTE if calibrated else self.omitted["Calibrated range"]
        if calibrated and ranges.about().book:
            about += " It learns from the paid and the incurred amounts together."
        yield Text(" ".join([about, *self.track_records]), quiet=True)

    def _findings(self) -> Iterator[Block]:
        checks = self.tables["Checks"]
        counts = checks["verdict"].value_counts()
        tally = ", ".join(f"{counts[each]} {each}" for each in _VERDICTS if each in counts)
        yield Heading("Findings", 3)
        yield Text(
            f"Of {len(checks)} checks: {tally}. The checks see only the past, so passing them does "
            "not show that a range will hold."
        )
        for verdict in ("fail", "caution"):
            for name, finding in checks.loc[checks["verdict"] == verdict, "finding"].items():
                yield Finding(verdict, finding, name)
        for warning in self.assessment.ranges.warnings:
            yield Finding("warning", warning)

    def _balance_sheet(self) -> Iterator[Block]:
        statement = self.assessment.ranges.statement
        if not statement.tables:
            return
        yield Heading("To the balance sheet")
        yield from map(Text, statement.remarks)
        for title in [*statement.tables, *statement.omitted]:
            is_twin = f"Calibrated {title.lower()}" in statement.tables
            name = f"{title}, on the model's own range" if is_twin else title
            yield from self._part(title, Heading(name, 3))

    def _own_range(self) -> Iterator[Block]:
        name = self.assessment.fit.model.name
        yield from self._part("Range", Heading(f"The {name} model's own range"))
        if "Range" in self.tables:
            yield from self._part("Prediction error")
            yield from self._part("Fitted curves")
            yield self._plot("curves", height=2.5)

    def _development(self) -> Iterator[Block]:
        if fans := charts.fans(self.assessment):
            yield Heading("Development")
            yield Text(
                "Cumulative amounts so far, and their projection to the last age, for the newest "
                "origin and an older one. Any bands are the model's own.",
                quiet=True,
            )
            yield from map(Plot, fans)

    def _diagnostics(self) -> Iterator[Block]:
        yield Heading("Diagnostics")
        yield Text(
            "A check is a caution below a p-value of 5%, and fails below 1%. With this many "
            "checks, a sound model will now and then get a caution.",
            quiet=True,
        )
        for name, row in self.tables["Checks"].iterrows():
            text = row["finding"]
            if row["verdict"] != "not testable":
                p = row["p_value"]
                text += " (p\xa0<\xa00.001)" if p < 0.001 else f" (p\xa0=\xa0{p:.3f})"
            yield Finding(row["verdict"], text, name)
        yield Heading("Residuals", 3)
        if "Residuals" in self.omitted:
            yield Text(f"Left out. {self.omitted['Residuals']}", quiet=True)
        else:
            yield Text("These should show no pattern. A red line joins their means.", quiet=True)
            yield from map(self._plot, ["origin", "dev", "calendar", "fitted", "heatmap", "qq"])
            yield from self._experience()

    def _experience(self) -> Iterator[Block]:
        fit, plots, exact = self.assessment.fit, [], []
        for by, plot in zip(DIRECTIONS, experience_plots(fit), strict=True):
            table = actual_vs_expected(fit, by)
            if np.allclose(table["actual"], table["expected"], rtol=1e-6, atol=0):
                exact.append(by)
            else:
                plots.append(plot)
        yield Heading("Actual against expected", 3)
        if exact:
            yield Text(f"The model matches the totals by {' and by '.join(exact)}.", quiet=True)
        yield from plots

    def _hold_out(self) -> Iterator[Block]:
        heading, *rest = self._part("Hold-out", Heading("Hold-out"))
        yield heading
        if "Hold-out" in self.tables:
            held = counted(self.assessment.diagonals, "diagonal").removeprefix("1 ")
            draws = ""
            if self.assessment.fit.has_range:
                draws = f" The ranges rest on {self.assessment.hold_out_sims:,} draws."
            yield Text(
                f"The model was fitted again without the latest {held}. Only origins and ages "
                f"that it then had can be predicted.{draws}",
                quiet=True,
            )
            yield self._plot("holdout", height=2.7)
        yield from rest

    def _model(self) -> Iterator[Block]:
        effects = effect_plots(self.assessment.fit)
        if effects or self.details:
            yield Heading("The model's own figures")
        yield from effects
        for title in self.details:
            yield from (Heading(title, 3), Table(self.tables[title]))

    def _appendices(self) -> Iterator[Block]:
        heading, *rest = self._part("Models", Heading("Appendix: other models"))
        yield heading
        if "Models" in self.tables:
            caption = "The chosen model is first. The axis leaves out what lies far from it."
            yield self._plot(
                "models", caption, 0.9 + 0.2 * self.tables["Models"]["reserve"].count()
            )
        yield from rest
        yield from self._part("Hold-out ranking")
        yield from self._part("Drift range")
        yield Heading("Appendix: the data, as understood")
        yield Text(
            "Cumulative amounts by origin and age. A blank is future or unknown.", quiet=True
        )
        yield Table(self.tables["Data"])
