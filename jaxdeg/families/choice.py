"""The presets that are worth trying on a data set."""

import itertools
import re
from collections import defaultdict
from typing import Any

import numpy as np

from jaxdeg.core.model import Model
from jaxdeg.data import gauge, shape
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing
from jaxdeg.families.monotone.hidden_tables import falls
from jaxdeg.families.monotone.model import MonotoneModel
from jaxdeg.families.monotone.rising import records
from jaxdeg.families.path.layout import is_destructive
from jaxdeg.families.path.model import Path
from jaxdeg.families.presets import has_noise, model, taken_apart
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.options import OPTIONS

_MOST_SKIPPED = 0.05  # of the readings, for a monotone model to be tried unasked
_FOR_OTHER_CLOCKS = ("ig.M3", "gamma.M3", "wiener.M2")
_MOST_FILTERED = 3000  # readings, for a filter to be tried unasked
_JITTER = 2.3  # from this score on, the readings have an error of their own
_LEVELS_OFF, _SPEEDS_UP = 0.25, 1.5  # values of `shape.bend`


def cannot_explain(chosen: Model, data: Dataset) -> bool:
    """Whether it is monotone with no noise, and some readings go the wrong way."""
    if has_noise(chosen) or len(data.signals) > 1:
        return False
    is_monotone = isinstance(taken_apart(chosen)[0], MonotoneModel)
    return is_monotone and bool(len(falls(data, data.directions()[0])))


def rounding(data: Dataset) -> float | None:
    """A gauge's step so coarse that paths stand still, where they would otherwise only rise."""
    is_small = len(data.signals) == 1 and len(data) <= _MOST_FILTERED
    if data.is_gauged or data.blocks or not is_small or not (width := gauge.coarse_grid(data, 0)):
        return None
    steps = (data.directions()[0] * np.diff(data.value))[~data.begins_path()[1:]]
    return width if (steps == 0).mean() >= _MOST_SKIPPED and steps.min() == 0 else None


def nothing_fits(data: Dataset, tried: dict[str, Model], reasons: dict[str, str]) -> DataError:
    """Why each failed, less any advice to use another that did; and what is left to try."""
    names, by_reason = {each.name for each in tried.values()}, defaultdict(list)
    for label, reason in reasons.items():
        first, *rest = re.split(r"(?<=[.;]) ", reason or "cannot give these readings")
        kept = [x for x in rest if not any(name in x for name in names)]
        by_reason[" ".join([first, *kept]).rstrip(".;")].append(label)
    plain = [taken_apart(each)[0] for each in tried.values()]
    is_followed = len(data.signals) == 1 and not is_destructive(data) and not data.blocks
    ideas = {
        "--leave-out suspects, or --renewals auto": bool(data.alerts),
        "--clock linear": all(getattr(x, "clock", None) != "linear" for x in plain),
        "--noise": is_followed and not any(map(has_noise, tried.values())),
        "--model path.saturating, if wear levels off": is_followed
        and "path.saturating" not in names,
        "--model path.linear": len(data.signals) == 1 and "path.linear" not in names,
        "--stress none": any(isinstance(each, Stressed) for each in tried.values()),
        "one signal at a time, with --value": len(data.signals) > 1,
        "more units or readings": True,
    }
    said = "; ".join(f"{listing(labels, 20)}: {reason}" for reason, labels in by_reason.items())
    advice = "; ".join(idea for idea, applies in ideas.items() if applies)
    return DataError(f"No model could be fitted. {said}. Try: {advice}.")


def suitable(data: Dataset, clock: Any = None, noise: bool = False, **stress: Any) -> list[Model]:
    """Under the data's stresses, unless the options give others."""
    for option in stress.keys() - set(OPTIONS):
        raise DataError(
            f"{option} is an option of one model. Name the model too, such as path.linear."
        )
    stress = {"stress": list(data.stresses) or None} | stress
    found = [model(each, **stress) for each in _plain(data, clock, noise, bool(stress["stress"]))]
    if (
        "stress_on" in stress
        or not isinstance(found[0], Stressed)
        or not found[0].meet(data)[1].is_steady
    ):
        return found
    # For a path the two forms are one model. A line's θ is usually quoted on the rate.
    paths = [x for x in found if isinstance(taken_apart(x)[0], Path)]
    is_quoted = is_destructive(data) and not data.blocks
    moved = [
        model(x, stress_on="rate") if is_quoted and x.name == "path.linear" else x for x in paths
    ]
    # A process on the rate too, unless it is another one without its random effect.
    others = [x for x in found if x not in paths]
    widest = [x for x in others if getattr(taken_apart(x)[0], "random_effect", True)]
    return [
        *others,
        *(model(x, stress_on="rate") for x in widest[: 1 if data.blocks else None]),
        *moved,
    ]


