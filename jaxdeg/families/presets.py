"""Models by name."""

import dataclasses
from typing import Any

import numpy as np

from jaxdeg.contract.model import Model
from jaxdeg.contract.wrapper import layer, process_of
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, one_of, suggest
from jaxdeg.data.gauge import falls
from jaxdeg.data.wording import argument
from jaxdeg.failure import model as failing
from jaxdeg.families.block.model import Blocked
from jaxdeg.families.gamma.model import Gamma
from jaxdeg.families.inverse_gaussian.model import InverseGaussian
from jaxdeg.families.monotone.model import MonotoneModel
from jaxdeg.families.path.model import Path
from jaxdeg.families.path.specification import NAMES
from jaxdeg.families.wiener.model import STRUCTURES, Wiener
from jaxdeg.gauge import gauged
from jaxdeg.stress import options as stress_options
from jaxdeg.stress.model import Stressed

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
        *(Path(curve) for curve in NAMES),
    )
}


# The classes of `stories`, which is imported on first use, as NumPyro takes a while to load.
STORIES = {
    "process.two_phase": "TwoPhase",
    "process.mixture": "Mixture",
    "process.shared_frailty": "SharedFrailty",
    "process.transformed_gamma": "TransformedGamma",
    "process.tweedie": "TweedieProcess",
    "process.ornstein_uhlenbeck": "OrnsteinUhlenbeck",
    "process.separate_effects": "SeparateEffects",
    "process.interaction": "Interaction",
}


def model(name: str | Model | type[Model], **options: Any) -> Model:
    """A preset such as "ig.M3", or a model object, with options such as `clock` changed.

    Any model also takes these:

    Args:
        noise: Give each reading a normal error. For the Wiener and monotone families.
        filter_nodes: The size of the monotone families' filter, which a fit otherwise chooses.
        failure: "wear" for a threshold of each unit's own, "sudden", or "both".
        link: False, for a path whose sudden failures do not depend on its level.
        stress: A law for each stress column, as in `{"temp_c": "arrhenius"}`. The laws are
            "arrhenius", "power", "exponential", "humidity", "factor", or a JAX function, whose key
            may be a tuple of columns. A list of columns takes the usual law of each.
        stress_on: "time" for cumulative exposure, "rate", or the name of a usage scale.
        reference: The stresses at which the other parameters hold; by default the lowest tested.
        shape_by_level: Give the clock a shape at each level, for `lr_test` against one shape.
    """
    if isinstance(name, str) and name in STORIES:
        from jaxdeg.families import stories

        name = getattr(stories, STORIES[name])
    if isinstance(name, type) and issubclass(name, Model):
        name = name()
    if not isinstance(name, Model):
        if not isinstance(name, str) or name not in PRESETS:
            raise DataError(f"There is no model {name!r}. {suggest(name, [*PRESETS, *STORIES])}")
        name = PRESETS[name]
    if not options:
        return name
    plain, gauge, stress = taken_apart(name)
    known = [field.name for field in dataclasses.fields(plain) if field.name[0] != "_"]
    choices = [*known, *gauged.OPTIONS, *failing.OPTIONS, *stress_options.OPTIONS]
    for option in options.keys() - set(choices):
        raise DataError(f"{name.name} has no option {option!r}. {suggest(option, choices)}")
    own = {option: options.pop(option) for option in known if option in options}
    gauge |= {x: options.pop(x) for x in (*gauged.OPTIONS, *failing.OPTIONS) if x in options}
    failure = {option: gauge.pop(option, None) for option in failing.OPTIONS}
    if "stress" in options:  # what belonged to the old laws goes with them
        stress = {"stress_on": stress["stress_on"]} if stress and options["stress"] else {}
    plain = dataclasses.replace(plain, **own) if own else plain
    one_of("noise", gauge.get("noise", False), (False, True))
    if any(gauge.values()):
        plain = plain.behind_gauge(**gauge)
    return stress_options.under_stress(failing.with_failures(plain, **failure), **stress | options)


