"""Models by name."""

import dataclasses
from typing import Any

import numpy as np

from jaxdeg.core.capabilities import TruePath, capability
from jaxdeg.core.model import Model
from jaxdeg.core.wrapper import Wrapper
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, one_of, suggest
from jaxdeg.families import base
from jaxdeg.families.block.model import Blocked
from jaxdeg.families.gamma.model import Gamma
from jaxdeg.families.inverse_gaussian.model import InverseGaussian
from jaxdeg.families.monotone.hidden_tables import falls
from jaxdeg.families.monotone.model import MonotoneModel
from jaxdeg.families.monotone.rising import records
from jaxdeg.families.wiener.model import STRUCTURES, Wiener
from jaxdeg.gauge import gauged
from jaxdeg.stress import options as stress_options
from jaxdeg.stress.model import Stressed

base.Model.register(Wrapper)  # so that a model under stress is a `jaxdeg.Model` too

_MOST_SKIPPED = 0.05  # of the readings, for a monotone model to be tried unasked
_BOTH = ("time", "usage")

PRESETS: dict[str, Model] = {
    preset.name: preset
    for preset in (
        InverseGaussian(_BOTH),
        InverseGaussian(_BOTH, random_effect=None),
        InverseGaussian(_BOTH, random_effect="relative"),
        InverseGaussian(("time",)),
        InverseGaussian(("time",), random_effect=None),
        InverseGaussian(("usage",)),
        InverseGaussian(("usage",), random_effect=None),
        *(
            Gamma(scales, random_effect=effect)
            for scales in (_BOTH, ("time",), ("usage",))
            for effect in ("gamma", None)
        ),
        *(Wiener(covariance=structure) for structure in STRUCTURES),
        *(Blocked(rig=rig, gauge=gauge) for gauge in (True, False) for rig in (True, False)),
        Blocked(per_specimen=True),
    )
}


def model(name: str | Model | type[Model], **options: Any) -> Model:
    """A preset such as "ig.M3", or a model object, with options such as `clock` changed.

    Any model also takes these:

    Args:
        noise: Give each reading a normal error. For the Wiener and monotone families.
        filter_nodes: The size of the monotone families' filter, which a fit otherwise chooses.
        stress: A law for each stress column, as in `{"temp_c": "arrhenius"}`. The laws are
            "arrhenius", "power", "exponential", "humidity", "factor", or a JAX function, whose key
            may be a tuple of columns. A list of columns takes the usual law of each.
        stress_on: "time" for cumulative exposure, "rate", or the name of a usage scale.
        reference: The stresses at which the other parameters hold; by default the lowest tested.
        shape_by_level: Give the clock a shape at each level, for `lr_test` against one shape.
    """
    if isinstance(name, type) and issubclass(name, Model):
        name = name()
    if not isinstance(name, Model):
        if not isinstance(name, str) or name not in PRESETS:
            raise DataError(f"There is no model {name!r}. {suggest(name, PRESETS)}")
        name = PRESETS[name]
    if not options:
        return name
    plain, gauge, stress = taken_apart(name)
    known = [field.name for field in dataclasses.fields(plain)]
    choices = [*known, *gauged.OPTIONS, *stress_options.OPTIONS]
    for option in options.keys() - set(choices):
        raise DataError(f"{name.name} has no option {option!r}. {suggest(option, choices)}")
    own = {option: options.pop(option) for option in known if option in options}
    gauge |= {option: options.pop(option) for option in gauged.OPTIONS if option in options}
    if "stress" in options:  # what belonged to the old laws goes with them
        stress = {"stress_on": stress["stress_on"]} if stress and options["stress"] else {}
    plain = dataclasses.replace(plain, **own) if own else plain
    one_of("noise", gauge.get("noise", False), (False, True))
    if any(gauge.values()):
        plain = capability(plain, TruePath).behind_gauge(**gauge)
    return stress_options.under_stress(plain, **stress | options)


def taken_apart(chosen: Model) -> tuple[Model, dict[str, Any], dict[str, Any]]:
    """The process, and the options of its gauge and of its stress."""
    inner, stress = stress_options.taken_apart(chosen)
    return *gauged.taken_apart(inner), stress


