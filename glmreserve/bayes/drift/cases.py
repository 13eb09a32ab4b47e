"""Paid and incurred together.

With K the case reserves at the start of a step,

    incurred change = its own drift equation + β[j]·K
    payment         = its own drift equation + α[j]·K + ρ[j]·incurred change

So case reserves inform later payments, and ρ passes on to the payments a share of whatever moves
the incurred amounts: their drift, their shocks and their noise. What is not paid stays in K to be
paid later, which draws the two triangles to one ultimate. Both are noisier where more is open.

The second equation takes the incurred change as given. The joint likelihood is therefore a product
of two regressions, and each has a posterior of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...triangle.links import Links
from ...triangle.types import Array
from .equation import Equation, Slope, fading, persistent
from .experience import Experience
from .forecast import Forecast
from .outlook import OUTCOME, Outlook
from .priors import CASE_SPREAD, NEGLIGIBLE, PAYOUT, PAYOUT_SPREAD, SLOPE_MEMORY, Priors

PAID, INCURRED = 0, 1
_SLOPE_KNOTS = 4


class Cases:
    """The two equations of a book, and the case reserves that join them."""

    def __init__(self, paid: Links, incurred: Links, priors: Callable[[str], Priors]) -> None:
        second = Experience(incurred, other=paid.triangle.values)
        first = Experience(paid, like=second)
        self._paid, years = first, first.years
        self._case = np.abs(second.shares - first.shares)
        start = (second.shares - first.shares)[:, :-1]
        # What is usually open at an age, with the latest diagonal, which the forecast starts from.
        is_latest = second.future & np.isfinite(start)
        usual = second.average(np.abs(start), second.used | is_latest)
        self._usual = fading(usual, 0.5**years)
        root = persistent(start.shape[1], _SLOPE_KNOTS, SLOPE_MEMORY**years)
        beta = Slope(start, np.zeros(len(root)), CASE_SPREAD * years * root)
        payout = self.payout(slice(None))
        mean, root = np.full(len(root), PAYOUT * payout), PAYOUT_SPREAD * payout * root
        alpha, rho = Slope(start, mean, root), Slope(second.change, mean, root)
        at_stake = np.abs(start) + np.abs(second.change)
        self.equations = (
            Equation(first, priors("joint paid"), [alpha, rho], self.spread(at_stake)),
            Equation(second, priors("joint incurred"), [beta], self.spread(np.abs(start))),
        )

    def payout(self, steps: slice) -> float:
        """Payments in these steps, as a share of them and of the case reserves that they left."""
        data = self._paid
        paid = np.abs(data.average(data.change))[steps].sum()
        left = data.average(self._case[:, 1:])[steps].sum()
        return float(np.clip(paid / (paid + left) if paid + left else 1, 0.05 * data.years, 0.95))

    def spread(self, at_stake: Array, j: int | slice = slice(None)) -> Array:
        """The noise's relative s.d. A third of its usual variance is there with nothing open."""
        base = self._usual[j] / 2 + NEGLIGIBLE
        spread: Array = np.sqrt((base + at_stake) / (base + self._usual[j]))
        return spread


class Together(Outlook):
    """The future of a book's paid and incurred triangles."""

    def __init__(self, cases: Cases, untrimmed: Cases | None = None) -> None:
        self.cases = cases
        wholes = untrimmed.equations if untrimmed else (None, None)
        super().__init__([Forecast(*pair) for pair in zip(cases.equations, wholes, strict=True)])

    def develop(
        self, amounts: Array, rng: np.random.Generator, steady: bool
    ) -> Iterator[tuple[int, Array | slice, Sequence[Array]]]:
        """Take the incurred amounts through each step, and then the payments."""
        paid, incurred = self.forecasts
        of_paid, of_incurred = (
            x.parameters(rng, amounts.shape[-1], steady) for x in self.forecasts
        )
        (alpha, rho), (beta,) = of_paid.slopes, of_incurred.slopes
        for j, rows in self._steps:
            before = amounts[:, :, rows]
            case = before[INCURRED] - before[PAID]
            at_stake = np.abs(case[OUTCOME])

            change = incurred.step(of_incurred, rows, j, before[INCURRED])
            change += beta[j] * case + self.claims.mean[rows]
            noise = incurred.noise(of_incurred, rows, j, rng)
            change[OUTCOME] += noise * self.cases.spread(at_stake, j)
            self.claims.add(change[OUTCOME], rows, rng, steady)

            at_stake += np.abs(change[OUTCOME])
            payment = paid.step(of_paid, rows, j, before[PAID])
            payment += alpha[j] * case + rho[j] * change
            payment[OUTCOME] += paid.noise(of_paid, rows, j, rng) * self.cases.spread(at_stake, j)
            yield j, rows, [payment, change]
