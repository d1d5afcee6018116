"""One chunk of replicates as a table. This is the task that a cluster's workers run."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import expit

from jaxdeg.inference import quantities
from jaxdeg.numerics.cores import available_cores, limited_to
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.trees import all_finite
from jaxdeg.solvers import replicates
from jaxdeg.solvers.single import solved_with_rescue
from jaxdeg.solvers.status import Status
from jaxdeg.solvers.width import devices, holding
from jaxdeg.sweeps import kernel, limits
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
            fit = solved_with_rescue(model, arrays)
            again = kernel.score(model, setting.program.intervals, wanted, arrays, fit)
            for whole, part in zip(jax.tree.leaves(scores), jax.tree.leaves(again), strict=True):
                whole[at] = part


def _columns(
    study: Study, setting: Setting, which: int, start: int, scores: kernel.Scores, width: int | None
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
    if study.config.intervals is not None:
        columns |= limits.columns(setting, which, start, scores, study.config.intervals.of, width)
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
    scores, parts = replicates.run(setting.program.pared(), setting.inputs, start, stop, width), []
    for which, label in enumerate(study.fitters):
        keys = {
            "point": point,
            **points[point].columns,
            "model": label,
            "replicate": np.arange(start, stop),
        }
        parts.append(
            pd.DataFrame(keys | _columns(study, setting, which, start, scores[which], width))
        )
    return pd.concat(parts, ignore_index=True)


class Capacity(NamedTuple):
    """Of a machine or a cluster."""

    cores: int
    accelerators: int


def capacity() -> Capacity:
    return Capacity(available_cores(), len(devices()))


def remote_capacity() -> Capacity:
    """Dask gives a task one thread, and a worker as many threads as it should use cores."""
    return capacity()._replace(cores=1)


def size(study: Study, setting: Setting, where: Capacity, tasks: int) -> int:
    """Replicates in a chunk: some seconds of work on what will run it. Results do not depend on it.

    It is short enough to give each of `tasks` that run at once a share.
    """
    if study.config.chunk_size:
        return study.config.chunk_size
    method, each = study.request and study.request.method, range(len(study.fitters))
    is_quick = method in (None, "wald") and not setting.program.is_slow
    if where.accelerators:
        most = (2**16 if is_quick else 2**10) * where.accelerators
        return min(most, holding(-(-study.config.replications // tasks)))
    is_slow = setting.program.is_slow or not (
        is_quick or all(limits.is_batched(setting, x) for x in each)
    )
    batches = 512 if is_quick else 4 if is_slow or method != "profile" else 64
    step = setting.program.cpu_width(setting.inputs) * where.cores
    return step * min(batches, -(-study.config.replications // (tasks * step)))


def remote_table(config: str, width: int | None, point: int, start: int, stop: int) -> pd.DataFrame:
    """`table` from plain data: workers inherit no float64, and JAX arrays would not survive."""
    with limited_to(1):
        return table(*_study(config), point, _setting(config, point), start, stop, width)
