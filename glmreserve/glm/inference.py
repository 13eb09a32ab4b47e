"""The same fit as statsmodels gives it. This is imported only when a user asks for that."""

from __future__ import annotations

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper

from ..errors import ReserveError, announce

if TYPE_CHECKING:
    from .regression import Regression


class QuasiResults(GLMResults):  # type: ignore[misc]
    """Results of a fit that has no likelihood. What would be made from one is NaN, as in R."""

    llf = llnull = np.nan

    def llf_scaled(self, scale: float | None = None) -> float:
        """Return NaN."""
        return np.nan

    def info_criteria(self, *args: Any, **kwargs: Any) -> float:
        """Return NaN, and say where a valid criterion is."""
        announce(
            [
                "This fit has a quasi-likelihood, and so no AIC or BIC. To rank formulas, use "
                "the qaic column of compare."
            ]
        )
        return np.nan

    aic = bic = bic_llf = bic_deviance = property(info_criteria)


class OutOfRangeResults(QuasiResults):
    """The same where some amounts lie outside the family's range, and have no deviance."""

    deviance = null_deviance = np.nan


def statsmodels_results(fit: Regression) -> Any:
    """Run statsmodels from the solution, on the formula's own columns."""
    if fit.is_signed or not fit.informative.all():
        raise ReserveError(
            "This fit has totals of zero or less, or an origin that is wholly excluded, which "
            "statsmodels cannot express. See fit.coefficients for its estimates and their errors."
        )
    power = fit.family.power
    link = families.links.Log() if fit.family.log_link else families.links.Identity()
    named = {0: families.Gaussian, 1: families.Poisson, 2: families.Gamma}
    family = named[int(power)](link) if power in named else families.Tweedie(link, var_power=power)
    kept = fit.design.basis.any(axis=1)
    x = pd.DataFrame(fit.design.past, columns=fit.design.names).loc[:, kept]
    y = pd.Series(fit.observed, name="log(increment)" if fit.family.logged else "increment")
    start = (fit.design.basis @ fit.beta)[kept]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # about likelihoods and perfect fits, both unused
        model = GLM(y, x, family, offset=fit.offset, var_weights=fit.weights)
        run = partial(model.fit, start, maxiter=3, tol_criterion="params", tol=1e-10)
        try:
            results = run(scale="X2")
        except (ValueError, ZeroDivisionError):  # a perfect fit has no scale to divide by
            results = run(scale=1.0)
    if not np.allclose(results.mu, fit.fitted, 1e-6, 1e-6 * np.abs(fit.fitted).mean()):
        raise ReserveError(
            "The formula's columns differ too much in size for statsmodels to use them as they "
            "are. See fit.coefficients, or rescale them, as in I(exposure / 1e6)."
        )
    is_in_range = fit.family.admits(fit.observed).all()
    if power == 0 or (power == 2 and is_in_range):
        return results
    kind = QuasiResults if is_in_range else OutOfRangeResults
    covariance = np.asarray(results.normalized_cov_params)
    quasi = kind(model, np.asarray(results.params), covariance, results.scale)
    for name in ("method", "mle_settings", "fit_history", "converged"):
        setattr(quasi, name, getattr(results, name))
    return GLMResultsWrapper(quasi)
