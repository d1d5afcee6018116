"""Device B as a path: a warm fit beside SurPyval's and nlme's, and how often refits fail."""

import functools
import shutil
import subprocess
import warnings
from pathlib import Path

import jaxdeg
from experiments.benchmarks.measure import Figures, seconds

MODEL = jaxdeg.model(
    "path.saturating", random=["rate", "size"], fixed={"level": 0}, stress={"temp_c": "arrhenius"}
)
_NLME = """
library(nlme)
d <- read.csv(commandArgs(TRUE)[1])
d$g <- 11604.518 * (1 / 468.15 - 1 / (d$temp_c + 273.15))
run <- function() nlme(value ~ -exp(b) * (1 - exp(-exp(a + e * g) * time)), d,
  fixed = a + b + e ~ 1, random = a + b ~ 1 | unit, start = c(-7.5, 0.35, 0.65))
cat(logLik(run()), min(replicate(3, system.time(for (i in 1:10) run())[[3]])) / 10)
"""


def _warm(file: Path) -> Figures:
    fit = functools.partial(jaxdeg.fit, jaxdeg.read(file), MODEL)
    cold = seconds(fit)
    return {"warm ms": 1e3 * min(seconds(fit, 10) for _ in range(3)), "cold s": cold}


def nlme(folder: Path) -> Figures:
    """It is started next to the estimates. Without R, only our own time is given."""
    file = folder / "accelerated" / "device_b.csv"
    figures = _warm(file)
    if shutil.which("Rscript") is None:
        return figures
    done = subprocess.run(
        ["Rscript", "-e", _NLME, file], capture_output=True, text=True, check=True
    )
    loglik, base = map(float, done.stdout.split())
    return {
        "ratio": 1e3 * base / figures["warm ms"],
        "baseline ms": 1e3 * base,
        "its loglik": loglik,
    } | figures


def surpyval(folder: Path) -> Figures:
    """Its nearest model: a + b·exp(c·t) for each unit, with the rate linked to the stress."""
    from surpyval.degradation import DegradationAnalysis

    file = folder / "accelerated" / "device_b.csv"
    figures, data = _warm(file), jaxdeg.read(file)
    g = 11604.518 * (1 / 468.15 - 1 / (data.conditions["temp_c"] + 273.15))
    theirs = functools.partial(
        DegradationAnalysis.fit, data.time, data.value, data.unit, threshold=-0.5,
        path="offset-exponential", population_method="reml", Z=g[:, None], links={"c": "identity"},
    )  # fmt: skip
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        base = seconds(theirs)
    return {"ratio": 1e3 * base / figures["warm ms"], "baseline s": base} | figures


def failures(folder: Path) -> Figures:
    """Refits at the estimates, on the test's own design."""
    fit = jaxdeg.fit(jaxdeg.read(folder / "accelerated" / "device_b.csv"), MODEL)
    found = []
    taken = seconds(lambda: found.append(fit.bootstrap(3000)))
    return {"replications": 3000, "failed": found[0].failed, "s": taken}
