"""The presets that the automatic choice may try. Each row says which data it can take."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxdeg.choice.traits import MOST_SKIPPED, Traits
from jaxdeg.contract.model import Model
from jaxdeg.contract.wrapper import process_of
from jaxdeg.data import gauge
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError
from jaxdeg.families import presets
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.options import OPTIONS

_MOST_FILTERED = 3000  # readings, for a filter to be tried unasked


class Candidate(NamedTuple):
    """With `is_reserve`, it is tried only if the test contradicts all the others."""

    names: str
    takes: Callable[[Traits], Any]
    options: Callable[[Traits], dict[str, Any]] = lambda _: {}
    is_reserve: bool = False


def _line(response: str, clock: str) -> Candidate:
    def takes(x: Traits) -> bool:
        return x.is_destructive and (response == "identity" or x.is_positive)

    return Candidate(
        "path.linear", takes, lambda x: {"clock": x.asked_clock or clock, "response": response}
    )


def _bends(x: Traits) -> bool:
    return x.is_destructive and not x.asked_clock and x.times > 2


def _blocks(x: Traits) -> dict[str, Any]:
    return {"clock": x.asked_clock or "linear"}


def _is_staggered(x: Traits) -> bool:
    return x.is_followed and x.is_single and not x.has_common_start


def _glimpses(x: Traits, **options: Any) -> dict[str, Any]:
    """A few readings can leave a lognormal rate with two modes, which defeat the quadrature. With a
    normal rate the likelihood is exact."""
    return x.path("rate", "level", **options, **({"positive": []} if x.length < 5 else {}))


def _is_free(x: Traits) -> bool:
    return x.is_followed and x.is_single and not x.asked_clock and x.length > 6


def _may_be_straight(x: Traits) -> bool:
    return x.may_have_error and x.has_common_start and not x.has_shape(*_FREE)


def _is_clearly_bent(x: Traits) -> bool:
    """With so many readings, a shape that the screen puts ahead of any power is ahead."""
    return x.is_long and x.has_shape(*_EXPONENTIAL)


def _runs_away(x: Traits) -> bool:
    return x.has_shape("growth") and x.shows_whole_lives


_EXPONENTIAL, _FREE = ("saturating", "growth"), ("knee", "spline")
CANDIDATES = (
    # Processes
    Candidate(
        "ig.M0 gamma.M0 ig.M3u gamma.M3u",
        lambda x: x.has_usage and x.suits_effect(True),
        Traits.monotone,
    ),
    Candidate(
        "ig.M1 gamma.M1 ig.M4u gamma.M4u",
        lambda x: x.has_usage and x.suits_effect(False),
        Traits.monotone,
    ),
    Candidate("ig.M3 gamma.M3", lambda x: x.suits_effect(True), Traits.monotone),
    Candidate("ig.M4 gamma.M4", lambda x: x.suits_effect(False), Traits.monotone),
    Candidate(
        "wiener.M0 wiener.M1", lambda x: x.fits_levels and x.units > 2 * x.signals, Traits.process
    ),
    Candidate(
        "wiener.M3 wiener.M4",
        lambda x: x.fits_levels and not x.signals < x.units <= 2 * x.signals,
        Traits.process,
    ),
    Candidate(
        "wiener.M2",
        lambda x: (
            x.suits_wiener
            and (x.has_common_start or x.signals > 1)
            and (not x.fits_levels or x.signals < x.units <= 2 * x.signals)
        ),
        Traits.wiener,
    ),
    Candidate(
        "wiener.M0",
        lambda x: (
            x.suits_wiener
            and x.signals == 1
            and x.units > 2
            and x.levels_vary
            and not x.data.time[x.data.begins_path()].any()
        ),
        Traits.process,
    ),
    Candidate(
        "wiener.M2",
        lambda x: (
            x.has_error and x.has_common_start and not x.needs_filter and not x.has_shape(*_FREE)
        ),
        lambda x: x.wiener(noise=True),
    ),
    # Processes on other clocks
    Candidate(
        "ig.M3 gamma.M3",
        lambda x: x.suits_effect(True) and x.has_shape(*_EXPONENTIAL),
        lambda x: x.monotone(clock="exponential"),
    ),
    Candidate(
        "wiener.M2",
        lambda x: x.suits_wiener and x.has_common_start and x.has_shape(*_EXPONENTIAL),
        lambda x: x.wiener(clock="exponential"),
    ),
    Candidate(
        "gamma.M3",
        lambda x: x.suits_effect(True) and not x.needs_filter and x.has_shape(*_FREE),
        lambda x: x.monotone(clock="spline"),
    ),
    # Paths of units that are followed
    Candidate(
        "path.linear",
        _is_staggered,
        lambda x: _glimpses(x, clock=x.asked_clock or "linear"),
    ),
    Candidate(
        "path.linear",
        lambda x: _is_staggered(x) and x.is_positive and not x.asked_clock,
        lambda x: _glimpses(x, response="log", fixed={}),
    ),
    Candidate(
        "path.linear",
        lambda x: _may_be_straight(x) and not _is_clearly_bent(x),
        lambda x: x.path("rate", "level", clock=x.clock),
    ),
    Candidate(
        "path.linear",
        lambda x: _may_be_straight(x) and _is_clearly_bent(x),
        lambda x: x.path("rate", "level", clock=x.clock),
        is_reserve=True,
    ),
    Candidate(
        "path.linear",
        lambda x: (
            x.may_have_error and not x.asked_clock and not x.screen.shapes and len(x.data) < 150
        ),
        lambda x: x.path("rate", "level"),
    ),
    Candidate(
        "path.power",
        lambda x: x.screen.is_log_log and not x.asked_clock,
        lambda x: x.path("rate", "shape", response="log", fixed={"level": 0}),
    ),
    Candidate(
        "path.saturating",
        lambda x: x.has_shape("saturating"),
        lambda x: x.path("rate", "size", *(["level"] if x.data.time.min() == 0 else [])),
    ),
    Candidate(
        "path.growth",
        lambda x: x.has_shape("growth") and not x.shows_whole_lives,
        lambda x: x.path("rate", "level"),
    ),
    Candidate("path.runaway", _runs_away, lambda x: x.path("rate", "size", "level")),
    Candidate(
        "path.growth", _runs_away, lambda x: x.path("rate", "size", "level"), is_reserve=True
    ),
    Candidate(
        "path.knee",
        lambda x: x.has_shape("knee") and not x.is_long,
        lambda x: x.path("knee", "rate", "level"),
    ),
    Candidate(
        "path.spline",
        lambda x: x.has_shape("spline") or (x.has_shape("knee") and x.is_long),
        lambda x: x.path("rate", "level"),
    ),
    Candidate("path.spline", _is_free, lambda x: x.path("rate", "level"), is_reserve=True),
    # Destructive tests
    Candidate(
        "block.both block.rig block.gauge", lambda x: x.suits_blocks and x.data.blocks, _blocks
    ),
    Candidate("block.none block.unblocked", lambda x: x.suits_blocks, _blocks),
    Candidate(
        "block.both",
        lambda x: x.suits_blocks and x.data.blocks and not x.asked_clock and x.times > 2,
        lambda _: {"clock": "shared_power"},
    ),
    Candidate(
        "block.none",
        lambda x: x.suits_blocks and not x.data.blocks and not x.asked_clock and x.times > 2,
        lambda _: {"clock": "shared_power"},
    ),
    *(_line(response, clock) for response in ("identity", "log") for clock in ("linear", "sqrt")),
    Candidate("path.log_logistic path.kinetic", lambda x: _bends(x) and x.is_positive and x.falls),
    Candidate("path.saturating", lambda x: _bends(x) and not (x.is_positive and x.falls)),
)


def rounding(data: Dataset) -> float | None:
    """A gauge's step so coarse that paths stand still, where they would otherwise only rise."""
    is_small = len(data.signals) == 1 and len(data) <= _MOST_FILTERED
    if data.is_gauged or data.blocks or not is_small or not (width := gauge.coarse_grid(data, 0)):
        return None
    steps = (data.directions()[0] * np.diff(data.value))[~data.begins_path()[1:]]
    return width if (steps == 0).mean() >= MOST_SKIPPED and steps.min() == 0 else None


