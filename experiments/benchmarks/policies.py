"""Choosing an interval and a limit, against a NumPy simulation over a grid."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxdeg
from experiments.benchmarks.measure import Figures

TRUTH = {"alpha_t": 1.1, "beta_t": 1.0, "rate": 1.0, "rate_cv2": 0.05}
COSTS: dict[str, Any] = {"threshold": 30, "planned": 1, "failure": 8, "inspection": 0.05}
_STEP, _STRIDES, _LIMITS = 0.5, np.arange(1, 25), np.arange(1.0, 31)
_UNITS = 16_000  # at which twice the cost's standard error is 1%


def simulated(seed: int, noise: float) -> float:
    """The least cost on the grid. One set of paths serves every policy."""
    rng, times = np.random.default_rng(seed), np.arange(0, 60, _STEP)
    rate = rng.gamma(1 / TRUTH["rate_cv2"], TRUTH["rate_cv2"], (_UNITS, 1))
    level = rng.gamma(np.diff(times ** TRUTH["alpha_t"]), 1 / rate).cumsum(1)
    failed = (level < COSTS["threshold"]).sum(1, keepdims=True) + 1
    reading, costs = level + noise * rng.normal(size=level.shape) if noise else level, []
    for stride in _STRIDES:
        seen = np.maximum.accumulate(reading[:, stride - 1 :: stride], 1)
        due = stride * (1 + np.stack([(seen < x).sum(1) for x in _LIMITS], 1))
        is_planned = due < failed
        cost = np.where(is_planned, COSTS["planned"], COSTS["failure"])
        cost = cost + COSTS["inspection"] * (np.minimum(due, failed - 1) // stride)
        costs.append(cost.sum(0) / (_STEP * np.where(is_planned, due, failed - 0.5).sum(0)))
    return float(np.min(costs))


def _best_time(job: Callable[[int], float]) -> tuple[float, float]:
    """The quickest of ten rounds, the first of which compiles; and the mean answer."""
    taken, found = [], []
    for seed in range(10):
        began = time.perf_counter()
        found.append(job(seed))
        taken.append(time.perf_counter() - began)
    return min(taken), float(np.mean(found))


def choosing(noise: float) -> Figures:
    model = jaxdeg.model("gamma.M3", noise=bool(noise))
    params = TRUTH | ({"noise_sd": noise} if noise else {})

    def own(seed: int) -> float:
        return jaxdeg.maintain(model, params, seed=seed, **COSTS).table["cost_rate"]["inspection"]

    (ours, cost), (theirs, plain) = _best_time(own), _best_time(lambda x: simulated(x, noise))
    return {"s": ours, "NumPy s": theirs, "×": theirs / ours, "cost": cost, "NumPy cost": plain}
