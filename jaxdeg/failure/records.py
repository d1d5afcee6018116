"""Each unit's ending as marks on its readings, with the inspections that it would have gone on to.

A moment is a position along that plan: 2.5 is halfway from the third inspection to the fourth. So
stress need only age the plan, and a simulated unit can outlast the real one.

| Mark | Holds |
| --- | --- |
| since, until | The positions between which the unit failed. They are equal for an exact time |
| cause | As in `data.endings` |
| reached | The last reading |
| reads, stop | How many of the plan's points are inspections, and the position where it ends |
| calendar | The plan's times, which stress leaves alone |
| habits | Whether wear and sudden failures are timed exactly, and whether causes are named |
| way, blur | As in `threshold.Threshold` |
| late | Present if a record may go on after its last reading |
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.readings import Readings, bucket, planned
from jaxdeg.data import endings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.endings import Ending
from jaxdeg.gauge import marks

_OWN = "failure "
OUTCOMES = ("since", "until", "cause", "count")


def mark(arrays: Readings, name: str) -> Any:
    return arrays.marks.get(_OWN + name)


def bare(arrays: Readings) -> Readings:
    """What the base would have laid out."""
    own = tuple(map(planned, arrays.scales))
    kept = {key: x for key, x in arrays.marks.items() if not key.startswith((_OWN, *own))}
    return replace(arrays, marks=kept)


def lines(x: Any) -> Any:
    """Without the axis for signals that some families have."""
    return x.reshape(len(x), -1)


def _stops(record: Ending) -> np.ndarray:
    """When each record would have ended: for a failed unit, as those that outlasted it did."""
    running = np.sort(record.end[record.cause == endings.RUNNING])
    later = np.searchsorted(running, record.end, "right")
    horizon = np.maximum(record.end.max() * (1.0 if len(running) else 1.5), 1.1 * record.end)
    usual = np.append(running, 0.0)[(later + len(running)) // 2]
    stops = np.where(later < len(running), usual, horizon)
    return np.where(record.cause == endings.RUNNING, record.end, stops)


def _plan(time: np.ndarray, count: np.ndarray, record: Ending) -> tuple[np.ndarray, ...]:
    """The planned times, the number of inspections, and the position of the last point."""
    last, is_failed, stops = time[:, -1], record.cause != endings.RUNNING, _stops(record)
    gaps = (last - time[:, 0]) / np.maximum(count - 1, 1)
    gaps = np.where(gaps > 0, gaps, np.median(gaps[gaps > 0]) if gaps.any() else stops.max())
    more = np.where(is_failed, np.ceil((stops - last) / gaps).clip(1), stops > last).astype(int)
    wanted = min(int((count + more).max()), time.shape[1] * 3 // 2 + 1)
    width = bucket(max(wanted, time.shape[1], 2))
    is_cut = count + more > width
    more = np.minimum(more, width - count)
    gaps = np.where(is_cut | ~is_failed, (stops - last) / np.maximum(more, 1), gaps)
    beyond = (np.arange(width) + 1 - count[:, None]).clip(0, more[:, None])
    plan = np.pad(time, [(0, 0), (0, width - time.shape[1])], "edge") + beyond * gaps[:, None]
    return plan, count + more * is_failed, count + more - 1.0


def _position(plan: np.ndarray, time: np.ndarray, stop: np.ndarray) -> np.ndarray:
    at, rows = (
        np.minimum((plan <= time[:, None]).sum(1) - 1, stop.astype(int)),
        np.arange(len(plan)),
    )
    low, high = plan[rows, at], plan[rows, np.minimum(at + 1, plan.shape[1] - 1)]
    return np.where(at < 0, -1.0, at + (time - low) / np.where(high > low, high - low, np.inf))


def marked(arrays: Readings, data: Dataset, causes: Sequence[int]) -> Readings:
    """A failure whose cause is not among `causes` just ends the unit's record."""
    shape, record = arrays.value.shape, data.endings()
    scales = {name: lines(np.broadcast_to(x, shape)) for name, x in arrays.scales.items()}
    count, owner = lines(arrays.mask).sum(1), data.unit[lines(arrays.row)[:, 0]]
    time, value = data.time[lines(arrays.row)], lines(arrays.value)
    since, end, cause = (x[owner] for x in record)
    is_other = ~np.isin(cause, (endings.RUNNING, endings.EITHER, *causes))
    end = np.maximum(np.where(is_other, since, end), time[:, -1])
    cause = np.where(is_other, endings.RUNNING, cause)
    record = Ending(np.where(cause == endings.RUNNING, end, since), end, cause)
    plan, reads, stop = _plan(time, count, record)
    since, until = (_position(plan, x, stop) for x in record[:2])

    is_failed = cause != endings.RUNNING
    is_timed, habits = since == until, []
    for kind, usual in ((endings.WEAR, False), (endings.SUDDEN, True)):
        own = is_timed[np.isin(cause, (endings.EITHER, kind))]
        habits.append(kind in causes and (own.mean() > 0.5 if len(own) else usual))
    habits.append(2 * (cause == endings.EITHER).sum() <= is_failed.sum())
    step = np.abs(value[:, -1] - value[:, 0]).sum() / max((count - 1).sum(), 1)
    by_unit = {"since": since, "until": until, "cause": cause, "reached": value[:, -1]}
    common = {"way": data.directions()[0], "blur": (step or 1.0) / (is_failed.sum() or len(count))}
    common |= {"late": 1.0} if (until > count - 1).any() or any(habits[:2]) else {}
    own = {name: x[:, None] for name, x in (by_unit | {"reads": reads, "stop": stop}).items()}
    own |= {name: np.full((1, 1), x) for name, x in common.items()}
    own |= {"calendar": plan, "habits": np.array([habits])}

    def wide(x: np.ndarray, mode: Any = "edge") -> np.ndarray:
        return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, plan.shape[1] - x.shape[-1])], mode)

    # Which lines are long changes from one simulation to the next.
    found = {
        key: wide(x) if x.shape[-1] > 1 else x
        for key, x in arrays.marks.items()
        if not key.startswith("long ")
    }
    for name, x in scales.items():  # usage goes on at the unit's mean rate
        usual = x[:, -1].sum() / max(time[:, -1].sum(), 1e-300)
        rate = np.where(time[:, -1] > 0, x[:, -1] / np.maximum(time[:, -1], 1e-300), usual)
        ahead = wide(x) + (rate[:, None] if name != "time" else 1.0) * (plan - wide(time))
        found[planned(name)] = ahead.reshape(*shape[:-1], -1)
    return Readings(
        wide(arrays.value),
        {name: wide(x.reshape(shape)) for name, x in scales.items()},
        wide(arrays.mask, "constant"),
        wide(arrays.row),
        marks=found | {_OWN + name: x for name, x in own.items()},
    )