def has_noise(chosen: Model) -> bool:
    return "noise" in taken_apart(chosen)[1]


def cannot_explain(chosen: Model, data: Dataset) -> bool:
    """Whether it is monotone with no noise, and some readings go the wrong way."""
    if has_noise(chosen) or len(data.signals) > 1:
        return False
    is_monotone = isinstance(taken_apart(chosen)[0], MonotoneModel)
    return is_monotone and bool(len(falls(data, data.directions()[0])))


def label(chosen: Model) -> str:
    """The name, with the clock, any noise and any stress."""
    if isinstance(chosen, Stressed):
        laws = " and ".join(law.describe() for law in chosen.scheme.laws)
        return f"{label(chosen.base)} with {laws} on {chosen.stress_on}"
    if isinstance(chosen, gauged.Gauged):
        return label(chosen.base) + " with noise" * chosen.noise
    clock = getattr(chosen, "clock", None)
    clocks = clock if isinstance(clock, tuple) else (clock,)
    return (
        chosen.name
        if clock is None
        else f"{chosen.name} ({', '.join(getattr(c, '__name__', str(c)) for c in clocks)})"
    )


def suitable(data: Dataset, clock: Any = None, noise: bool = False, **stress: Any) -> list[Model]:
    """The presets worth trying on this data, under its stresses unless the options give others."""
    stress = {"stress": list(data.stresses) or None} | stress
    found = [model(each, **stress) for each in _processes(data, clock, noise)]
    if (
        "stress_on" in stress
        or not isinstance(found[0], Stressed)
        or not found[0].meet(data)[1].is_steady
    ):
        return found
    # On the rate too, but not for the presets that are another one without its random effect.
    widest = [x for x in found if getattr(taken_apart(x)[0], "random_effect", True)]
    return found + [
        model(each, stress_on="rate") for each in (widest[:1] if data.blocks else widest)
    ]


def _processes(data: Dataset, clock: Any, noise: bool) -> list[Model]:
    """Clocks bend where there are enough times to tell."""
    begins = data.begins_path()
    curved = clock or ("power" if len(np.unique(data.time[data.time > 0])) > 2 else "linear")
    later = data.time > 0
    is_destructive = len(np.unique(np.cumsum(begins)[later])) == later.sum() and begins[later].any()
    if data.blocks or is_destructive:
        names = (
            ["both", "rig", "gauge", "none", "unblocked"] if data.blocks else ["none", "unblocked"]
        )
        straight = [model(f"block.{name}", clock=clock or "linear") for name in names]
        return straight + (
            [] if clock or curved == "linear" else [model(straight[0], clock="shared_power")]
        )

    names = []
    skipped = (
        1 - records(data, data.directions()[0])[~begins].mean()
        if len(data.signals) == 1 and not begins.all()
        else 1
    )
    is_hidden = len(data.signals) == 1 and (noise or data.is_gauged)
    if (skipped <= _MOST_SKIPPED or is_hidden) and clock != "shared_power":
        has_usage = "usage" in data.usages and not np.isnan(data.usages["usage"]).any()
        numbers = ["M0", "M1", "M3", "M4", "M3u", "M4u"] if has_usage else ["M3", "M4"]
        names += [f"{family}.{number}" for family in ("ig", "gamma") for number in numbers]
    if names and data.is_gauged:  # a Wiener model's density cannot be ranked with probabilities
        noise = noise or bool(len(falls(data, data.directions()[0])))
        return [model(name, clock=curved, noise=noise) for name in names]
    levels_vary = all(
        np.ptp(data.value[begins & (data.signal == j)]) > 0 for j in range(len(data.signals))
    )
    if len(data.signals) > 1 and levels_vary and len(data.units) > 2 * len(data.signals):
        names += ["wiener.M0", "wiener.M1", "wiener.M3", "wiener.M4"]
    elif len(data.signals) > 1 and levels_vary and len(data.units) <= len(data.signals):
        names += ["wiener.M3", "wiener.M4"]
    else:
        names += ["wiener.M2"] + ["wiener.M0"] * (
            levels_vary and len(data.signals) == 1 and not data.time[begins].any()
        )
    return [model(name, clock=curved, noise=noise) for name in names]
