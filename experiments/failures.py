"""Learning from failures: the coverage of intervals by family, and NASA's turbofan engines."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxdeg
from experiments.common import Run, main

_WEAR = {"threshold_mean": 20.0, "threshold_sd": 2.0}
_SUDDEN = {"sudden_shape": 2.0, "sudden_scale": 35.0}
_LINE = {"level": 1.0, "rate": 1.0, "noise_sd": 0.5, "cov": [[0.04, 0], [0, 0.3]]}
_WIENER = {"mu_a": [0.0], "mu_b": [1.0], "cov": [[0, 0], [0, 0.02]], "sigma2": [0.5]}
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "gamma": ({"name": "gamma.M3"}, {"beta_t": 2.0, "rate": 2.0, "rate_cv2": 0.03} | _WEAR),
    "ig": ({"name": "ig.M3"}, {"beta_t": 2.0, "kappa": 2.0, "sigma2": 0.1} | _WEAR),
    "wiener": ({"name": "wiener.M2"}, _WIENER | _WEAR),
    "path": ({"name": "path.linear", "random": ["rate", "level"]}, _LINE | _WEAR),
    "sudden": ({"name": "gamma.M4", "failure": "sudden"}, {"beta_t": 2.0, "rate": 2.0} | _SUDDEN),
}
DATA_SETS, CAP = 200, 125


def coverage(run: Run, family: str) -> None:
    """Of 95% Wald intervals, for 60 units that are read 12 times or until they fail."""
    model, truth = CASES[family]
    config = {
        "model": {"clock": "linear", "failure": "wear"} | model,
        "truth": truth,
        "chunk_size": 32,
        "design": {"units": 60, "inspections": 12, "length": 24},
        "targets": {"quantities": ["B10"]},
        "intervals": {"method": "wald", "of": [*list(truth)[-2:], "B10"]},
    }
    found = jaxdeg.sweep(config, run.out / family, replications=3 if run.quick else DATA_SETS)
    columns = ["rb", "coverage", "failed", "no_interval"]
    table = found.summary.set_index("parameter").loc[config["intervals"]["of"], columns]
    run.table(f"coverage_{family}", table)


def _engines(run: Run) -> Any:
    assert run.data is not None
    return jaxdeg.fit(jaxdeg.read(run.data / "train_FD001.txt", failed="last"), "auto")


def engines_held_out(run: Run) -> None:
    """Five-fold cross-validation on the training file."""
    if run.has_data("train_FD001.txt"):
        tested = jaxdeg.backtest(_engines(run), of="life", cap=CAP)
        print(tested.summary())
        run.table("engines_held_out", tested.errors)


def engines(run: Run) -> None:
    """The test file, with lives capped as is usual."""
    if not run.has_data("train_FD001.txt", "test_FD001.txt", "RUL_FD001.txt") or not run.data:
        return
    fit = _engines(run)
    columns = {"unit": "1", "time": "2", "value": list(fit.data.index.sensors)}
    running = jaxdeg.read(run.data / "test_FD001.txt", **columns)
    lives = [fit.remaining_life(x, data=running).ppf([0.5, 0.05, 0.95]) for x in running.units]
    median, lower, upper = np.minimum(lives, CAP).T
    true = np.minimum(np.loadtxt(run.data / "RUL_FD001.txt"), CAP)
    late = median - true
    figures = {
        "rmse": np.sqrt((late**2).mean()),
        "PHM08 score": np.expm1(np.where(late > 0, late / 10, -late / 13)).sum(),
        "90% bands held": ((lower <= true) & (true <= upper)).mean(),
    }
    run.table("engines", pd.DataFrame([figures], [fit.model.describe()]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxdeg.DataWarning)
    studies: dict[str, Any] = {x: lambda run, x=x: coverage(run, x) for x in CASES}
    studies |= {"engines_held_out": engines_held_out, "engines": engines}
    main("failures", __doc__, studies, ["sudden"])