def plan_of(arrays: Readings, scale: str) -> Array:
    return jnp.where(arrays.mask, arrays.scales[scale], arrays.marks[planned(scale)])


def along(plan: Any, position: Any, xp: Any = jnp) -> Any:
    """A line of the plan for each unit, at some positions of each. Before the first it is 0."""
    plan = lines(plan)
    at = xp.clip(xp.floor(position), 0, plan.shape[1] - 2).astype(int)
    low, high = (xp.take_along_axis(plan, at + k, 1) for k in (0, 1))
    return xp.where(position < 0, 0.0, low + (position - at) * (high - low))


def as_planned(arrays: Readings) -> Readings:
    """The base's arrays with every point of the plan, and readings that only show the way."""
    shape, index = arrays.value.shape, np.arange(arrays.value.shape[-1])
    count, stop = lines(arrays.mask).sum(1, keepdims=True), mark(arrays, "stop")
    drift = (
        mark(arrays, "way")
        * mark(arrays, "blur")
        * jnp.clip(index + 1 - count, 0, stop + 1 - count)
    )
    return replace(
        bare(arrays),
        value=arrays.value + drift.reshape(shape),
        scales={name: plan_of(arrays, name) for name in arrays.scales},
        mask=(index <= stop).reshape(shape),
    )


def with_outcomes(arrays: Readings, value: Array, outcomes: dict[str, Array]) -> Readings:
    """From readings at every point of the plan, and the `OUTCOMES`. It has no summary yet."""
    shape, index = arrays.value.shape, np.arange(arrays.value.shape[-1])
    count = outcomes["count"]

    def kept(x: Array) -> Array:
        return jnp.take_along_axis(lines(x), jnp.minimum(index, count - 1), 1).reshape(shape)

    plans, value = {name: plan_of(arrays, name) for name in arrays.scales}, kept(value)
    own = {name: outcomes[name] for name in OUTCOMES[:-1]} | {"reached": lines(value)[:, -1:]}
    found = {planned(name): x for name, x in plans.items()}
    return replace(
        arrays,
        value=value,
        scales={name: kept(x) for name, x in plans.items()},
        mask=(index < count).reshape(shape),
        marks=arrays.marks | found | {_OWN + name: x for name, x in own.items()},
    )


def outcomes_of(arrays: Readings) -> dict[str, Array]:
    count = lines(arrays.mask).sum(1, keepdims=True)
    return {name: mark(arrays, name) for name in OUTCOMES[:-1]} | {"count": count}


def as_table(like: Dataset, drawn: Readings) -> Dataset:
    """Simulated arrays as a data set, under the labels and conditions of `like`."""
    mask, scales = drawn.mask, drawn.scales
    data = like.take(drawn.row[mask])
    usages = {name: scales[name][mask] if name in scales else x for name, x in data.usages.items()}
    positions = np.hstack([mark(drawn, "since"), mark(drawn, "until")])
    calendar = (
        np.where(mask, scales["time"], drawn.marks[planned("time")])
        if "time" in scales
        else mark(drawn, "calendar")
    )
    times = np.where(positions < 0, endings.BEFORE, along(calendar, positions, np))
    each = zip(like.unit[lines(drawn.row)[:, 0]], times.tolist(), mark(drawn, "cause"), strict=True)
    failures = {
        str(like.units[at]): Ending._make([*pair, int(cause[0])]) for at, pair, cause in each
    }
    time, value = lines(calendar)[lines(mask)], drawn.value[mask]
    data = replace(data, time=time, value=value, usages=usages, failures=failures)
    return marks.recorded(data, replace(drawn, row=np.cumsum(mask).reshape(mask.shape) - 1))
