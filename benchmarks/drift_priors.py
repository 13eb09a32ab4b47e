"""Set the drift model's priors beside those that fit best. Needs the schedule-p extra.

For each of the model's four equations, the EM algorithm climbs the marginal likelihood of Meyers'
200 complete squares of 1988-1997, from the priors in use. It never looks at a percentile or a
coverage. With --score, the books are then backtested with the figures found, which shows how much
the scores owe to the choice. Each part takes a minute or two.
"""

from __future__ import annotations

import sys
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import glmreserve as gr
from glmreserve.bayes.drift.cases import Cases
from glmreserve.bayes.drift.equation import Equation, Regression, Size
from glmreserve.bayes.drift.experience import Experience
from glmreserve.bayes.drift.forecast import Forecast
from glmreserve.bayes.drift.posterior import Posterior
from glmreserve.bayes.drift.priors import ANCHORS, PRIORS, Priors
from glmreserve.io.schedule_p import load_schedule_p
from glmreserve.triangle.links import Links

ROUNDS = 5
# One book says little about the three sizes, so plain EM steps for them would be very short.
STRETCH = np.array([1.5, 3, 3])


def equations(book: gr.Book, priors: dict[str, Priors]) -> list[Equation]:
    """A book's equations, in the order of `PRIORS`."""
    links = {name: Links.of(square) for name, square in book.triangles.items()}
    alone = [Equation(Experience(each), priors[name]) for name, each in links.items()]
    return [*alone, *Cases(*links.values(), priors.__getitem__).equations]


def pulls(equation: Equation) -> np.ndarray:
    """One book's pull on the figures: a step for each, or for the roughness a ratio."""
    forecast, prior = Forecast(equation), Posterior(Regression(equation, ANCHORS[-1]))
    x, gaps = prior.position, forecast.theta - prior.centre
    precision = prior.precision[: len(x), : len(x)]
    pull = gaps[:, : len(x)] @ precision
    decay, rough = pull @ x / (x @ precision @ x), (pull**2).sum(axis=1) / np.trace(precision)
    drawn = forecast.effects.T
    kappa = equation.split(drawn)[Size.FIXED][0]  # in units of its prior s.d.
    return np.column_stack([kappa, gaps[:, len(x) :], decay, rough]).mean(axis=0)


def book_pulls(book: gr.Book, priors: dict[str, Priors]) -> list[np.ndarray]:
    return [pulls(equation) for equation in equations(book, priors)]


def moved(priors: Priors, pull: np.ndarray) -> Priors:
    kappa, *sizes, decay, rough = pull
    figures = (
        priors.mean + priors.mean_spread * kappa,
        priors.mean_spread,  # which is a judgement
        *([priors.pattern, priors.walk, priors.shock] * np.exp(STRETCH * sizes)),
        priors.decay + decay,
        priors.roughness * rough,
    )
    return Priors(*(float(f"{figure:.3g}") for figure in figures))


def derive(books: list[gr.Book]) -> dict[str, Priors]:
    priors = PRIORS
    for _ in range(ROUNDS):
        mean = np.mean(Parallel(-1)(delayed(book_pulls)(book, priors) for book in books), axis=0)
        priors = {name: moved(priors[name], pull) for name, pull in zip(priors, mean, strict=True)}
    return priors


@dataclass(frozen=True, kw_only=True, repr=False)
class Refitted(gr.bayes.Drift):
    """The drift model with other priors."""

    priors: dict[str, Priors]

    def _priors(self, equation: str) -> Priors:
        return self.priors[equation]


def score(books: dict[str, gr.Book], model: Refitted) -> None:
    for basis in ("paid", "incurred"):
        alone = {name: book.triangles[basis] for name, book in books.items()}
        print(gr.backtest(alone, {basis: model}), flush=True)
        print(gr.backtest(books, {f"joint {basis}": model}, basis=basis), flush=True)


if __name__ == "__main__":
    paid, incurred = load_schedule_p(basis="paid"), load_schedule_p(basis="incurred")
    squares = {name: gr.Book(paid[name], incurred[name]) for name in paid}
    found = derive(list(squares.values()))
    for title, priors in (("In use", PRIORS), ("Most likely", found)):
        table = pd.DataFrame({name: asdict(each) for name, each in priors.items()})
        print(f"{title}:\n{table}", flush=True)
    if "--score" in sys.argv:
        score(squares, Refitted(priors=found))
