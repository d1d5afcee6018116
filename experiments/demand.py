"""How often the 90% limits of `demand` hold the failures that then come."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import gdtrib

import jaxdeg
from experiments.common import Run, main

TRUTH = {"alpha_t": 1.1, "beta_t": 1.0, "rate": 1.0, "rate_cv2": 0.05}
DATA_SETS, THRESHOLD, TEST, HORIZON, NEW, LONG = 300, 30, 12, 8, 200, 60


def _with_replacements(rng: np.random.Generator) -> int:
    """The failures by `LONG` in `NEW` places, where each failed unit gives way to a new one."""
    share = rng.uniform(size=(NEW, 16))
    rate = rng.gamma(1 / TRUTH["rate_cv2"], TRUTH["rate_cv2"], share.shape)
    lives = gdtrib(rate, share, THRESHOLD) ** (1 / TRUTH["alpha_t"])  # R(life) is uniform
    return int((lives.cumsum(1) <= LONG).sum())


def coverage(run: Run, units: int) -> None:
    """The truth is drawn in NumPy, for the units of the test and for new ones."""
    rng, hits = np.random.default_rng(units), []
    times = np.append(np.arange(0, TEST + 1, 2), TEST + HORIZON)

    def paths(count: int) -> np.ndarray:
        rate = rng.gamma(1 / TRUTH["rate_cv2"], TRUTH["rate_cv2"], (count, 1))
        steps = rng.gamma(np.diff(times ** TRUTH["alpha_t"]), 1 / rate)
        return np.pad(steps.cumsum(1), [(0, 0), (1, 0)])

    for _ in range(3 if run.quick else DATA_SETS):
        own, (unit, at) = paths(units), np.indices((units, len(times) - 1)).reshape(2, -1)
        fit = jaxdeg.fit(
            jaxdeg.read({"unit": unit, "time": times[at], "value": own[unit, at]}), "gamma.M3"
        )
        cases = {
            "running": (
                ((own[:, -2] < THRESHOLD) & (own[:, -1] >= THRESHOLD)).sum(),
                HORIZON,
                None,
            ),
            "new": ((paths(NEW)[:, -1] >= THRESHOLD).sum(), TEST + HORIZON, NEW),
            "replaced": (_with_replacements(rng), LONG, NEW),
        }
        for name, (true, horizon, count) in cases.items():
            row = fit.demand(horizon, THRESHOLD, units=count, replace=name == "replaced").iloc[0]
            hits.append(
                pd.Series({"below": true < row["lower"], "above": true > row["upper"]}, name=name)
            )
    table = 100 * pd.DataFrame(hits).groupby(level=0).mean()
    run.table(f"demand_{units}", table.assign(held=100 - table.sum(axis=1)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxdeg.DataWarning)
    main(
        "demand",
        __doc__,
        {f"units_{n}": lambda run, n=n: coverage(run, n) for n in (8, 40)},
        ["units_8"],
    )
