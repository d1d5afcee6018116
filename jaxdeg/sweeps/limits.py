"""The intervals of a chunk's replicates."""

import contextlib
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from jaxdeg.data.alerts import gathered
from jaxdeg.data.errors import DataError
from jaxdeg.inference import intervals
from jaxdeg.inference.many_fits import Fits, ManyFits
from jaxdeg.inference.quantities import Range, Targets, answers_to
from jaxdeg.inference.request import (
    RESAMPLING,
    Encounters,
    Estimate,
    Request,
    normal_limits,
    or_certain,
)
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers.status import Status
from jaxdeg.sweeps import kernel
from jaxdeg.sweeps.setting import Setting, redrawn


def is_batched(setting: Setting, which: int) -> bool:
    """Where one evaluation is costly, a batch would gain nothing, and take long to compile."""
    program, passages = setting.program, (x.passage for x in setting.inputs.quantities[which])
    assert program.intervals is not None
    return not (
        program.intervals.method == "axes"
        or program.fitters[which].model.is_costly
        or any(x is not None and x.is_sampled for x in passages)
    )


def _narrowed(targets: Targets, of: list[str] | None) -> tuple[Targets, np.ndarray]:
    """Those that get intervals, and their places among the scores."""
    groups, is_kept = [], list[bool]()
    for labels, quantity in targets.groups:
        own = np.array([of is None or any(answers_to(x, name) for name in of) for x in labels])
        if own.any():
            kept = replace(quantity, args=quantity.args[own], ranges=quantity.ranges[own])
            groups.append((np.array(labels)[own].tolist(), kept))
        is_kept.extend(own)
    return Targets(groups, [x for labels, _ in groups for x in labels]), np.flatnonzero(is_kept)


def _seeds(setting: Setting, numbers: np.ndarray) -> np.ndarray:
    """For each replicate's own resamples."""
    each = (np.random.default_rng([*setting.inputs.key, x]).integers(2**62) for x in numbers)
    return np.fromiter(each, np.int64)


def _one_by_one(
    setting: Setting,
    which: int,
    targets: Targets,
    numbers: np.ndarray,
    scores: kernel.Scores,
    failed: Counter[int],
) -> np.ndarray:
    model, request = setting.program.fitters[which].model, setting.program.intervals
    assert request is not None
    limits = np.full((2, len(numbers), len(targets.labels)), np.nan)
    for at, seed in enumerate(_seeds(setting, numbers).tolist()):
        own, arrays = host_take(scores, at), redrawn(setting, numbers[at])[1][which]
        edge = tuple(name for name, is_on in own.boundary.items() if is_on)
        estimate = Estimate(model, arrays, own.params, float(own.loglik), edge, None, Encounters())
        with gathered(), contextlib.suppress(DataError):  # counted as no_interval
            table = intervals.confint(estimate, targets, replace(request, seed=seed))[0]
            limits[:, at] = table[["lower", "upper"]].to_numpy().T
        failed[int(numbers[at])] += estimate.met.failed_refits
    return limits


def _limits(
    setting: Setting,
    which: int,
    targets: Targets,
    numbers: np.ndarray,
    scores: kernel.Scores,
    width: int | None,
    failed: Counter[int],
) -> np.ndarray:
    """Shaped (end, replicate, quantity), from scores of the `targets` alone. The refits that fail
    are added to `failed`, by replicate."""
    program, wanted = setting.program, tuple(x for _, x in targets.groups)
    fitter, request, values = program.fitters[which], program.intervals, np.asarray(scores.values)
    ranges, spread = np.concatenate([x.ranges for x in wanted]), scores.spread
    assert request is not None
    if fitter.sampling:
        return request.shown(or_certain(np.swapaxes(spread, 0, 1), values, ranges), ranges)
    if is_batched(setting, which):
        seeds = 0 * numbers if request.method in ("wald", "profile") else _seeds(setting, numbers)
        fits = Fits(numbers, scores.params, scores.loglik, scores.boundary, seeds)
        source = kernel.Redraw(replace(program, intervals=None), which)
        inputs, lanes = setting.inputs._replace(quantities=()), program.cpu_width(setting.inputs)
        many = ManyFits(fitter.model, source, inputs, fits, request, lanes, width, wanted, failed)
        limits = request.shown(many.limits(values, spread), ranges)
        # One fit's search has other ways to the limits of R(t), where life has little spread.
        rows = np.isnan(limits[..., ranges == Range.LOG_ODDS]).any((0, 2))
    elif request.method == "wald":
        limits = normal_limits(values, spread, ranges, ndtri(request.tails)[:, None, None])
        limits = request.shown(or_certain(limits, values, ranges), ranges)
        rows = np.any(list(scores.boundary.values()), 0) & request.profile_on_boundary
    else:
        return _one_by_one(setting, which, targets, numbers, scores, failed)
    limits[:, rows] = _one_by_one(
        setting, which, targets, numbers[rows], host_take(scores, rows), failed
    )
    return limits


def with_request(setting: Setting, request: Request) -> Setting:
    return setting._replace(program=replace(setting.program, intervals=request))


def columns(
    setting: Setting,
    which: int,
    start: int,
    scores: kernel.Scores,
    of: list[str] | None,
    width: int | None,
) -> dict[str, np.ndarray]:
    """The limits under one fitted model, for replicates from `start` on."""
    targets, places = _narrowed(setting.targets[which], of)
    limits = np.full((2, len(scores.status), len(places)), np.nan)
    failed, request = Counter[int](), setting.program.intervals
    assert request is not None
    if request.method not in ("wald", "t") and not setting.program.fitters[which].sampling:
        scores = scores._replace(spread=None)  # they are another method's
    if len(rows := np.flatnonzero(scores.status == Status.CONVERGED)) and len(places):
        good = host_take(scores, rows)
        values, spread = host_take((good.values, good.spread), np.s_[..., places])
        good = good._replace(values=values, spread=spread)
        limits[:, rows] = _limits(setting, which, targets, start + rows, good, width, failed)
    found = {
        f"{label}:{end}": limits[side, :, at]
        for at, label in enumerate(targets.labels)
        for side, end in enumerate(("lower", "upper"))
    }
    if request.method in RESAMPLING:
        found["failed_refits"] = np.array([failed[start + x] for x in range(len(scores.status))])
    return found
