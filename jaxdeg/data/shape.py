"""What the paths of one signal look like, in figures that are cheap to get."""

import numpy as np

from jaxdeg.data.dataset import Dataset

_MOST_UNITS = 200


def _paths(data: Dataset, least: int) -> list[tuple[np.ndarray, np.ndarray]]:
    data = data.averaged()
    edges = np.flatnonzero(data.begins_path())[1:]
    pairs = zip(np.split(data.time, edges), np.split(data.value, edges), strict=True)
    return [(time, value) for time, value in pairs if len(time) >= least][:_MOST_UNITS]


def jitter(data: Dataset) -> float:
    """How surely successive steps undo each other, as errors of reading make them: a normal score.

    It is minus the steps' first autocorrelation about a smooth trend, less what the trend accounts
    for.
    """
    total = variance = 0.0
    for time, value in _paths(data, 6):
        x, gaps = time[:200] / time[:200].max(), np.sqrt(np.diff(time[:200]))
        steps = np.diff(value[:200]) / gaps
        basis = np.linalg.qr(np.diff([x, np.sqrt(x), x**2]).T / gaps[:, None])[0]
        rest = np.eye(len(steps)) - basis @ basis.T
        lag = rest @ (np.eye(len(steps), k=1) + np.eye(len(steps), k=-1)) @ rest / 2
        if (squares := steps @ rest @ steps) > 1e-20 * (steps @ steps):
            free, trace = len(steps) - 3, np.trace(lag)
            total += free * (steps @ lag @ steps / squares) - trace
            variance += 2 * (free * (lag**2).sum() - trace**2) / (free + 2)
    return float(-total / np.sqrt(variance)) if variance else 0.0


def bend(data: Dataset) -> float:
    """The change in the last third of the test over that in the first, among the units that moved
    most.
    """
    thirds = np.array(
        [
            np.diff(np.interp(np.linspace(time[0], time[-1], 4), time, value))
            for time, value in _paths(data, 4)
        ]
    ).reshape(-1, 3)
    moved = np.abs(thirds.sum(1))
    first, _, last = thirds[moved >= np.quantile(moved, 0.7)].sum(0) if len(moved) else np.ones(3)
    return float(last / first) if first else np.inf
