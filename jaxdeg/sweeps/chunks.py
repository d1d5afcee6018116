"""One chunk of replicates as a table. This is the task that a cluster's workers run."""

import contextlib
import functools
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from jaxdeg.core.capabilities import Cost, capability
from jaxdeg.data.errors import DataError, FitWarning
from jaxdeg.inference import intervals, quantities
from jaxdeg.inference.many_fits import Fits, ManyFits
from jaxdeg.inference.request import Estimate, normal_limits
from jaxdeg.numerics.cores import available_cores
from jaxdeg.numerics.precision import in_float64, to_numpy
from jaxdeg.numerics.trees import all_finite, host_take
from jaxdeg.solvers import replicates
from jaxdeg.solvers.climb import Settings
from jaxdeg.solvers.fallback import rescue
from jaxdeg.solvers.maximize import solve
from jaxdeg.solvers.status import Status
from jaxdeg.solvers.width import devices, holding
from jaxdeg.sweeps import kernel
from jaxdeg.sweeps.config import Config
from jaxdeg.sweeps.grid import Point, Study
from jaxdeg.sweeps.setting import CURVE, Setting, redrawn, setting_of

CURVE_ERRORS = ("curve_rmse", "curve_mape")


def _retry(setting: Setting, which: int, start: int, scores: kernel.Scores) -> None:
    """Give failed fits the fallback that `jaxdeg.fit` would, in place."""
    model, wanted = setting.program.fitters[which].model, setting.inputs.quantities[which]
    for at in np.flatnonzero(scores.status > Status.NOT_IDENTIFIED).tolist():
        arrays = redrawn(setting, start + at)[1][which]
        if all_finite(arrays):  # not so for a path that falls, under a monotone model
            fit, _ = rescue(
                model, arrays, to_numpy(solve(model, arrays, None, Settings())), Settings()
            )
            again = kernel.score(model, setting.program.intervals, wanted, arrays, fit)
            for whole, part in zip(jax.tree.leaves(scores), jax.tree.leaves(again), strict=True):
                whole[at] = part


def _seeds(setting: Setting, numbers: np.ndarray) -> np.ndarray:
    """For each replicate's own resamples."""
    each = (np.random.default_rng([*setting.inputs.key, x]).integers(2**62) for x in numbers)
    return np.fromiter(each, np.int64)


def _is_batched(setting: Setting, which: int) -> bool:
    """Where one evaluation is costly, a batch would gain nothing, and take long to compile."""
    program, passages = setting.program, (x.passage for x in setting.inputs.quantities[which])
    assert program.intervals is not None
    return not (
        program.intervals.method == "axes"
        or capability(program.fitters[which].model, Cost).is_costly
        or any(x is not None and x.is_sampled for x in passages)
    )


def _one_by_one(
    setting: Setting, which: int, numbers: np.ndarray, scores: kernel.Scores
) -> np.ndarray:
    """As `confint` does it."""
    model, request = setting.program.fitters[which].model, setting.program.intervals
    assert request is not None
    targets = setting.targets[which]
    labels = [label for names, _ in targets.groups for label in names]
    limits = np.full((2, len(numbers), len(labels)), np.nan)
    for at, seed in enumerate(_seeds(setting, numbers).tolist()):
        own, arrays = host_take(scores, at), redrawn(setting, numbers[at])[1][which]
        edge = tuple(name for name, is_on in own.boundary.items() if is_on)
        estimate = Estimate(model, arrays, own.params, float(own.loglik), edge, None)
        with warnings.catch_warnings(), contextlib.suppress(DataError):  # counted as no_interval
            warnings.simplefilter("ignore", FitWarning)
            table = intervals.confint(estimate, targets, replace(request, seed=seed))[0]
            limits[:, at] = table.loc[labels, ["lower", "upper"]].to_numpy().T
    return limits


