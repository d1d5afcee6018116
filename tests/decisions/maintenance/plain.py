"""Fleets under a policy, stepped in NumPy with none of the engine.

Each family gives true levels by unit and time, with the threshold at 30, and a reading's error.
"""

import numpy as np

STEP, UNITS = 0.05, 12_000
TIME = np.arange(0, 90, STEP)
SHAPE = UNITS, len(TIME) - 1


def summed(steps):
    return np.pad(steps.cumsum(-1), [(0, 0), (1, 0)])


def inverse_gaussian(rng):
    """Time and usage at 2 a unit of time, at twice the pace of the reference."""
    clock = np.diff(0.6 * 2 * TIME + 0.2 * 2 * TIME)
    return summed(rng.wald(clock / rng.normal(1.5, 0.2, (UNITS, 1)), clock**2)), 0.0


def gamma(rng):
    return summed(rng.gamma(STEP, 1.0, SHAPE)), 1.5


def wiener(rng, rate=1.0):
    drift = rng.normal(rate, 0.15 * rate, (UNITS, 1))
    return summed(drift * STEP + rng.normal(0, (2 * STEP) ** 0.5, SHAPE)), 0.0


def path(rng):
    return rng.normal(1, 1, (UNITS, 1)) + rng.lognormal(0, 0.25, (UNITS, 1)) * TIME, 1.0


def first(is_so):
    return np.where(is_so.any(1), is_so.argmax(1) * STEP, np.inf)


def cost_rate(reading, life, interval, limit, costs):
    """With its standard error. `reading` is a function of the columns of the inspections."""
    times = np.arange(interval, TIME[-1], interval)
    is_due = reading(np.rint(times / STEP).astype(int)) >= limit
    due = np.where(is_due.any(1), times[is_due.argmax(1)], times[-1])
    has_failed, rate = life <= due + 1e-9, costs.get("discount", 1e-9)
    end = np.where(has_failed, life, due)
    if "downtime" in costs:
        end = np.ceil(end / interval - 1e-9) * interval
    paid = (times <= end[:, None] + 1e-9) & ((times < life[:, None] - 1e-9) | ("downtime" in costs))
    cost = costs["inspection"] * paid @ np.exp(-rate * times)
    cost += np.where(has_failed, costs["failure"], costs["planned"]) * np.exp(-rate * end)
    length, running = (-np.expm1(-rate * x) / rate for x in (end, np.minimum(life, end)))
    cost += costs.get("downtime", 0) * (length - running)
    ratio = cost.mean() / length.mean()
    return ratio, (cost - ratio * length).std() / length.mean() / UNITS**0.5
