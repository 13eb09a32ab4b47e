"""The families: each is a variance function Var(X) = φ·|mean|^power, and a way to draw outcomes.

The log-normal model is the normal one, with the identity link, on the logarithms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..simulation.process import noisy
from ..triangle.types import Array

POWERS = {"odp": 1.0, "lognormal": 0.0, "normal": 0.0, "gamma": 2.0, "tweedie": None}


@dataclass(frozen=True)
class Family:
    """A family as the regression sees it: `logged` says that it is given log amounts."""

    name: str
    power: float
    log_link: bool
    logged: bool

    def admits(self, amounts: Array) -> Array:
        """Mark the amounts that a distribution of this family can take."""
        if self.power == 0:
            return np.ones(amounts.shape, bool)
        return amounts > 0 if self.power >= 2 else amounts >= 0

    def variance(self, mean: Array, dispersion: Array) -> Array:
        """The variance of an amount with this mean. `dispersion` is φ over the cell's weight."""
        variance: Array = (
            mean**2 * np.expm1(dispersion)
            if self.logged
            else dispersion * np.abs(mean) ** self.power * ((mean != 0) | (not self.log_link))
        )
        return variance

    def draw(self, rng: np.random.Generator, process: str, mean: Array, dispersion: Array) -> Array:
        """Draw amounts by the named `process`; "family" means this family's own distribution."""
        if process == "family" and 1 < self.power < 2:
            return _compound_poisson(rng, mean, dispersion, self.power)
        if process == "family":
            process = "lognormal" if self.logged else "normal" if self.power == 0 else "gamma"
        return noisy(rng, process, mean, self.variance(mean, dispersion))

    def deviance_residual(self, amount: Array, mean: Array) -> Array:
        """The signed root of the unit deviance, for non-negative amounts and positive means."""
        residual: Array = _unit_residual(amount / mean, self.power) * mean ** (1 - self.power / 2)
        return residual

    def amount_at(self, residual: Array, mean: Array) -> Array:
        """Invert `deviance_residual`. Below the residual of a zero amount, the amount is zero."""
        residuals, logs = _inversion_table(self.power)
        ratio = np.exp(np.interp(residual / mean ** (1 - self.power / 2), residuals, logs, -np.inf))
        amount: Array = mean * ratio
        return amount


def _unit_residual(ratio: Array, power: float) -> Array:
    """The deviance residual of an amount `ratio` about a mean of 1; others follow by scaling."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if power == 1:
            half = np.where(ratio > 0, ratio * np.log(ratio), 0.0) - (ratio - 1)
        elif power == 2:
            half = (ratio - 1) - np.log(ratio)
        else:
            half = ((ratio ** (2 - power) - 1) / (2 - power) - (ratio - 1)) / (1 - power)
    residual: Array = np.sign(ratio - 1) * np.sqrt(2 * np.maximum(half, 0))
    return residual


@cache
def _inversion_table(power: float) -> tuple[Array, Array]:
    logs = np.sinh(np.linspace(-4, 4, 20_001))  # finest about a ratio of 1
    return _unit_residual(np.exp(logs), power), logs


def _compound_poisson(rng: np.random.Generator, mean: Array, phi: Array, power: float) -> Array:
    size = np.abs(mean)
    claims = size ** (2 - power) / ((2 - power) * phi)
    random = claims < 1e15  # false without dispersion
    count = rng.poisson(np.where(random, claims, 0.0))
    total = rng.standard_gamma(count * (2 - power) / (power - 1))
    return np.where(random, np.sign(mean) * total * phi * (power - 1) * size ** (power - 1), mean)
