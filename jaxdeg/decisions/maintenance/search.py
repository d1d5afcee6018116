"""The cheapest interval and limit. The cost is flat near its minimum, and may have several."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdeg.core.parameters import Params
from jaxdeg.data.errors import DataError
from jaxdeg.data.wording import argument
from jaxdeg.decisions.maintenance.ages import Ages, Course
from jaxdeg.decisions.maintenance.cycle import lowest
from jaxdeg.decisions.maintenance.inspection import INTERVALS, Gauge, Inspections, crowded

_STEPS = (128, 512, 2048)  # of a simulation, each tried if the one before is too coarse
_BATCHES = 8  # that choose a policy
_RATIO, _LONG = 1.4, 6  # between the intervals that quadrature tries first; those always tried
NEAR = 1.02


class Found(NamedTuple):
    """The choice, and the `costs` of all the `intervals` by all the `limits` that were tried."""

    engine: Inspections
    interval: float
    limit: float
    intervals: np.ndarray
    limits: np.ndarray
    costs: np.ndarray

    def figures(self, draws: Sequence[Params], stream: int = 0) -> np.ndarray:
        """Of the choice, shaped (figure, draw)."""
        plan = np.array([self.interval]), self.engine.up_to(self.limit)
        return self.engine.figures(draws, *plan, stream)[:, :, 0, -1]

    def at_pace(self, pace: float) -> "Found":
        """The same choice for wear that is `pace` times as fast, in the model's own time."""
        ages = self.engine.ages
        costs = ages.costs._replace(
            downtime=ages.costs.downtime / pace, discount=ages.costs.discount / pace
        )
        engine = replace(self.engine, ages=replace(ages, costs=costs))
        return self._replace(engine=engine, interval=max(pace * self.interval, self.intervals[0]))


def engine_for(
    ages: Ages, params: Params, gauge: Gauge, seed: int, interval: float | None
) -> tuple[Inspections, list[str]]:
    """With its range of limits; and any doubt about it."""
    if interval is not None and ages.horizon / interval > _STEPS[-1]:
        raise DataError(
            f"With {argument('interval', interval)} a long life has over {_STEPS[-1]:,} "
            "inspections, which is beyond the limit. Give one of at least "
            f"{1.01 * ages.horizon / _STEPS[-1]:.3g}."
        )
    is_exact = "noise_sd" not in params and not gauge.width.any()
    is_exact &= bool(np.isinf([gauge.lowest, gauge.highest]).all())
    if is_exact and (headroom := ages.passage.monotone_headroom) is not None:
        return Inspections(ages, gauge, 0, seed, -float(headroom)), []
    needed = ages.horizon / min(ages.median / 24, interval or np.inf)
    engine = Inspections(ages, gauge, next(x for x in _STEPS if x >= needed), seed)
    reading, life = engine.sample(params)
    if reading.shape[-1] > 1:
        gauge = gauge._replace(scale=-reading[0].mean(0))
    reading = (reading / gauge.scale).max(-1)
    seen = reading[np.arange(len(reading))[:, None] <= life]
    low, high = np.median(reading[0]), np.quantile(seen, 0.9999) + gauge.width.max()
    lives = np.minimum(life / engine.steps, 1) * ages.horizon
    undiscounted = replace(ages, costs=ages.costs._replace(discount=0.0))
    true = Course(undiscounted, [params]).figures(ages.horizon)[2, 0]
    is_off = abs(lives.mean() - true) > 0.01 * true + 4 * lives.std() / len(lives) ** 0.5
    doubt = (
        f"Simulated units last {lives.mean() / true:.0%} as long as the model's life says, so the "
        "cost of inspection may be off. Its simulator may miss crossings between two times."
    )
    return replace(engine, gauge=gauge, low=low, high=max(high, low + 1e-9)), [
        doubt
    ] if is_off else []


