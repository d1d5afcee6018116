"""Data sets and true values that the tests share."""

import functools
import json
import os
import re
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxdeg
from jaxdeg.numerics import compiling
from tests import noisy_wiener

ROOT = Path(__file__).parent.parent
PAPER = {"alpha_t": 1.2, "beta_t": 4.0, "alpha_u": 0.8, "beta_u": 1.0, "kappa": 5.0, "sigma2": 0.5}


def data_path(name):
    folder = os.environ.get("JAXDEG_DATA")
    path = Path(folder or ROOT.parent / "shared" / "data") / name
    if not path.exists():
        if folder:
            pytest.fail(f"JAXDEG_DATA is set, but {path} is missing")
        pytest.skip(f"{name} is not distributed; set JAXDEG_DATA to a folder that holds it")
    return path


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def examples(page):
    """The Python blocks of a page of the manual."""
    return re.findall(
        r"^```python\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S
    )


@functools.cache
def guide_model():
    sys.modules["guide"] = noisy_wiener
    return noisy_wiener.NoisyWiener()


def jit(function):
    """`jax.jit` for code that a test runs only a few times."""
    return jax.jit(function, compiler_options=compiling.options("quick"))


def quiet(function, *args, **kwargs):
    """Call without jaxdeg's own warnings; any other is still an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxdeg.DataWarning)
        warnings.simplefilter("ignore", jaxdeg.FitWarning)
        return function(*args, **kwargs)


@functools.cache
def real_fit(file, name, clock=None, method="auto"):
    model = jaxdeg.model(name, **({"clock": clock} if clock else {}))
    return quiet(jaxdeg.fit, jaxdeg.read(data_path(file)), model, method=method)


def heated(name, stress_on="time", **options):
    return jaxdeg.model(name, stress={"temp_c": "arrhenius"}, stress_on=stress_on, **options)


def truth(model):
    """Plausible true values for any preset."""
    if hasattr(model, "scheme"):
        has_signals = model.name.startswith(("wiener", "block"))
        energy = np.array([0.2, 0.3, 0.4]) if has_signals else 0.3
        return {"stress_temp_c": energy} | truth(model.base)
    if model.name.startswith("path"):
        return path_truth(model)
    if hasattr(model, "base"):  # behind a gauge
        sd = np.array([0.5, 1.0, 1.5]) if model.name.startswith("wiener") else 0.5
        return truth(model.base) | ({"noise_sd": sd} if model.noise else {})
    if model.name == "GammaM3":
        return truth(jaxdeg.model("gamma.M3"))
    if model.name == "NoisyWiener":
        return {"rate": 2.0, "sigma2": 1.0, "noise": 0.5}
    if model.name.startswith(("wiener", "block")):
        return gaussian_truth(model)
    params = {}
    for term in model.terms:
        shape = {"power": PAPER[term.alpha], "exponential": 0.05 if term.scale == "time" else -0.01}
        shape["spline4"] = np.array([0.5, 1.0, 2.0, 12.0])
        if term.clock.name in shape:
            params[term.alpha] = shape[term.clock.name]
        params[term.beta] = PAPER[term.beta] * (30 if term.clock.name == "exponential" else 1)
    if model.name.startswith("gamma"):
        return params | {"rate": 5.0} | ({"rate_cv2": 0.04} if model.random_effect else {})
    effect = {"normal": {"kappa": 5.0, "sigma2": 0.5}, "relative": {"kappa": 5.0, "sigma2": 0.02}}
    effect["lognormal"] = {"kappa": 5.0, "sigma2": 2.0}
    return params | effect.get(model.random_effect, {"gamma": 5.0})


def path_truth(model):
    """With no `random`, it is a destructive test."""
    params = {
        "linear": {"level": 10.0, "rate": 1.0} | ({"power": 0.8} if model.clock == "power" else {}),
        "exponential": {"level": 10.0, "rate": 0.1},
        "saturating": {"level": 10.0, "size": 12.0, "rate": 0.3},
        "log_logistic": {"level": 20.0, "shape": 1.5, "rate": 0.2},
        "kinetic": {"level": 20.0, "order": 2.0, "rate": 0.2},
        "power": {"level": 10.0, "shape": 1.6, "rate": 0.3},
        "growth": {"level": 10.0, "rate": 0.15, "size": 3.0},
        "runaway": {"level": 10.0, "shape": 1.5, "rate": 0.1, "size": 4.0},
        "knee": {"level": 10.0, "knee": 6.0, "ratio": 4.0, "rate": 0.5},
        "spline": {"level": 10.0, "rate": 0.1}
        | {f"slope_{k + 1}": x for k, x in enumerate([20.0, 8, 10, 25, 30][: model.knots or 5])},
        "paris": {"level": 10.0, "power": 1.6, "rate": 0.02},
    }[model.curve] | {"noise_sd": 0.3}
    count = len(model.random or ())
    params |= {"cov": 0.01 + 0.03 * np.eye(count)} if count else {}
    return params | ({"block_sd": 0.4} if model.batch else {})


def gaussian_truth(model, size=3):
    shapes = {"power": np.linspace(0.8, 1.2, size), "shared_power": np.full(size, 0.9)}
    params = {"power": shapes[model.clock]} if model.clock in shapes else {}
    if model.clock == "exponential":
        params["growth"] = np.linspace(-0.05, 0.08, size)
    if model.clock == "spline4":
        params["spline"] = np.tile([0.5, 1.0, 2.0, 12.0], (size, 1))
    if model.name.startswith("block"):
        params |= {
            "mu": np.linspace(5, 10, size),
            "cov": 0.5 + np.diag(np.linspace(0.5, 1.5, size)),
        }
        return params | dict([("omega", 0.2)] * model.rig + [("kappa", 0.7)] * model.gauge)
    mu_a, mu_b, zero = np.linspace(3, 5, size), np.linspace(5, 3, size), np.zeros(size)
    cov = np.kron([[1, 0.4], [0.4, 1.5]], 0.5 + 0.5 * np.eye(size))
    if model.covariance == "common":
        load = np.array([[*mu_a, *zero], [*zero, *mu_b]]).T
        cov = load @ [[0.04, 0.02], [0.02, 0.05]] @ load.T + np.diag([*(zero + 0.3), *zero])
    inside = sum(np.outer(*[np.isin(range(2 * size), b)] * 2) for b in model.blocks(size))
    return params | {
        "mu_a": mu_a,
        "mu_b": mu_b,
        "cov": cov * inside,
        "sigma2": np.linspace(1, 2, size),
    }


def example(model, *, ragged=False, units=12, inspections=10, seed=0):
    """Simulated data: on one schedule, or with a schedule per unit and a fifth of it missing."""
    model, rng = jaxdeg.model(model), np.random.default_rng(seed)
    shape = (units if ragged else 1, inspections)
    times = rng.uniform(0.5, 1.5, shape).cumsum(1)
    usage = rng.gamma(3.0, 3.0, shape).cumsum(1)
    extra = {"specimens": 3} if model.name.startswith("block") else {"usage": usage}
    if model.name.startswith("path"):
        is_destructive = "cov" not in truth(model)
        times, extra = (times[0], {"specimens": 2}) if is_destructive else (times, {})
    if hasattr(model, "scheme"):
        extra["stress"] = {"temp_c": [40, 60, 80]}
    data = jaxdeg.simulate(model, truth(model), units=units, times=times, seed=seed, **extra)
    if not ragged:
        return data
    frame = data.to_frame()
    return jaxdeg.read(frame[rng.random(len(frame)) > 0.2])


def central_difference(function, x, step=1e-5):
    x = np.asarray(x, float)
    moves = np.eye(x.size).reshape(x.size, *x.shape) * step
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in moves])


def wild_cases():
    """The published files, with the arguments that their owners would type; none if absent."""
    folder = Path(os.environ.get("JAXDEG_DATA") or ROOT.parent / "shared" / "data")
    cases = folder / "wild" / "cases.json"
    return json.loads(cases.read_text()) if cases.exists() or "JAXDEG_DATA" in os.environ else []
