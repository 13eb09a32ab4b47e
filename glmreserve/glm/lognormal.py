"""Exact moments of sums of correlated log-normal cells."""

from __future__ import annotations

import numpy as np

from ..core.variances import Variances
from ..triangle.types import Array


def lognormal_variances(
    centre: Array, x: Array, covariance: Array, noise: Array, members: Array
) -> tuple[Array, Variances]:
    """Return the means of log-normal future cells, and the variances of their sums.

    `centre` is exp(η + σ²/2), `noise` is σ² and `members` marks each origin's cells. With
    V = x·covariance·x', the means are m = centre·exp(V[k,k]/2). A sum has parameter variance
    m'(exp(V) − 1)m, and process variance Σ m²·exp(V[k,k])·(exp(σ²) − 1).
    """
    spread = x @ covariance
    own = (spread * x).sum(axis=1)
    mean = centre * np.exp(own / 2)
    process = members @ (mean**2 * np.exp(own) * np.expm1(noise))
    parameter = np.zeros(len(members) + 1)
    for i, mine in enumerate(members):  # an origin at a time, since V can be too large to hold
        with_each = mean[mine] @ np.expm1(spread[mine] @ x.T) * mean
        parameter[i] = with_each[mine].sum()
        parameter[-1] += with_each.sum()
    return mean, Variances(np.append(process, process.sum()), parameter, with_each.sum())
