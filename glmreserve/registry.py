"""The table of model names, which ``--model``, `compare` and `backtest` share.

It imports a model only when that is asked for, so the command line can list the names at no cost.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

from .errors import ReserveError, listed

if TYPE_CHECKING:
    from .core.model import Model

Choice: TypeAlias = "str | Model[Any]"
Choices: TypeAlias = "Choice | Iterable[Choice] | Mapping[str, Choice]"

# name: its class, and the settings that the name fixes
MODELS: dict[str, tuple[str, dict[str, str]]] = {
    "odp": ("glm.model.GLM", {"family": "odp"}),
    "gamma": ("glm.model.GLM", {"family": "gamma"}),
    "tweedie": ("glm.model.GLM", {"family": "tweedie"}),
    "normal": ("glm.model.GLM", {"family": "normal"}),
    "lognormal": ("glm.model.GLM", {"family": "lognormal"}),
    "search": ("glm.search.Search", {}),
    "clark": ("glm.clark.Clark", {}),
    "chain-ladder": ("classical.chain_ladder.ChainLadder", {}),
    "mack": ("classical.mack.Mack", {}),
    "london": ("classical.london.LondonChainLadder", {}),
    "london-pivot": ("classical.london.LondonPivot", {}),
    "munich": ("classical.munich.Munich", {}),
    "loss-ratio": ("classical.exposure.ExpectedLossRatio", {}),
    "bf": ("classical.exposure.BornhuetterFerguson", {}),
    "benktander": ("classical.exposure.Benktander", {}),
    "cape-cod": ("classical.exposure.CapeCod", {}),
    "half-normal": ("bayes.half_normal.HalfNormal", {}),
    "gamma-gamma": ("bayes.gamma_gamma.GammaGamma", {}),
    "yao": ("bayes.yao.Yao", {}),
    "bayes-odp": ("bayes.odp.ODP", {}),
    "bayes-bf": ("bayes.bf.BornhuetterFerguson", {}),
    "shifted-lognormal": ("bayes.shifted_lognormal.ShiftedLogNormal", {}),
    "drift": ("bayes.drift.model.Drift", {}),
}
_ONLY_WHEN_NAMED = ("search",)  # too slow to join every comparison


def _class(name: str) -> Any:
    if name not in MODELS:
        raise ReserveError(f"There is no model {name!r}. Choose from {listed(MODELS, 99)}.")
    module, _, attribute = MODELS[name][0].rpartition(".")
    return getattr(import_module(f".{module}", __package__), attribute)


def takes(name: str) -> set[str]:
    """The settings that a named model has."""
    cls, fixed = _class(name), MODELS[name][1]
    return {field.name for field in fields(cls)} - {*fixed, *cls.unused_settings(**fixed)}


def lacks(name: str, settings: Iterable[str]) -> list[str]:
    """The settings that a named model cannot do without, and that are not among these."""
    cls = _class(name)
    needed = {field.name for field in fields(cls) if field.default is MISSING}
    return sorted((needed | cls.needed_settings(**MODELS[name][1])) - set(settings))


def usable(settings: Iterable[str]) -> list[str]:
    """The models of a default comparison: those that can do with these settings."""
    return [name for name in MODELS if name not in _ONLY_WHEN_NAMED and not lacks(name, settings)]


def needs_incurred(model: Model[Any]) -> bool:
    """Whether a model cannot do without the incurred triangle beside the paid one."""
    return model.name in MODELS and "incurred" in lacks(model.name, [])


def at_hand(data: object) -> list[str]:
    """What the data supply of the things that a model may lack."""
    has_pair = getattr(data, "paid", None) and getattr(data, "incurred", None)
    return ["incurred"] if has_pair else []


def flag(setting: str) -> str:
    """Spell a setting as its flag."""
    return "--" + setting.replace("_", "-")


def choose(choices: Choices, **settings: Any) -> dict[str, Model[Any]]:
    """Turn names, formulas and models into labelled models.

    Each named model gets the settings that it has. A setting that none of them has is an error.
    """
    from .core.model import Model

    items = [choices] if isinstance(choices, str | Model) else choices
    pairs = items.items() if isinstance(items, Mapping) else [(None, item) for item in items]
    models: dict[str, Model[Any]] = {}
    spare = set(settings)
    for label, item in pairs:
        if isinstance(item, str):
            name, own = ("odp", {"formula": item}) if set("~(+") & set(item) else (item, {})
            given = {key: settings[key] for key in takes(name) & set(settings)} | own
            if missing := lacks(name, [*given, "incurred"]):
                raise ReserveError(f"The {name} model needs {listed(map(flag, missing))}.")
            spare -= set(given)
            model = _class(name)(**MODELS[name][1], **given)
        elif isinstance(item, Model):
            model = item
        else:
            raise ReserveError(f"{item!r:.60} is not a model, a model's name or a formula.")
        label = label or (item if isinstance(item, str) else model.full_name())
        models[label if label not in models else f"{label} ({len(models) + 1})"] = model
    if not models:
        raise ReserveError(f"Name at least one model: {listed(MODELS, 99)}.")
    for setting in sorted(spare):
        takers = listed((name for name in MODELS if setting in takes(name)), 20) or "no model"
        raise ReserveError(
            f"{flag(setting)} does not apply to {listed(models)}. It belongs to {takers}."
        )
    return models
