"""General paths: warm fits beside R's and SurPyval's, and bootstraps beside SciPy's."""

import functools
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import jaxdeg
from experiments.benchmarks.measure import Figures, seconds

MODEL = jaxdeg.model(
    "path.saturating", random=["rate", "size"], fixed={"level": 0}, stress={"temp_c": "arrhenius"}
)
_NLME = """
d$g <- 11604.518 * (1 / 468.15 - 1 / (d$temp_c + 273.15))
run <- function() nlme(value ~ -exp(b) * (1 - exp(-exp(a + e * g) * time)), d,
  fixed = a + b + e ~ 1, random = a + b ~ 1 | unit, start = c(-7.5, 0.35, 0.65))
"""
_LME = 'run <- function() lme(value ~ time, d, random = ~ time | unit, method = "ML")'
_TIMED = """library(nlme); d <- read.csv(commandArgs(TRUE)[1])
{}
cat(logLik(run()), min(replicate(3, system.time(for (i in 1:10) run())[[3]])) / 10)
"""
_UNITS, _TIMES = 30, np.arange(21.0)
_LINE = {"level": 1.0, "rate": 1.0, "cov": np.diag([0.04, 0.25]), "noise_sd": 0.5}
_BENT = {"size": 12.0, "rate": 0.15, "cov": np.diag([0.04, 0.02]), "noise_sd": 0.3}
_MIXED = jaxdeg.model("path.linear", positive=[])


def _warm(file: Path, model: jaxdeg.Model = MODEL) -> Figures:
    fit = functools.partial(jaxdeg.fit, jaxdeg.read(file), model)
    cold = seconds(fit)
    warm = min(seconds(fit, 10) for _ in range(3))
    return {"warm ms": 1e3 * warm, "cold s": cold, "loglik": fit().loglik}


def _beside_r(file: Path, model: jaxdeg.Model, code: str) -> Figures:
    """Without R, only our own time is given."""
    figures = _warm(file, model)
    if shutil.which("Rscript") is None:
        return figures
    words = ["Rscript", "-e", _TIMED.format(code), file]
    loglik, base = map(float, subprocess.check_output(words, text=True).split())
    theirs = {"baseline ms": 1e3 * base, "its loglik": loglik}
    return {"ratio": 1e3 * base / figures["warm ms"]} | theirs | figures


def nlme(folder: Path) -> Figures:
    """It is started next to the estimates."""
    return _beside_r(folder / "accelerated" / "device_b.csv", MODEL, _NLME)


def lme() -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        data = jaxdeg.simulate(_MIXED, _LINE, units=_UNITS, times=_TIMES)
        data.to_frame().to_csv(file := Path(scratch, "lines.csv"), index=False)
        return _beside_r(file, _MIXED, _LME)


def _factor(x: np.ndarray) -> np.ndarray:
    return np.array([[x[0], 0], [x[1], x[2]]])


def _line_by_scipy(rng: np.random.Generator) -> float:
    """The mixed model on each unit's own line, from the true values."""
    design, sds = np.column_stack([_TIMES, _TIMES**0]), np.sqrt(np.diag(_LINE["cov"]))
    value = rng.normal(1, sds, (_UNITS, 2)) @ design.T + rng.normal(0, 0.5, (_UNITS, len(_TIMES)))
    lines, squares = np.linalg.lstsq(design, value.T)[:2]
    blur, squares, freedom = (
        np.linalg.inv(design.T @ design),
        squares.sum(),
        value.size - lines.size,
    )

    def loss(x: np.ndarray) -> float:
        root, noise, off = _factor(x[2:5]), np.exp(2 * x[5]), lines - x[:2, None]
        cov = root @ root.T + noise * blur
        between = _UNITS * np.linalg.slogdet(cov)[1] + (off * np.linalg.solve(cov, off)).sum()
        return (between + squares / noise) / 2 + freedom * x[5]

    return minimize(loss, [1, 1, sds[0], 0, sds[1], np.log(0.5)], method="BFGS").fun


def _bent_by_scipy(rng: np.random.Generator) -> float:
    """Laplace's method from the true values. Gauss–Newton finds each mode from the last one."""
    sds, centre = np.sqrt(np.diag(_BENT["cov"])), np.log([0.15, 12.0])
    rate, size = np.exp(rng.normal(centre, sds, (_UNITS, 2))).T[..., None]
    value = -size * np.expm1(-rate * _TIMES) + rng.normal(0, 0.3, (_UNITS, len(_TIMES)))
    z = np.zeros((_UNITS, 2))

    def loss(x: np.ndarray) -> float:
        root, sd = _factor(x[2:5]), np.exp(x[5])
        for _ in range(30):
            rate, size = np.exp(x[:2] + z @ root.T).T[..., None]
            left = size * np.exp(-rate * _TIMES)
            slopes = np.stack([left * rate * _TIMES, size - left], -1) @ root / sd
            off, bend = (value - size + left) / sd, np.eye(2) + slopes.mT @ slopes
            move = np.linalg.solve(bend, slopes.mT @ off[..., None] - z[..., None])[..., 0]
            if np.abs(move).max() < 1e-9:
                break
            z[:] += move
        logs = np.linalg.slogdet(bend)[1].sum()
        return ((off**2).sum() + (z**2).sum() + logs) / 2 + value.size * x[5]

    # In rough standard errors, or the first step would leave the modes far behind.
    start, options = (
        np.array([*centre, sds[0], 0, sds[1], np.log(0.3)]),
        {"eps": 1e-5, "gtol": 1e-3},
    )
    return minimize(lambda u: loss(start + 0.03 * u), 0 * start, method="BFGS", options=options).fun


BOOTSTRAPS = {
    "line": (_MIXED, _LINE, _line_by_scipy, 32768),
    "saturating": (jaxdeg.model("path.saturating", fixed={"level": 0}), _BENT, _bent_by_scipy, 256),
}


def replicate(name: str) -> Figures:
    """Milliseconds each, as the better of two rounds that take both in turn."""
    (model, truth, baseline, count), rng, boots = BOOTSTRAPS[name], np.random.default_rng(0), []
    fit = jaxdeg.fit(jaxdeg.simulate(model, truth, units=_UNITS, times=_TIMES), model)
    fit.bootstrap(count)
    jobs = (lambda: boots.append(fit.bootstrap(count)), 1), (lambda: baseline(rng), 20)
    own, base = 1e3 * np.min([[seconds(*job) for job in jobs] for _ in range(2)], 0) / [count, 1]
    return {"ratio": base / own, "bootstrap ms": own, "NumPy ms": base, "failed": boots[-1].failed}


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