def taken_apart(chosen: Model) -> tuple[Model, dict[str, Any], dict[str, Any]]:
    """The process, and the options of its gauge and failures, and those of its stress."""
    inner, stress = stress_options.taken_apart(chosen)
    inner, failure = failing.taken_apart(inner)
    inner, gauge = gauged.taken_apart(inner)
    return inner, gauge | failure, stress


def failure_of(chosen: Model) -> str | None:
    found = layer(chosen, failing.Failing)
    return found.failure if found else None


def without_failures(chosen: Model) -> Model:
    return model(chosen, failure=None, link=None) if failure_of(chosen) else chosen


def has_noise(chosen: Model) -> bool:
    found = layer(chosen, gauged.Gauged)
    return found is not None and found.noise


def takes_readings_as_exact(chosen: Model) -> bool:
    """Whether it is a process of independent steps, with no error of reading."""
    is_process = isinstance(process_of(chosen), MonotoneModel | Wiener)
    return is_process and layer(chosen, gauged.Gauged) is None


def is_monotone(chosen: Model) -> bool:
    return isinstance(process_of(chosen), MonotoneModel)


def is_path(chosen: Model) -> bool:
    return isinstance(process_of(chosen), Path)


def clock_of(chosen: Model) -> Any:
    """The option `clock` of its process; None if that has none."""
    return getattr(process_of(chosen), "clock", None)


def cannot_explain(chosen: Model, data: Dataset) -> bool:
    """Whether it is monotone with no noise, and some readings go the wrong way."""
    if has_noise(chosen) or len(data.signals) > 1:
        return False
    return is_monotone(chosen) and bool(len(falls(data, data.directions()[0])))


def as_taken(chosen: Model, data: Dataset) -> Dataset:
    """With the mean for repeated assays, unless the model gives each reading an error of its own.

    Repeats that never differ are one reading that was written twice.
    """
    if not (is_repeat := data.repeats()).any():
        return data
    differ = np.diff(data.value, prepend=0.0)[is_repeat].any()
    if differ and chosen.takes_repeats:
        return data
    why = (
        f"this model has no error of reading; {argument('noise', True)} or a path takes each"
        if differ
        else "they never differ"
    )
    note = f"Repeated readings of a unit at one time were replaced by their mean, as {why}."
    return dataclasses.replace(data.averaged(), notes=(*data.notes, note))


def meet(chosen: Model, data: Dataset) -> tuple[Model, Dataset]:
    """The finished model, and the data as it takes it. Here, and nowhere else, a fit settles its
    knots, its gauge, its direction, its laws and its reference."""
    data = as_taken(chosen, data)
    return chosen.with_knots(data).settled_by(data), data


def stray_share(chosen: Model, params: Any) -> float:
    """`MonotoneModel.stray_share`, for any model."""
    plain = process_of(chosen)
    return plain.stray_share(params) if isinstance(plain, MonotoneModel) else 0.0


def label(chosen: Model) -> str:
    """The name, with the clock, any noise and any stress."""
    if isinstance(chosen, Stressed):
        laws = " and ".join(law.describe() for law in chosen.scheme.laws)
        return f"{label(chosen.base)} with {laws} on {chosen.stress_on}"
    if isinstance(chosen, failing.Failing):
        return f"{label(chosen.base)} with {argument('failure', chosen.failure)}"
    if isinstance(chosen, gauged.Gauged):
        return label(chosen.base) + (" with noise" if chosen.noise else "")
    clock = clock_of(chosen)
    clocks = clock if isinstance(clock, tuple) else (clock,)
    words = [getattr(c, "__name__", str(c)) for c in clocks if c is not None]
    if isinstance(chosen, Path):
        words = words if chosen.curve == "linear" else []
        if chosen.response != "identity":
            words.append(chosen.response)
        if "rate" in set(chosen.form.random) - set(chosen.form.positive):
            words.append("normal rate")
        if chosen.robust:
            words.append("robust")
    return f"{chosen.name} ({', '.join(words)})" if words else chosen.name
