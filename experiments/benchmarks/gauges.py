"""What a gauge costs: a warm fit, beside the fit without one and beside a lattice under SciPy."""

import functools

import numpy as np
from scipy import fft, optimize, special

import jaxdeg
from experiments.benchmarks.measure import Figures, seconds

GAMMA = jaxdeg.model("gamma.M4", clock="linear", noise=True)
WEAR = {"beta_t": 4.0, "rate": 4.0, "noise_sd": 1.0}
_LINE = {"mu_a": 0, "mu_b": 1, "cov": [[0, 0], [0, 0.03]], "sigma2": 0.25, "noise_sd": 1}
# The reference values' spacing, and a coarse one that agrees with it on this data.
_SPACINGS = (0.004, 0.05)


def warm(data: jaxdeg.Dataset, model: jaxdeg.Model, repeats: int = 3) -> float:
    fit = functools.partial(jaxdeg.fit, data, model)
    assert fit().converged
    return min(seconds(fit, repeats) for _ in range(3))


def wiener() -> Figures:
    noisy = jaxdeg.model("wiener.M2", noise=True)
    data = jaxdeg.simulate(noisy, _LINE, units=20, times=range(1, 21))
    plain, gauged = warm(data, jaxdeg.model("wiener.M2"), 20), warm(data, noisy, 20)
    return {"cost": gauged / plain, "with ms": 1e3 * gauged, "without ms": 1e3 * plain}


def _lattice(logs: np.ndarray, readings: np.ndarray, spacing: float) -> float:
    """Minus the log-likelihood. All units go at once, with one kernel of cell probabilities."""
    shape, rate, sd = np.exp(logs)
    x = np.arange(0, readings.max() + 5, spacing)
    kernel = np.diff(special.gammainc(shape, rate * (x + spacing / 2)), prepend=0)
    kernel = kernel[: np.searchsorted(kernel.cumsum(), 1 - 1e-10) + 1]
    size = fft.next_fast_len(len(x) + len(kernel), real=True)
    spectrum, mass, total = fft.rfft(kernel, size), np.eye(1, len(x)), 0.0
    for column in readings.T:
        mass = fft.irfft(fft.rfft(mass, size) * spectrum, size)[:, : len(x)]
        mass = mass * np.exp(-0.5 * ((x - column[:, None]) / sd) ** 2)
        each = mass.sum(1, keepdims=True)
        mass, total = mass / each, total + np.log(each / (sd * np.sqrt(2 * np.pi))).sum()
    return -total


def gamma() -> Figures:
    """The baseline runs BFGS from the true values, and stops at a gradient of 1e-3."""
    data = jaxdeg.simulate(GAMMA, WEAR, units=20, times=range(1, 21))
    cold = seconds(lambda: jaxdeg.fit(data, GAMMA))
    ours, loglik = warm(data, GAMMA), jaxdeg.fit(data, GAMMA).loglik
    figures, start = {"warm ms": 1e3 * ours, "cold s": cold}, np.log(list(WEAR.values()))
    for spacing in _SPACINGS:
        search = functools.partial(
            optimize.minimize,
            _lattice,
            start,
            (data.value.reshape(20, -1)[:, 1:], spacing),
            "BFGS",
            tol=1e-3,
        )
        gap, base = -search().fun - loglik, seconds(search)
        figures |= {f"{spacing}: ratio": base / ours, f"{spacing}: s": base, f"{spacing}: gap": gap}
    return figures


def size(name: str, units: int, readings: int) -> Figures:
    model, truth = (
        (GAMMA, WEAR) if name == "gamma" else (jaxdeg.model("wiener.M2", noise=True), _LINE)
    )
    data = jaxdeg.simulate(model, truth, units=units, times=range(1, readings + 1))
    return {"warm ms": 1e3 * warm(data, model, 1), "steps": jaxdeg.fit(data, model).steps}


CASES = {"gauge-wiener": wiener, "gauge-gamma": gamma} | {
    f"gauge-{name}-{units}x{readings}": functools.partial(size, name, units, readings)
    for name in ("gamma", "wiener")
    for units, readings in ((20, 20), (200, 20), (20, 200))
}
