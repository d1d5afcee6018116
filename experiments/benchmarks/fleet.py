"""Remaining life for a fleet, as a whole command and as one call."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import jaxdeg
from experiments.benchmarks.measure import Figures, seconds

_TRUTH = {"alpha_t": 1.2, "beta_t": 4.0, "kappa": 5.0, "sigma2": 0.5}
_WIENER = {"mu_a": 0, "mu_b": 1.0, "cov": [[0, 0], [0, 0.04]], "sigma2": 0.3, "noise_sd": 0.5}
_LINES = {"rate": 1.0, "level": 0.0, "cov": [[0.04, 0], [0, 0.1]], "noise_sd": 0.5}
_SIGNALS = {"mu_a": [3, 4], "mu_b": [2, 3], "cov": 0.05 + 0.2 * np.eye(4), "sigma2": [1, 2]}
CASES: dict[str, tuple[Any, dict[str, Any], dict[str, Any]]] = {
    "path": (jaxdeg.model("path.linear", random=["rate", "level"]), _LINES, {}),
    "noise": (jaxdeg.model("wiener.M2", noise=True), _WIENER, {}),
    "signals": (jaxdeg.model("wiener.M0"), _SIGNALS, {}),
    "stress": (
        jaxdeg.model("ig.M3", stress=["temp_c"]),
        _TRUTH | {"stress_temp_c": 0.1},
        {"stress": {"temp_c": [40, 60]}},
    ),
}


def command() -> Figures:
    """Read, fit and predict, for units of 11 readings. Each is timed on its second run."""
    figures = {}
    with tempfile.TemporaryDirectory() as scratch:
        file, out = Path(scratch, "fleet.csv"), Path(scratch, "left.csv")
        words = [sys.executable, "-m", "jaxdeg", "predict", file, "--model", "ig.M3"]
        words += ["--threshold", "30", "--intervals", "wald", "--out", out]
        peaks = []

        def run() -> None:
            environment = os.environ | {"JAXDEG_CACHE": scratch}
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            _, status, usage = os.wait4(subprocess.Popen(words, env=environment, **quiet).pid, 0)
            if status:
                raise RuntimeError(f"{words} failed")
            peaks.append(usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))

        for units in (1000, 10_000, 100_000):
            data = jaxdeg.simulate("ig.M3", _TRUTH, units=units, times=range(1, 11))
            data.to_frame().to_csv(file, index=False)
            first, again = seconds(run), seconds(run)
            own = {"first s": first, "again s": again, "MB": max(peaks)}
            figures |= {f"{units:,}: {key}": x for key, x in own.items()}
    return figures


def first_call(name: str, units: int) -> Figures:
    """`remaining_lives` of new units, from a fit to 20, with its compiling."""
    model, values, design = CASES[name]
    few, many = (
        jaxdeg.simulate(model, values, units=n, times=range(1, 11), seed=n, **design)
        for n in (20, units)
    )
    fit = jaxdeg.fit(few, model)
    return {"first s": seconds(lambda: fit.remaining_lives([60] * len(few.signals), data=many))}
