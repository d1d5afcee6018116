"""One chunk of replicates as a table. This is the task that a cluster's workers run."""

import functools
import itertools
import pickle
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import expit

from jaxdeg.data.errors import DataError, listing
from jaxdeg.inference import quantities
from jaxdeg.numerics.calls import Call, new_call, one_call
from jaxdeg.numerics.cores import available_cores, limited_to
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.trees import all_finite, host_take
from jaxdeg.solvers import replicates
from jaxdeg.solvers import width as widths
from jaxdeg.solvers.single import solved_with_rescue
from jaxdeg.solvers.status import Status
from jaxdeg.sweeps import estimators, kernel, limits, remaining
from jaxdeg.sweeps.grid import Point, Study
from jaxdeg.sweeps.setting import CURVE, Setting, as_dataset, redrawn, setting_of

CURVE_ERRORS = ("curve_rmse", "curve_mape")
Task = tuple[int, int, int]  # the point, the first replicate, and the one after the last
_HELD = 1024  # replicates whose data is on the host at once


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
    for request, end in zip(study.requests, study.methods.values(), strict=True):
        own, of = limits.with_request(setting, request), getattr(study.config.intervals, "of", None)
        found = limits.columns(own, which, start, scores, of, width)
        columns |= {name + end: x for name, x in found.items()}
    estimates = {name: np.where(is_good, column, np.nan) for name, column in columns.items()}
    return {"status": scores.status, "boundary": on_boundary, "loglik": scores.loglik} | estimates


def _on_host(setting: Setting, start: int, stop: int, width: int | None) -> Iterator[tuple]:
    """For each replicate: its arrays by entry, its key, and a way to have it as a table."""
    job, inputs = (
        kernel.Draw(**vars(setting.program.pared())),
        setting.inputs._replace(quantities=()),
    )
    for first in range(start, stop, _HELD):
        (drawn, each, columns), keys = replicates.run(
            job, inputs, first, min(first + _HELD, stop), width
        )
        for at, key in enumerate(keys):
            own = host_take((drawn, columns), at)
            yield host_take(each, at), key, functools.partial(as_dataset, setting, first + at, *own)


def _called(setting: Setting, which: int, start: int, stop: int, width: int | None) -> list[dict]:
    fitter, rows = setting.program.fitters[which], []
    assert fitter.estimator is not None
    for each, key, data in _on_host(setting, start, stop, width):
        given = each[which], jax.random.wrap_key_data(key), dict(setting.inputs.truth), fitter.model
        rows.append(estimators.called(fitter.estimator, estimators.Replicate(*given, data)))
    return rows


def _remaining(
    study: Study, setting: Setting, start: int, stop: int, scores: list, width: int | None
) -> dict[int, dict[str, np.ndarray]]:
    if not (ages := study.config.targets.remaining_at):
        return {}
    data = remaining.together([make() for *_, make in _on_host(setting, start, stop, width)])
    fits = {
        which: {k: np.where(own.status == 0, x.T, np.nan).T for k, x in own.params.items()}
        for which, own in enumerate(scores)
        if isinstance(own, kernel.Scores)
    }
    return remaining.columns(setting, data, start, ages, setting.thresholds, study.level, fits)


@in_float64
def table(
    study: Study,
    point: Point,
    setting: Setting,
    task: Task,
    width: int | None,
    scores: list | None = None,
) -> pd.DataFrame:
    """A row per replicate and entry. A failed fit keeps its row, with NaN for estimates.

    `scores` are the kernel's, if it has been run already.
    """
    number, start, stop = task
    scores = scores or replicates.run(setting.program.pared(), setting.inputs, start, stop, width)
    keys, parts = {"point": number, **point.columns, "model": "", "replicate": 0}, []
    for which, fitter in enumerate(study.fitters.values()):
        if fitter.estimator is None:
            parts.append(_columns(study, setting, which, start, scores[which], width))
        else:
            found = (
                scores[which] if fitter.is_traced else _called(setting, which, start, stop, width)
            )
            parts.append(estimators.columns(found, keys))
    more = _remaining(study, setting, start, stop, scores, width)
    keys["replicate"] = np.arange(start, stop)
    tables = [
        pd.DataFrame(keys | {"model": label} | part | more.get(which, {}))
        for which, (label, part) in enumerate(zip(study.fitters, parts, strict=True))
    ]
    return pd.concat(tables, ignore_index=True)


def _shape(setting: Setting) -> Hashable:
    leaves, tree = jax.tree.flatten(setting.inputs)
    return setting.program, tree, *map(np.shape, leaves)