def _by_quadrature(
    engine: Inspections, draws: Sequence[Params], limits: np.ndarray, columns: slice, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """From long intervals to short ones, until the inspections alone would cost too much."""
    tried: dict[float, np.ndarray] = {}

    def visit(*intervals: float) -> None:
        found = engine.figures(draws, np.array(intervals), limits)
        tried.update(zip(intervals, found[0].mean(0)[:, columns], strict=True))

    scan = engine.ages.horizon / _RATIO ** np.arange(np.log(_STEPS[-1]) / np.log(_RATIO))
    visit(*scan[:_LONG])
    for interval in scan[_LONG:]:
        least = np.array([x.min() for x in tried.values()])
        is_rising = least[-1] > least[-2] > least[-3] and least[-1] > 1.05 * least.min()
        is_dear = floor + engine.ages.costs.inspection / interval > NEAR * least.min()
        if is_dear or (is_rising and interval < engine.ages.spread):
            break
        visit(interval)
    for halvings in range(5):  # about the three best dips, until they are flat
        intervals = np.sort([*tried])
        least = np.array([tried[x].min() for x in intervals])
        is_dip = least[1:-1] <= np.minimum(np.minimum(least[:-2], least[2:]), 1.15 * least.min())
        dips = sorted(np.flatnonzero(is_dip) + 1, key=least.__getitem__)[:3]
        nears = [slice(at - 1, at + 2) for at in dips]
        if halvings and all(np.ptp(least[x]) < 0.015 * least.min() for x in nears):
            for near in nears:
                best = np.exp(lowest(np.log(intervals[near]), least[near]))
                if abs(best / intervals[near][1] - 1) > 1e-3:
                    visit(best)
            break
        for near in nears:
            visit(*np.sqrt(intervals[near][::2] * intervals[near][1]))
    return np.sort([*tried]), np.array([tried[x] for x in sorted(tried)])


def _by_simulation(
    engine: Inspections, draws: Sequence[Params], limits: np.ndarray, columns: slice
) -> tuple[Inspections, np.ndarray, np.ndarray]:
    for steps in _STEPS[_STEPS.index(engine.steps) :]:
        engine = replace(engine, steps=steps)
        strides = np.unique(np.geomspace(1, steps, INTERVALS).round())
        intervals = strides * engine.ages.horizon / steps
        costs = engine.figures(draws, intervals, limits)[0].mean(0)[:, columns]
        if costs.min(1).argmin() > 1:
            break
    return engine, intervals, costs


def cheapest(
    engine: Inspections,
    draws: Sequence[Params],
    interval: float | None,
    limit: float | None,
    floor: float,
) -> Found:
    """With either held. `floor` is the least that replacements alone can cost."""
    limits = crowded(engine.low, engine.high) if limit is None else engine.up_to(limit)
    columns = slice(0 if limit is None else -1, None)
    draws = list(draws) * (-(-_BATCHES // len(draws)) if engine.steps else 1)
    if interval is not None:
        intervals = np.array([interval])
        draws = draws if limit is None else draws[:1]
        costs = engine.figures(draws, intervals, limits)[0].mean(0)[:, columns]
    elif engine.steps:
        engine, intervals, costs = _by_simulation(engine, draws, limits, columns)
    else:
        intervals, costs = _by_quadrature(engine, draws, limits, columns, floor)
    row, at = np.unravel_index(costs.argmin(), costs.shape)
    limits = limits[columns]
    limit = limits[at] if engine.gauge.width.any() else lowest(limits, costs[row])
    return Found(engine, float(intervals[row]), float(limit), intervals, limits, costs)


def nearly_as_cheap(values: np.ndarray, costs: np.ndarray, chosen: float) -> tuple[float, float]:
    """The least and the most of some rising `values` that cost within 2% of the lowest."""
    from scipy.interpolate import PchipInterpolator

    fine = np.interp(np.linspace(0, len(values) - 1, 2000), np.arange(len(values)), values)
    near = np.append(fine[PchipInterpolator(values, costs)(fine) <= NEAR * costs.min()], chosen)
    return near.min(), near.max()
