"""The error and coverage of B10 under the automatic choice, beside those of the true model."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxdeg
from experiments.common import Run, main

DATA_SETS = 30
_GAMMA = {"alpha_t": 1.0, "beta_t": 4.0, "rate": 4.0, "rate_cv2": 0.04}
_LINE = jaxdeg.model("path.linear", fixed={"level": 0})
_KNEE = jaxdeg.model("path.knee", random=["knee"], fixed={"level": 0})
_LINES = {"rate": 1.0, "cov": [[0.04]], "noise_sd": 0.5}
_KNEES = {"knee": 8.0, "ratio": 6.0, "rate": 0.5, "cov": [[0.03]], "noise_sd": 0.3}
_WIENER = {"mu_a": 0, "mu_b": 1.0, "cov": [[0, 0], [0, 0.04]], "sigma2": 0.3}

# name -> model, truth, units, the last of the times 1, 2 and so on, and the threshold
CASES: dict[str, tuple[Any, dict[str, Any], int, int, float]] = {
    "gamma, to failure": ("gamma.M3", _GAMMA, 12, 15, 12),
    "gamma, a fifth of life": ("gamma.M3", _GAMMA, 12, 15, 75),
    "Wiener, half of life": ("wiener.M2", _WIENER, 12, 15, 30),
    "noisy lines, a fifth of life": (_LINE, _LINES, 12, 15, 75),
    "noisy lines, 5 units": (_LINE, _LINES, 5, 7, 14),
    "knee, to failure": (_KNEE, _KNEES, 12, 15, 15),
    "knee, ended before it": (_KNEE, _KNEES, 12, 6, 15),
}


def _errors(model: Any, truth: dict, units: int, last: int, threshold: float, count: int) -> dict:
    """A knee cannot be estimated from a test that ends before it, so there it is not fitted."""
    rows, is_blind = [], last < truth.get("knee", 0)
    own = jaxdeg.fit(jaxdeg.simulate(model, truth, units=12, times=range(1, 16)), model)
    params = {name: np.reshape(x, np.shape(own.params[name])) for name, x in truth.items()}
    b10 = jaxdeg.Fit(**vars(own) | {"params": own.params | params}).lifetime(threshold).ppf(0.1)
    for seed in range(count):
        data = jaxdeg.simulate(model, truth, units=units, times=range(1, last + 1), seed=seed)
        fits = {"chosen": jaxdeg.fit(data, "auto", threshold=threshold)}
        for name, fit in (fits if is_blind else fits | {"true": jaxdeg.fit(data, model)}).items():
            row = {"model": name, "error %": np.nan, "held %": 0.0, "failed %": 100.0}
            if fit.converged:
                found, lower, upper = fit.confint(
                    0.95, "profile", of="B10", threshold=threshold, extrapolate=fit.is_chosen
                ).iloc[0, :3]
                row |= {
                    "error %": 100 * abs(found / b10 - 1),
                    "held %": 100.0 * (lower <= b10 <= upper),
                }
                row |= {"failed %": 0.0}
            rows.append(row)
    table = (
        pd.DataFrame(rows)
        .groupby("model")
        .agg({"error %": "median", "held %": "mean", "failed %": "mean"})
    )
    return {f"{model} {name}": x for (model, name), x in table.stack().items()}


def study(run: Run) -> None:
    """The error is the median size; an interval of a fit that failed counts as not holding."""
    warnings.simplefilter("ignore", jaxdeg.FitWarning)
    warnings.simplefilter("ignore", jaxdeg.DataWarning)
    cases = dict(list(CASES.items())[: 1 if run.quick else None])
    rows = {name: _errors(*case, 2 if run.quick else DATA_SETS) for name, case in cases.items()}
    run.table("choice", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main("choice", __doc__, {"b10": study}, quick=["b10"])