def _on_the_rate(found: list[Model], traits: Traits) -> list[Model]:
    """Under constant stress a process may be faster in another way, unless it is another one
    without its random effect. For a path the two are one, and a line's θ is quoted on the rate."""
    paths = [x for x in found if presets.is_path(x)]
    others = [x for x in found if x not in paths]
    widest = [x for x in others if getattr(process_of(x), "random_effect", True)]
    quoted = ["path.power"] + (
        ["path.linear"] if traits.is_read_once and not traits.data.blocks else []
    )
    return [
        *others,
        *(presets.model(x, stress_on="rate") for x in widest[: 1 if traits.data.blocks else None]),
        *(presets.model(x, stress_on="rate") if x.name in quoted else x for x in paths),
    ]


def wearing(models: list[Model], data: Dataset) -> list[Model]:
    """Those that can fail by wear. A process with no noise would take a reading's error for it."""
    able = [x for x in models if x.provides("wear_survival")] or models
    has_error = Traits(data, None, False, False).has_error
    return [x for x in able if presets.is_path(x) or presets.has_noise(x) or not has_error] or able


def suitable(
    data: Dataset,
    clock: Any = None,
    noise: bool = False,
    relative: bool = False,
    threshold: Any = None,
    **stress: Any,
) -> tuple[list[Model], list[Model]]:
    """Those to try, and those in reserve; under the data's stresses, unless others are given."""
    for option in stress.keys() - set(OPTIONS):
        raise DataError(
            f"{option} is an option of one model. Name the model too, such as path.linear."
        )
    stress = {"stress": list(data.stresses) or None} | stress
    traits = Traits(data, clock, noise, bool(stress["stress"]), relative, threshold)

    def models(is_reserve: bool) -> list[Model]:
        rows = (x for x in CANDIDATES if x.is_reserve == is_reserve and x.takes(traits))
        each = (
            presets.model(name, **x.options(traits), **stress)
            for x in rows
            for name in x.names.split()
        )
        found = list(dict.fromkeys(each))
        return [x for x in found if presets.is_path(x) or not relative] or found

    found = models(False)
    reserves = [x for x in models(True) if x not in found]
    if found and isinstance(first := found[0], Stressed) and "stress_on" not in stress:
        found = _on_the_rate(found, traits) if first.meet(data)[1].is_steady else found
    return found, reserves
