"""The presets that the automatic choice may try. Each row says which data it can take."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from jaxdeg.analysis import screen
from jaxdeg.choice.traits import MOST_SKIPPED, Traits
from jaxdeg.contract.model import Model
from jaxdeg.contract.wrapper import process_of
from jaxdeg.data import gauge
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError
from jaxdeg.data.shape import steps
from jaxdeg.families import presets
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.options import OPTIONS

_MOST_ROUNDED = 40  # readings of a unit


class Candidate(NamedTuple):
    """A row with `shapes` is tried only for those shapes of wear."""

    names: str
    takes: Callable[[Traits], Any]
    options: Callable[[Traits], dict[str, Any]] = lambda _: {}
    shapes: str = ""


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


def _may_be_noisy(x: Traits) -> bool:
    return x.may_have_error and x.has_common_start


def _has_curves(x: Traits) -> bool:
    return x.is_followed and x.is_single and x.length > 3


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
        lambda x: x.has_error and x.has_common_start and not x.needs_filter,
        lambda x: x.wiener(noise=True),
        "linear power saturating growth",
    ),
    # Processes on other clocks
    Candidate(
        "ig.M3 gamma.M3",
        lambda x: x.suits_effect(True),
        lambda x: x.monotone(clock="exponential"),
        "saturating growth",
    ),
    Candidate(
        "wiener.M2",
        lambda x: x.suits_wiener and x.has_common_start,
        lambda x: x.wiener(clock="exponential"),
        "saturating growth",
    ),
    Candidate(
        "gamma.M3",
        lambda x: _has_curves(x) and x.suits_effect(True) and not x.needs_filter,
        lambda x: x.monotone(clock="spline"),
        "free",
    ),
    # Paths of units that are followed
    Candidate(
        "path.linear",
        _is_staggered,
        lambda x: _glimpses(x, clock=x.asked_clock or "linear"),
    ),
    Candidate("path.linear", _is_staggered, lambda x: _glimpses(x, clock=x.clock)),
    Candidate(
        "path.linear",
        lambda x: _is_staggered(x) and x.is_positive and not x.asked_clock,
        lambda x: _glimpses(x, response="log", fixed={}),
    ),
    Candidate("path.linear", _may_be_noisy, lambda x: x.path("rate", "level"), "linear"),
    Candidate(
        "path.linear",
        _may_be_noisy,
        lambda x: x.path("rate", "level", clock=x.clock),
        "linear power saturating",
    ),
    Candidate(
        "path.linear",
        lambda x: x.screen.is_semilog and x.has_common_start and not x.asked_clock,
        lambda x: x.path("rate", "level", response="log"),
    ),
    Candidate(
        "path.power",
        lambda x: x.screen.is_log_log and not x.asked_clock,
        lambda x: x.path("rate", "shape", response="log", fixed={"level": 0}),
    ),
    Candidate(
        "path.saturating",
        _has_curves,
        lambda x: x.path("rate", "size", *(["level"] if x.data.time.min() == 0 else [])),
        "saturating",
    ),
    Candidate(
        "path.growth",
        lambda x: not x.shows_whole_lives,
        lambda x: x.path("rate", "level"),
        "growth",
    ),
    Candidate(
        "path.runaway",
        lambda x: x.shows_whole_lives,
        lambda x: x.path("rate", "size", "level"),
        "growth",
    ),
    Candidate("path.spline", _has_curves, lambda x: x.path("rate", "level"), "free"),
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
    Candidate(
        "path.saturating path.power", lambda x: _bends(x) and not (x.is_positive and x.falls)
    ),
    Candidate(
        "path.power",
        lambda x: _bends(x) and x.is_positive and not x.falls,
        lambda _: {"response": "log"},
    ),
)


def _stands_still(data: Dataset) -> bool:
    """Whether paths often keep their level, and never turn back."""
    if data.blocks or len(data.signals) > 1:
        return False
    rises = steps(data)
    return bool(len(rises) and (rises == 0).mean() >= MOST_SKIPPED and rises.min() == 0)


def rounding(data: Dataset) -> float | None:
    """A gauge's step so coarse that paths stand still, where they would otherwise only rise."""
    return gauge.coarse_grid(data, 0) if not data.is_gauged and _stands_still(data) else None


def without_plateaus(data: Dataset) -> Dataset:
    """Rounded paths that are read far more often than they move, with fewer readings.

    A filter would take minutes over them all, and its error would grow.
    """
    if not (data.resolution and _stands_still(data)):
        return data
    if (few := screen.thinned(data, _MOST_ROUNDED)[0]) is data:
        return data
    note = (
        f"The rounded readings often repeat the one before, so the fit takes {len(few):,} of the "
        f"{len(data):,}, evenly spaced. To fit them all, name the model."
    )
    return replace(few, notes=(*few.notes, note))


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
    **stress: Any,
) -> tuple[list[Model], list[Model]]:
    """Those for each of `Traits.shapes`, under the data's stresses unless others are given."""
    for option in stress.keys() - set(OPTIONS):
        raise DataError(
            f"{option} is an option of one model. Name the model too, such as path.linear."
        )
    stress = {"stress": list(data.stresses) or None} | stress
    traits = Traits(data, clock, noise, bool(stress["stress"]), relative)

    def models(shape: str) -> list[Model]:
        rows = (x for x in CANDIDATES if shape in (x.shapes or shape).split() and x.takes(traits))
        each = (
            presets.model(name, **x.options(traits), **stress)
            for x in rows
            for name in x.names.split()
        )
        found = list(dict.fromkeys(each))
        return [x for x in found if presets.is_path(x) or not relative] or found

    first, second = map(models, traits.shapes)
    second = [x for x in second if x not in first]
    if first and isinstance(one := first[0], Stressed) and "stress_on" not in stress:
        first = _on_the_rate(first, traits) if one.meet(data)[1].is_steady else first
    return first, second
