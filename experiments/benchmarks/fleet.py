"""Remaining life for a fleet, as a whole command."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jaxdeg
from experiments.benchmarks.measure import Figures, seconds

_TRUTH = {"alpha_t": 1.2, "beta_t": 4.0, "kappa": 5.0, "sigma2": 0.5}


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
