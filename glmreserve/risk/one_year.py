"""One-year risk for any fit: that of Mack's model with the same selections."""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from typing import Any

from ..classical.mack import Mack
from ..classical.one_year import OneYear
from ..core.fit import Fit
from ..errors import ReserveError, listed, quiet
from ..triangle.format import amount

# Settings that only say how a model's own range is drawn, or which model it is.
_NO_SELECTION = {"family", "power", "residuals", "adjust", "process", "chains", "sweeps"}


def one_year_risk(fit: Fit, sims: int, seed: int | None) -> tuple[OneYear, list[str], list[str]]:
    """Return the risk, sentences that say how to read it, and warnings."""
    if (own := fit.one_year_basis()) is not None:
        result = own.one_year(sims, seed)
        return result, [], list(result.losses.warnings)
    settings = fit.model.mack_settings(fit.triangle)
    left_out = [name for name in _changed(fit) if name not in {*settings, *_NO_SELECTION}]
    if settings.get("tail") is None and "tail_periods" in left_out:
        square = fit.completed().sum()
        settings["tail"] = float(square.iloc[-1] / square.iloc[-2])
        left_out.remove("tail_periods")
    model = Mack(**{name: value for name, value in settings.items() if value != []})
    try:
        with quiet():
            mack = model.fit(fit.triangle)
    except ReserveError as error:
        raise ReserveError(f"One-year risk needs {model!r}, which fails here. {error}") from None
    result = mack.one_year(sims, seed)
    warnings = list(result.losses.warnings)
    if left_out:
        warnings.append(
            f"The one-year risk does not allow for {listed(left_out)}, which Mack's model lacks. "
            f"Its reserve is {amount(mack.reserve)}, against this fit's {amount(fit.reserve)}."
        )
    return result, [f"The one-year risk is that of {model!r}, on its own reserve."], warnings


def _changed(fit: Fit) -> list[str]:
    """The names of the model's settings that are not at their defaults."""
    model: Any = fit.model
    settings = fields(model) if is_dataclass(model) else ()
    return [s.name for s in settings if repr(getattr(model, s.name)) != repr(s.default)]
