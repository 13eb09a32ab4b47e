"""A search for a formula, in the spirit of Taylor and McGuire (CAS Monograph 3)."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.cut import NAMES_INCREMENTS
from ..core.exclusions import Exclusions
from ..core.fit import Fit
from ..core.hooks import Residuals
from ..core.model import Model
from ..core.settings import exposure_of
from ..core.tail import FROM_LAST_AGE, TailSetting
from ..core.variances import Variances
from ..errors import ReserveError, quiet
from ..simulation.engine import Draws, Sampler
from ..triangle.triangle import Triangle, period_exposure
from ..triangle.types import Array
from . import candidates
from .family import POWERS
from .model import GLM, increments_to_fit
from .results import GLMFit

if TYPE_CHECKING:
    from .finder import Step

_CHOICE = (
    "A formula's own range is conditional on that formula. This prediction error and range allow "
    "roughly for the choice: the gap to the default formula's reserve counts as one more standard "
    "error."
)


@dataclass(frozen=True, repr=False)
class Search(Model["SearchFit"]):
    """Find a short formula for the increments, and fit it.

    The search looks for changes of inflation and of the speed of settlement, and then for trends,
    breaks and steps that can stand in for the factors of age and origin.

    Parameters
    ----------
    family, power, offset, exclude, tail
        As for `GLM`. With the same ones, ``GLM(found.formula)`` gives the same fit.
    """

    family: str = "odp"
    _: KW_ONLY
    power: float | None = None
    offset: bool = False
    exclude: Exclusions = field(default=(), metadata=NAMES_INCREMENTS)
    tail: TailSetting = field(default=None, metadata=FROM_LAST_AGE)

    def __post_init__(self) -> None:
        self.glm("1")  # which checks the settings

    @property
    def name(self) -> str:
        """The model's name on the command line."""
        return "search"

    @classmethod
    def unused_settings(cls, **fixed: str) -> set[str]:
        """The command line searches in the odp family, which has no power to set."""
        return {"family", "power"}

    def glm(self, formula: str) -> GLM:
        """Return the GLM with these settings and a formula."""
        return GLM(
            formula,
            self.family,
            power=self.power,
            offset=self.offset,
            exclude=self.exclude,
            tail=self.tail,
        )

    def mack_settings(self, triangle: Triangle) -> dict[str, Any]:
        """Return the settings that give Mack's model this one's selections, for one-year risk."""
        return self.glm("1").mack_settings(triangle)

    def _fit(self, triangle: Triangle) -> SearchFit:
        from .finder import Step  # brings in SciPy

        steps = self._search(triangle)
        with quiet():
            fit = default = self.glm(str(steps[0].formula)).fit(triangle)
        # The search judges only the past, and leaves out levels without a positive mean.
        formula, faults = steps[0].formula, []
        for later in reversed(list(dict.fromkeys(step.formula for step in steps))[1:]):
            try:
                with quiet():
                    tried = self.glm(str(later)).fit(triangle)
            except ReserveError:
                faults.append("has no solution for all cells")
                continue
            if (
                abs(tried.reserve) > 2 * abs(default.reserve)
                and 2 * (tried.se or 0) > tried.reserve
            ):
                faults.append("more than doubles the reserve, with an error of over half of it")
                continue
            formula, fit = later, tried
            break
        if faults:
            warning = f"The search goes back from '{steps[-1].formula}', which {faults[0]}."
            steps.append(Step(f"Go back: that formula {faults[0]}", formula, warning=warning))
        return SearchFit(self, fit, default, steps)

    def _search(self, triangle: Triangle) -> list[Step]:
        from .finder import Finder, Formula, Step
        from .quasi import Response

        power = (POWERS[self.family] if self.power is None else self.power) or 0.0
        logged = self.family == "lognormal"
        amounts, observed = triangle.increments, increments_to_fit(triangle, self.exclude)[0]
        used = observed & (amounts > 0) if logged or power > 1 else observed
        used = _with_positive_totals(amounts, used)
        if not used.any():
            return [Step("Stop: no origin and age have positive amounts", Formula())]
        cells = np.nonzero(used)
        offset = np.zeros(len(cells[0]))
        if self.offset:
            offset += np.log(exposure_of(triangle, "An offset", positive=True))[cells[0]]
        y = amounts[cells] / np.abs(amounts[cells]).mean()
        response = Response(np.log(y) if logged else y, np.ones(len(y)), offset, power, not logged)

        exposure = period_exposure(triangle)
        with_exposure = exposure is not None and bool((exposure > 0).all()) and not self.offset
        shapes = {}
        if (used.any(axis=0) == observed.any(axis=0)).all():
            shapes["dev"] = list(candidates.age_shapes(triangle))
        if (used.any(axis=1) == observed.any(axis=1)).all():
            shapes["origin"] = list(candidates.origin_shapes(triangle, with_exposure))
        return Finder(triangle, cells, response, shapes).run()


def _with_positive_totals(amounts: Array, used: Array) -> Array:
    """Leave out the origins and ages that add up to zero or less, until none is left."""
    while True:
        kept = np.where(used, amounts, 0.0)
        positive = np.outer(kept.sum(axis=1) > 0, kept.sum(axis=0) > 0)
        if positive[used].all():
            return used
        used = used & positive


