"""How the search chooses its terms.

1. With a free level for every origin and age, look for *changes*, one at a time. The best is kept
   if noise alone would seldom give one as good among all the candidates. Those already kept are
   then dropped or replaced, if they have ceased to be the best.
2. Replace the age factor, and then the origin factor, by a few *shapes*, where these are better by
   the Bayesian information criterion and an F test finds nothing missing.

Changes come first so that a rough shape is never mistaken for one. But a change of inflation and
one of speed can look alike, so each is also credited with part of what it saves in step 2.

Candidates are judged under the variance power that the residuals suggest. A wrong power would make
the largest or the smallest cells look like changes.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..triangle.triangle import Triangle, melt
from ..triangle.types import Array
from . import candidates
from .candidates import Candidate
from .judge import Judge, Layout, beyond
from .quasi import Response
from .stepwise import first_best

_FALSE_ALARMS = 0.025
_DROP_ABOVE = 0.2  # the p-value at which a change has to go again
_MOST_CHANGES = 4
_FEWEST_RESIDUALS = 6
_SHORTLIST = 6
_MOST_CREDIT = 3.0  # with more, a change can pass by standing in for an uneven origin
_CLOSE = 3.0  # in 2·log likelihood
_POWERS = (0.5, 1.0, 1.5, 2.0)
_OTHER_POWER = 2.0  # the gain in 2·log likelihood that it takes to leave the family's own


@dataclass(frozen=True)
class Formula:
    """A formula in three parts."""

    origin: tuple[Candidate, ...] = (candidates.ORIGIN_FACTOR,)
    dev: tuple[Candidate, ...] = (candidates.AGE_FACTOR,)
    changes: tuple[Candidate, ...] = ()

    @property
    def terms(self) -> list[Candidate]:
        """The terms, in order."""
        return [*self.origin, *self.dev, *self.changes]

    def __str__(self) -> str:
        return f"increment ~ {_sum(self.terms)}"


@dataclass(frozen=True)
class Step:
    """What the search did, the formula that it then had, and the test that decided it."""

    action: str
    formula: Formula
    p_value: float = np.nan
    warning: str = ""


class Finder:
    """One search. `response` holds the observations in `cells`.

    `shapes` has the candidates for each factor that may be replaced.
    """

    def __init__(
        self,
        triangle: Triangle,
        cells: tuple[Array, ...],
        response: Response,
        shapes: dict[str, list[Candidate]],
    ) -> None:
        self.response = response
        self.steps = [Step("Start with a level for every origin and age", Formula())]
        self._terms = list(candidates.changes(triangle))
        changes, positions = list(range(len(self._terms))), {}
        handicaps = _handicaps(self._terms)
        for name, terms in shapes.items():
            positions[name] = list(range(len(self._terms), len(self._terms) + len(terms)))
            self._terms += terms
            handicaps += _handicaps(terms)
        long = melt(triangle, *cells)
        scope = {name: long[name].to_numpy() for name in long} | {"np": np, "I": np.asarray}
        # The code is the candidates' own, and never a user's.
        columns = np.array([eval(term.code, scope) for term in self._terms], dtype=float).T
        dummies = {"origin": _dummies(cells[0]), "dev": _dummies(cells[1])}
        base = {k for k, term in enumerate(self._terms) if term.kind == candidates.BASE}
        self._layout = Layout(dummies, columns, np.array(handicaps), changes, positions, base)
        self._factors = self._layout.factors("origin", "dev")
        self._handicaps = self._layout.handicaps[changes]
        self._eta, self._held = response.start(), list[int]()

    def run(self) -> list[Step]:
        """Search, and return the path."""
        if self._freedom < _FEWEST_RESIDUALS or not self._refit([]):
            self._note("Stop: too few cells with positive means to judge other terms")
            return self.steps
        self._find_changes()
        self._note_rivals()
        shapes = self._judge.shapes(self._held, self._freedom, self._dispersion(self._held))
        for name in ("dev", "origin"):
            if name not in shapes:
                self._note(f"Keep C({name}): a curve cannot show its levels of zero or less")
            elif not shapes[name].saving:
                self._note(f"Keep C({name}): no few terms do as well", shapes[name].p_value)
            else:
                terms = self._named(shapes[name].terms)
                action = f"Replace C({name}) by {_sum(terms)}"
                self._note(action, shapes[name].p_value, **{name: terms})
        return self.steps

    def _note(self, action: str, p_value: float = np.nan, **parts: Any) -> None:
        """Record a step, and the parts of the formula that it changes."""
        self.steps.append(Step(action, replace(self.steps[-1].formula, **parts), p_value))

    def _named(self, positions: Iterable[int]) -> tuple[Candidate, ...]:
        return tuple(self._terms[k] for k in positions)

    @property
    def _freedom(self) -> int:
        return int(self._factors.shape[0] - self._factors.shape[1] - len(self._held))

    def _dispersion(self, changes: list[int]) -> float:
        freedom = self._freedom + len(self._held) - len(changes)
        return self._judge.changes.given(changes).residual / freedom

    def _refit(self, changes: list[int]) -> bool:
        """Fit both factors and these changes, and say whether there is a solution."""
        x = sparse.hstack([self._factors, self._layout.columns[:, changes]], "csr")
        beta = self.response.solve(x.toarray() if x.shape[1] < 60 else x, self._eta, steps=25)
        if beta is None or (self.response.log_link and np.ptp(x @ beta) > 40):
            return False
        self._eta, self._held = x @ beta + self.response.offset, changes
        self._judge = Judge(self._layout, *self._linearised(self._power()))
        return True

    def _linearised(self, power: float) -> tuple[Array, Array]:
        """The roots of the weights under a variance power, and the weighted working response."""
        root, pearson = replace(self.response, power=power).working(self._eta)
        predictor = self._eta - self.response.offset
        return root, root * (predictor - predictor.mean()) + pearson

    def _power(self) -> float:
        """The variance power that suits the residuals, by restricted likelihood."""
        own = self.response.power
        if not self.response.log_link:
            return own

        def criterion(power: float) -> float:
            root, response = self._linearised(power)
            weighted = np.column_stack(
                [self._layout.columns[:, self._held] * root[:, None], response]
            )
            left, volume = beyond(self._factors, root, weighted, weighted.T @ weighted)
            volume += np.linalg.slogdet(left.matrix[:-1, :-1])[1]
            left = left.given(range(len(self._held)))
            if left.is_exact:
                return 0.0 if power == own else np.inf
            value = self._freedom * np.log(left.residual) + power * self._eta.sum() + volume
            return float(value + (_OTHER_POWER if power != own else 0.0))

        return min((own, *_POWERS), key=criterion)

    def _find_changes(self) -> None:
        tried = [set[int]()]
        for _ in range(3 * _MOST_CHANGES):
            held, move = self._held, self._revision()
            if move is None or set(move[0]) in tried:
                move = self._addition()
            if move is None:
                return
            proposed, p_value = move
            tried.append(set(proposed))
            if not self._refit(proposed):
                self._handicaps[proposed[-1:]] = np.inf  # it would send some means to zero
                continue
            new = self._named(k for k in proposed if k not in held)
            old = self._named(k for k in held if k not in proposed)
            action = f"Replace {_sum(old)} by {_sum(new)}" if old else f"Add {_sum(new)}"
            action = action if new else f"Drop {_sum(old)}"
            self._note(action, p_value, changes=self._named(proposed))

    def _addition(self) -> tuple[list[int], float] | None:
        """Find a further change, or note why there is none."""
        if self._judge.changes.given(self._held).is_exact:
            self._note("Stop: the formula fits exactly")
            return None
        merits = self._merits(self._held)
        is_full = len(self._held) == _MOST_CHANGES or self._freedom <= _FEWEST_RESIDUALS
        if is_full or not np.isfinite(merits).any():
            self._note("Stop: there is no room for more changes")
            return None
        best = first_best(merits)
        p_value = self._chance(self._held, merits[best])
        if p_value > _FALSE_ALARMS:
            self._note(f"Leave out {self._terms[best].code}, the best other change", p_value)
            return None
        return [*self._held, best], p_value

    def _revision(self) -> tuple[list[int], float] | None:
        """Find a change that should be dropped or replaced, now that it has been fitted."""
        for out in self._held:
            kept = [k for k in self._held if k != out]
            merits = self._merits(kept, out)
            best = first_best(merits)
            if merits[best] > merits[out] + 1:
                return [*kept, best], self._chance(kept, merits[best])
            if kept and (p_value := self._chance(kept, merits[out])) > _DROP_ABOVE:
                return kept, p_value
        return None

    def _note_rivals(self) -> None:
        """Warn where a change in calendar time and one across origins explain the same thing."""
        in_time = np.array(["calendar" in self._terms[k].code for k in self._layout.changes])
        for own in self._held:
            merits = self._merits([k for k in self._held if k != own], own)
            rivals = np.where(in_time != in_time[own], merits, -np.inf)
            if rivals.max() > merits[own] - _CLOSE:
                rival, term = self._terms[first_best(rivals)].code, self._terms[own].code
                action = f"Note that {rival} fits almost as well as {term}"
                warning = (
                    f"The data can hardly tell {term} from {rival}: a calendar effect from a "
                    "change in settlement speed. They project differently, so refit with each."
                )
                self.steps.append(Step(action, self.steps[-1].formula, warning=warning))

    def _merits(self, kept: list[int], *also: int) -> Array:
        """Score the most promising further changes, and `also` these. The others get −∞."""
        freedom = self._freedom + len(self._held) - len(kept)
        evidence = self._judge.changes.given(kept).evidence(freedom) - self._handicaps
        ranked = np.argsort(-evidence.round(6), kind="stable")[:_SHORTLIST]
        shortlist = [k for k in {*ranked, *also} if np.isfinite(evidence[k])]
        merits = np.full(len(evidence), -np.inf)
        if not shortlist:
            return merits
        dispersion = self._dispersion([*kept, ranked[0]])

        def saving(changes: list[int]) -> float:
            return sum(x.saving for x in self._judge.shapes(changes, freedom, dispersion).values())

        without = saving(kept)
        for k in shortlist:
            merits[k] = evidence[k] + np.clip((saving([*kept, k]) - without) / 2, 0, _MOST_CREDIT)
        return merits

    def _chance(self, kept: list[int], merit: float) -> float:
        freedom = self._freedom + len(self._held) - len(kept)
        return self._judge.changes.given(kept).chance(merit, freedom, self._handicaps)


def _dummies(index: Array) -> Any:
    level = np.unique(index, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(level)), (np.arange(len(level)), level)))


def _handicaps(terms: list[Candidate]) -> list[float]:
    """Twice the log of the number of a term's kind, which gives every kind the same prior."""
    counts = Counter(term.kind for term in terms)
    return [2 * float(np.log(counts[term.kind])) + term.reach for term in terms]


def _sum(terms: Iterable[Candidate]) -> str:
    return " + ".join(term.code for term in terms) or "1"