def _plain(data: Dataset, clock: Any, noise: bool, has_stress: bool) -> list[Model]:
    """Clocks bend where there are enough times to tell."""
    times = len(np.unique(data.time[data.time > 0]))
    curved, is_single = clock or ("power" if times > 2 else "linear"), len(data.signals) == 1
    later = data.take(np.flatnonzero(data.time > 0))
    is_once = later.begins_path().all() and data.begins_path()[data.time > 0].any()
    if not (data.blocks or is_once or is_destructive(data)):
        # Rounding alone makes steps undo each other too, but never turns a path back.
        only_rounds = bool(data.resolution) and not len(falls(data, data.directions()[0]))
        has_error = is_single and not only_rounds and shape.jitter(data) > _JITTER
        found = _processes(data, curved, noise)
        if is_single and curved == "power" and not clock and shape.bend(data) < _LEVELS_OFF:
            widest = [x for x in found if x.name.partition(" ")[0] in _FOR_OTHER_CLOCKS]
            found += [model(x, clock="exponential") for x in widest]
        if has_error and not (noise or data.is_gauged):
            found.append(model(_wiener(data), clock=curved, noise=True))
        return found + (
            _followed(data, curved, has_error) if is_single and clock != "shared_power" else []
        )
    paths = (
        _destructive(data, clock, times)
        if is_single and is_destructive(data) and clock != "shared_power"
        else []
    )
    at_zero = data.value[data.time == 0]
    if paths and (has_stress or data.is_gauged or at_zero.any()):
        return paths
    names = ["both", "rig", "gauge", "none", "unblocked"] if data.blocks else ["none", "unblocked"]
    straight = [model(f"block.{name}", clock=clock or "linear") for name in names]
    return straight + [model(straight[0], clock="shared_power")] * (not clock and times > 2) + paths


def _destructive(data: Dataset, clock: Any, times: int) -> list[Model]:
    is_positive = bool((data.value[~(gauge.is_exact(data) & bool(data.start))] > 0).all())
    found = [
        model("path.linear", clock=each, response=response)
        for response in ("identity", "log")[: 1 + is_positive]
        for each in ([clock] if clock else ["linear", "sqrt"])
    ]
    if clock or times < 3:
        return found
    does_fall = is_positive and data.directions()[0] < 0
    return found + [
        model(f"path.{x}") for x in (["log_logistic", "kinetic"] if does_fall else ["saturating"])
    ]


def _followed(data: Dataset, clock: Any, has_error: bool) -> list[Model]:
    """Paths suit readings that scatter about smooth curves, and curves that level off."""
    bend, start, is_positive = (
        shape.bend(data),
        gauge.known_start(data)[0],
        bool((data.value > 0).all()),
    )
    options: dict[str, Any] = {} if np.isnan(start) else {"fixed": {"level": start}}
    is_spread = not options and not data.time[data.begins_path()].any()
    if len(data.units) < 4:
        return []
    found = [model("path.linear", clock=clock, **options)] * has_error
    if bend < _LEVELS_OFF:
        found.append(
            model("path.saturating", random=["rate", "size"] + ["level"] * is_spread, **options)
        )
    elif has_error and is_positive and (bend > _SPEEDS_UP) == (data.directions()[0] > 0):
        found.append(model("path.exponential", **options))
    return found


def _wiener(data: Dataset) -> Model:
    """With too few units for a random rate, it has none."""
    return model("wiener.M2", covariance="rates" if len(data.units) > len(data.signals) else "none")


def _processes(data: Dataset, clock: Any, noise: bool) -> list[Model]:
    begins = data.begins_path()
    names: list[Any] = []
    if len(data.signals) == 1 and clock != "shared_power":
        skipped = 1 - records(data, data.directions()[0])[~begins].mean() if not begins.all() else 1
        if skipped <= _MOST_SKIPPED or noise or data.is_gauged:
            has_usage = "usage" in data.usages and not np.isnan(data.usages["usage"]).any()
            numbers = ["M0", "M1", "M3", "M4", "M3u", "M4u"] if has_usage else ["M3", "M4"]
            is_fixed = [number.startswith(("M1", "M4")) for number in numbers]
            if len(data.units) == 1:
                numbers = list(itertools.compress(numbers, is_fixed))
            elif noise or data.is_gauged:  # a filter is slow, and these hold the others
                numbers = [x for x, fixed in zip(numbers, is_fixed, strict=True) if not fixed]
            names += [f"{family}.{number}" for family in ("ig", "gamma") for number in numbers]
    if names and data.is_gauged:  # a Wiener model's density cannot be ranked with probabilities
        noise = noise or bool(len(falls(data, data.directions()[0])))
        return [model(name, clock=clock, noise=noise) for name in names]
    levels_vary = all(
        np.ptp(data.value[begins & (data.signal == j)]) > 0 for j in range(len(data.signals))
    )
    if len(data.units) <= 2 and len(data.units) <= len(data.signals):
        names += [_wiener(data)]
    elif len(data.signals) > 1 and levels_vary and len(data.units) > 2 * len(data.signals):
        names += ["wiener.M0", "wiener.M1", "wiener.M3", "wiener.M4"]
    elif len(data.signals) > 1 and levels_vary and len(data.units) <= len(data.signals):
        names += ["wiener.M3", "wiener.M4"]
    else:
        names += [_wiener(data)] + ["wiener.M0"] * (
            levels_vary and len(data.signals) == 1 and not data.time[begins].any()
        )
    return [model(name, clock=clock, noise=noise) for name in names]
