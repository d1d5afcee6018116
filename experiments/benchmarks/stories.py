"""A model from its story: a gamma process with a lognormal pace, at 30 units × 20 inspections."""

import tempfile
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln, logsumexp

import jaxdeg
from experiments.benchmarks.commands import IMPORT, timed
from experiments.benchmarks.measure import Figures, peak_megabytes, seconds

TRUTH = {"alpha": 1.1, "beta": 3.0, "rate": 4.0, "sd": 0.2}
_UNITS, _TIMES = 30, np.arange(21.0)
_FIRST_FIT = """
import sys
import jaxdeg
from experiments.benchmarks.stories import frail

assert jaxdeg.fit(jaxdeg.read(sys.argv[1]), frail()).converged
"""


def frail() -> Any:
    """Made on demand, so that the other benchmarks do not import NumPyro."""
    import jax.numpy as jnp
    import numpyro.distributions as dist

    @dataclass(frozen=True)
    class Frail(jaxdeg.Process):
        def parameters(self, arrays: Any) -> dict:
            span, rise = arrays.time.max(), jnp.ptp(arrays.value)
            return {
                "alpha": jaxdeg.Positive(scale=1.0),
                "beta": jaxdeg.Positive(scale=lambda p: 50 / span ** p["alpha"]),
                "rate": jaxdeg.Positive(scale=50 / rise),
                "sd": jaxdeg.NonNegative(scale=0.3, is_sd=True),
            }

        def random_effects(self, params: dict) -> dict:
            return {"pace": dist.LogNormal(0.0, params["sd"])}

        def increment(self, params: dict, effects: dict, step: Any) -> Any:
            clock = params["beta"] * (step.end ** params["alpha"] - step.start ** params["alpha"])
            return dist.Gamma(clock, params["rate"] / effects["pace"])

    return Frail()


def by_scipy(rng: np.random.Generator, is_summed: bool) -> float:
    """Simulate, and fit on 121 fixed nodes from the true values. With `is_summed` the steps are
    added up by hand before they meet the nodes, which the gamma law allows."""
    alpha, beta, rate, sd = TRUTH.values()
    pace = np.exp(sd * rng.normal(size=(_UNITS, 1)))
    steps = rng.gamma(beta * np.diff(_TIMES**alpha), pace / rate)
    z, logs, totals = np.linspace(-6, 6, 121), np.log(steps), steps.sum(1, keepdims=True)
    weights = np.log(0.1 / np.sqrt(2 * np.pi)) - z**2 / 2

    def loss(theta: np.ndarray) -> float:
        alpha, beta, rate, sd = np.exp(theta)
        shape, rates = beta * np.diff(_TIMES**alpha), rate * np.exp(-sd * z)
        own = (shape - 1) * logs - gammaln(shape)
        if is_summed:
            each = own.sum(1, keepdims=True) + shape.sum() * np.log(rates) - rates * totals
        else:
            each = own[..., None] + shape[:, None] * np.log(rates) - rates * steps[..., None]
            each = each.sum(1)
        return -logsumexp(each + weights, 1).sum()

    return minimize(loss, np.log([*TRUTH.values()]), method="BFGS").fun


def replicate() -> Figures:
    """Milliseconds each, as the better of two rounds that take all in turn; then the ratios."""
    model, rng, boots = frail(), np.random.default_rng(0), []
    fit = jaxdeg.fit(jaxdeg.simulate(model, TRUTH, units=_UNITS, times=_TIMES), model)
    jobs = {
        "bootstrap": (lambda: boots.append(fit.bootstrap(10_000)), 10_000),
        "NumPy": (lambda: [by_scipy(rng, False) for _ in range(20)], 20),
        "NumPy on sums": (lambda: [by_scipy(rng, True) for _ in range(20)], 20),
    }
    fit.bootstrap(20)
    rounds = [[seconds(run) / n for run, n in jobs.values()] for _ in range(2)]
    each = dict(zip(jobs, 1e3 * np.min(rounds, 0), strict=True))
    ratios = {f"over {key} ×": x / each["bootstrap"] for key, x in each.items() if "NumPy" in key}
    return {f"{key} ms": x for key, x in each.items()} | ratios | {"failed": boots[-1].failed}


def first_fit() -> Figures:
    """A whole script with an empty cache, in multiples of the imports."""
    data = jaxdeg.simulate(frail(), TRUTH, units=_UNITS, times=_TIMES)
    with tempfile.TemporaryDirectory() as scratch:
        data.to_frame().to_csv(file := f"{scratch}/wear.csv", index=False)
        unit, taken = timed("", "-c", IMPORT)[0], timed("", "-c", _FIRST_FIT, file)[0]
    return {"import s": unit, "empty s": taken, "empty ×": taken / unit}


def large_fit(units: int) -> Figures:
    """Of units with 100 readings each."""
    model = frail()
    data = jaxdeg.simulate(model, TRUTH, units=units, times=range(1, 100))
    before, fits = peak_megabytes(), []
    taken = seconds(lambda: fits.append(jaxdeg.fit(data, model)))
    return {
        "cold s": taken,
        "more MB": peak_megabytes() - before,
        "failed": int(not fits[0].converged),
    }