class SearchFit(Fit):
    """The fit of the formula that a search found.

    Attributes
    ----------
    formula : str
        An ordinary formula, to read, edit and give to `GLM`.
    glm : GLMFit
        That formula's own fit. It has the same reserve, and an error that is conditional on it.
    """

    model: Search
    is_derived = True

    def __init__(self, model: Search, glm: GLMFit, default: GLMFit, steps: list[Step]) -> None:
        self.glm, self.formula, self._steps = glm, glm.model.formula, steps
        notes = [note for note in glm.warnings if note not in glm.triangle.warnings]
        notes += [step.warning for step in steps if step.warning]
        # Curves can give two tails different lengths: any excess goes into the last period.
        width = glm.expected.shape[1]
        other = np.pad(default.expected, ((0, 0), (0, width)))
        self._gap = np.column_stack([other[:, : width - 1], other[:, width - 1 :].sum(axis=1)])
        self._gap -= glm.expected
        variances = glm.variances
        if variances is not None:
            gaps = np.append(self._gap.sum(axis=1), self._gap.sum())
            variances = Variances(variances.process, variances.parameter + gaps**2)
        super().__init__(model, glm.triangle, glm.expected, variances, notes)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The formula's coefficients, as for a GLM."""
        return self.glm.coefficients

    @cached_property
    def path(self) -> pd.DataFrame:
        """Each step's ``action``, its ``p_value``, and the ``formula`` and ``reserve`` after it.

        A change's p-value allows for the number of candidates. A factor's is of the F test that
        the terms in its place miss nothing.
        """
        formulas = [str(step.formula) for step in self._steps]
        reserves = {self.formula: self.reserve}
        for formula in set(formulas) - {self.formula}:
            try:
                with quiet():
                    reserves[formula] = self.model.glm(formula).fit(self.triangle).reserve
            except ReserveError:
                reserves[formula] = np.nan
        table = {
            "action": [step.action for step in self._steps],
            "p_value": [step.p_value for step in self._steps],
            "reserve": [reserves[formula] for formula in formulas],
            "formula": formulas,
        }
        return pd.DataFrame(table, pd.RangeIndex(len(formulas), name="step"))

    @property
    def terms(self) -> pd.DataFrame:
        """Each term's ``meaning`` in words, and what it assumes of the ``future``."""
        estimates = self.coefficients["estimate"]
        rows = {}
        for term in self._steps[-1].formula.terms:
            own = estimates[[_term_of(name) == _term_of(term.code) for name in estimates.index]]
            rows[term.code] = [term.in_words(float(own.sum())), term.future]
        index = pd.Index(list(rows), name="term")
        return pd.DataFrame(list(rows.values()), index, pd.Index(["meaning", "future"]))

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the path, the terms in words, and the GLM's own tables.

        Returns
        -------
        dict of DataFrame
        """
        path = self.path.drop(columns="formula")
        return {"Path of the search": path, "Terms": self.terms, **self.glm.details()}

    @property
    def remarks(self) -> tuple[str, ...]:
        """The formula, any changes in words, and how the range treats the choice."""
        changes = self.terms.loc[[term.code for term in self._steps[-1].formula.changes]]
        words = [f"{term}: {row.meaning} {row.future}" for term, row in changes.iterrows()]
        return (*self.glm.remarks, f"The search found: {self.formula}", *words, _CHOICE)

    def sampler(self) -> Sampler:
        """Simulate as the formula's own fit does, and add the error in its choice."""
        own, gap = self.glm.whole_sampler(), self._gap

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            share = rng.standard_normal(size)
            drawn, shift = own.draw(rng, size, cells), np.outer(gap.sum(axis=1), share)
            return replace(
                drawn,
                reserves=drawn.reserves + shift,
                cells=None if drawn.cells is None else drawn.cells + gap[..., None] * share,
                means=None if drawn.means is None else drawn.means + shift,
            )

        return replace(own, draw=draw, method=f"{own.method}, allowing for the choice of formula")

    def draw_squares(self, rng: np.random.Generator, size: int) -> Array:
        """Draw past and future cumulative amounts, with the formula's fit as the truth."""
        return self.glm.draw_squares(rng, size)

    def nested_test(self, other: Fit | None) -> Any:
        """Test the formula against another fit's or, without one, against a richer one."""
        return self.glm.nested_test(other.glm if isinstance(other, SearchFit) else other)

    def effects(self) -> dict[str, pd.DataFrame]:
        """Return each effect in the formula, with its standard error, by its title."""
        return self.glm.effects()

    def fitted_increments(self) -> Array:
        """Return the expected increments of the observed cells."""
        return self.glm.fitted_increments()

    def goodness(self) -> Any:
        """Return what `compare` needs to score the formula."""
        return self.glm.goodness()

    def residual_grid(self) -> Residuals:
        """Return the fitted increments and standardised residuals on the triangle's grid."""
        return self.glm.residual_grid()


def _term_of(column: str) -> str:
    """A coefficient's term, without its level and without the spaces that patsy adds."""
    return column.partition("[")[0].replace(" ", "")