def _limits(
    setting: Setting, which: int, start: int, scores: kernel.Scores, width: int | None
) -> np.ndarray:
    """Shaped (end, replicate, quantity)."""
    program, wanted = setting.program, tuple(x for _, x in setting.targets[which].groups)
    fitter, request = program.fitters[which], program.intervals
    ranges = np.concatenate([quantity.ranges for quantity in wanted])
    assert request is not None
    if fitter.sampling:
        return quantities.shown(np.swapaxes(scores.spread, 0, 1)[..., : len(ranges)], ranges)
    limits = np.full((2, len(scores.status), len(ranges)), np.nan)
    if not len(rows := np.flatnonzero(scores.status == Status.CONVERGED)):
        return limits
    good = host_take(scores, rows)
    values, errors = host_take((good.values, good.spread), np.s_[:, : len(ranges)])
    if _is_batched(setting, which):
        is_random = request.method not in ("wald", "profile")
        seeds = _seeds(setting, start + rows) if is_random else 0 * rows
        fits = Fits(start + rows, good.params, good.loglik, good.boundary, seeds)
        source = kernel.Redraw(replace(program, intervals=None), which)
        inputs, lanes = setting.inputs._replace(quantities=()), program.cpu_width(setting.inputs)
        many = ManyFits(fitter.model, source, inputs, fits, request, lanes, width, wanted)
        limits[:, rows] = quantities.shown(many.limits(values, errors), ranges)
        return limits
    if request.method == "wald":
        z = ndtri(request.tails)[:, None, None]
        limits[:, rows] = quantities.shown(normal_limits(values, errors, ranges, z), ranges)
        rows = rows[np.any(list(good.boundary.values()), 0) & request.profile_on_boundary]
    limits[:, rows] = _one_by_one(setting, which, start + rows, host_take(scores, rows))
    return limits


def _columns(
    setting: Setting, which: int, start: int, scores: kernel.Scores, width: int | None
) -> dict[str, Any]:
    if setting.program.fitters[which].method == "auto":
        _retry(setting, which, start, scores)
    labels = [label for names, _ in setting.targets[which].groups for label in names]
    ranges = np.concatenate([quantity.ranges for quantity in setting.inputs.quantities[which]])
    is_good = scores.status == Status.CONVERGED
    on_boundary = (sum(scores.boundary.values()) > 0) & is_good
    columns = dict(zip(labels, quantities.shown(scores.values, ranges).T, strict=False))
    if setting.has_curve:
        error = expit(scores.values[:, len(labels) :]) - CURVE
        errors = np.sqrt((error**2).mean(1)), np.abs(error / CURVE).mean(1)
        columns |= dict(zip(CURVE_ERRORS, errors, strict=True))
    if setting.program.intervals is not None:
        limits = _limits(setting, which, start, scores, width)
        for at, label in enumerate(labels):
            columns |= {f"{label}:lower": limits[0, :, at], f"{label}:upper": limits[1, :, at]}
    estimates = {name: np.where(is_good, column, np.nan) for name, column in columns.items()}
    return {"status": scores.status, "boundary": on_boundary, "loglik": scores.loglik} | estimates


@functools.lru_cache(maxsize=2)
def _study(config: str) -> tuple[Study, list[Point]]:
    study = Study.of(Config.model_validate_json(config))
    return study, study.points()


@functools.lru_cache(maxsize=4)
def _setting(config: str, point: int) -> Setting:
    study, points = _study(config)
    return setting_of(study, points[point])


@in_float64
def table(
    study: Study,
    points: list[Point],
    point: int,
    setting: Setting,
    start: int,
    stop: int,
    width: int | None,
) -> pd.DataFrame:
    """A row per replicate and fitted model. A failed fit keeps its row, with NaN for estimates."""
    scores, parts = replicates.run(setting.program, setting.inputs, start, stop, width), []
    for which, label in enumerate(study.fitters):
        keys = {
            "point": point,
            **points[point].columns,
            "model": label,
            "replicate": np.arange(start, stop),
        }
        parts.append(pd.DataFrame(keys | _columns(setting, which, start, scores[which], width)))
    return pd.concat(parts, ignore_index=True)


class Capacity(NamedTuple):
    """Of a machine or a cluster."""

    cores: int
    accelerators: int


def capacity() -> Capacity:
    return Capacity(available_cores(), len(devices()))


def size(study: Study, setting: Setting, where: Capacity, tasks: int) -> int:
    """Replicates in a chunk: some seconds of work on what will run it. Results do not depend on it.

    An accelerator's is short enough to give each of `tasks` that run at once a share.
    """
    if study.config.chunk_size:
        return study.config.chunk_size
    method, each = study.request and study.request.method, range(len(study.fitters))
    is_quick = method in (None, "wald") and not setting.program.is_slow
    if where.accelerators:
        most = (2**16 if is_quick else 2**10) * where.accelerators
        return min(most, holding(-(-study.config.replications // tasks)))
    is_slow = setting.program.is_slow or not (
        is_quick or all(_is_batched(setting, x) for x in each)
    )
    batches = 512 if is_quick else 4 if is_slow or method != "profile" else 64
    return setting.program.cpu_width(setting.inputs) * where.cores * batches


def remote_table(config: str, width: int | None, point: int, start: int, stop: int) -> pd.DataFrame:
    """`table` from plain data: workers inherit no float64, and JAX arrays would not survive."""
    return table(*_study(config), point, _setting(config, point), start, stop, width)