def _stacked(*each: Any) -> np.ndarray:
    is_shared = all(np.array_equal(x, each[0], equal_nan=True) for x in each)
    return np.stack(each[:1] if is_shared else each)


@in_float64
def _together(
    settings: list[Setting], kin: list[int], tasks: list[Task], width: int | None
) -> list:
    """The kernel's scores for each of some tasks, at points that are all among `kin`."""
    inputs = jax.tree.map(_stacked, *(settings[at].inputs for at in kin))
    numbers = [np.arange(start, stop) for _, start, stop in tasks]
    places = np.repeat([kin.index(task[0]) for task in tasks], list(map(len, numbers)))
    job, lanes = kernel.AtPoints(settings[kin[0]].program.pared()), np.arange(len(places))
    found = replicates.run_tasks(job, inputs, (places, np.concatenate(numbers)), lanes, width)
    ends = np.cumsum([0, *map(len, numbers)])
    return [host_take(found, slice(*pair)) for pair in itertools.pairwise(ends)]


def tables(
    study: Study, settings: list[Setting], tasks: list[Task], width: int | None
) -> Iterator[tuple[Task, pd.DataFrame]]:
    """On an accelerator, which wants wide batches, points of one shape go through it together."""
    points, shapes = study.points(), list(map(_shape, settings))
    for shape in dict.fromkeys(shapes):
        kin = [at for at, own in enumerate(shapes) if own == shape]
        own = [task for task in tasks if shapes[task[0]] == shape]
        is_joined = bool(widths.devices()) and len(kin) > 1
        longest = max((stop - start for _, start, stop in own), default=1)
        count = max(_most(study, settings[kin[0]]) // longest, 1) if is_joined else 1
        for first in range(0, len(own), count):
            some = own[first : first + count]
            each = _together(settings, kin, some, width) if is_joined else [None]
            for task, scores in zip(some, each, strict=True):
                yield task, table(study, points[task[0]], settings[task[0]], task, width, scores)


class Capacity(NamedTuple):
    """Of a machine or a cluster."""

    cores: int
    accelerators: int
    device: str = "cpu"


def capacity() -> Capacity:
    return Capacity(available_cores(), len(widths.devices()), widths.device_name())


def remote_capacity() -> Capacity:
    """Dask gives a task one thread, and a worker as many threads as it should use cores."""
    return capacity()._replace(cores=1)


def _is_quick(study: Study, setting: Setting) -> bool:
    is_plain = (
        all(x.is_traced for x in study.fitters.values()) and not study.config.targets.remaining_at
    )
    return is_plain and not (study.methods.keys() - {"wald"} or setting.program.is_slow)


def _most(study: Study, setting: Setting) -> int:
    """Replicates in a chunk, for each accelerator. A chunk bounds the width of its batches."""
    return 2**16 if _is_quick(study, setting) else 2**14


def size(study: Study, setting: Setting, where: Capacity, tasks: int) -> int:
    """Replicates in a chunk: some seconds of work on what will run it. Results do not depend on it.

    It is short enough to give each of `tasks` that run at once a share.
    """
    if study.config.chunk_size:
        return study.config.chunk_size
    if where.accelerators:
        most = _most(study, setting) * where.accelerators
        return min(most, widths.holding(-(-study.config.replications // tasks)))
    is_profiled = study.methods.keys() == {"profile"} and all(
        fitter.is_traced and limits.is_batched(setting, which)
        for which, fitter in enumerate(study.fitters.values())
    )
    is_middling = is_profiled and not setting.program.is_slow
    batches = 512 if _is_quick(study, setting) else 64 if is_middling else 4
    step = setting.program.cpu_width(setting.inputs) * where.cores
    return step * min(batches, -(-study.config.replications // (tasks * step)))


@functools.lru_cache(maxsize=2)
def _study(config: bytes) -> tuple[Study, list[Point], Call]:
    """The caller's own config, with any code of its own. That is traced once for all its chunks."""
    study = Study.of(pickle.loads(config))
    return study, study.points(), new_call()


@functools.lru_cache(maxsize=4)
def _setting(config: bytes, point: int) -> Setting:
    study, points, _ = _study(config)
    return setting_of(study, points[point])


def remote_table(config: bytes, digests: dict, width: int | None, task: Task) -> pd.DataFrame:
    """`table` on a worker, which inherits no float64, and where JAX arrays would not survive."""
    study, points, call = _study(config)
    if differ := [name for name, x in study.digests().items() if x != digests.get(name)]:
        raise DataError(
            f"A worker has other code for {listing(differ)} than the caller. Give it the same "
            "files and Python, and restart it."
        )
    with limited_to(1), one_call(call):
        return table(study, points[task[0]], _setting(config, task[0]), task, width)
