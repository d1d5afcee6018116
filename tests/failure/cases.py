"""Fleets that fail, for each family."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd

import jaxdeg
from tests.support import quiet

WEAR = {"threshold_mean": 20.0, "threshold_sd": 2.0}
SUDDEN = {"sudden_shape": 2.0, "sudden_scale": 35.0}
GAMMA = {"beta_t": 2.0, "rate": 2.0}
LINE = {"level": 1.0, "rate": 1.0, "noise_sd": 0.5, "cov": np.diag([0.04, 0.3])}
TIMES = np.arange(2.0, 25, 2)

# name -> preset, options, truth
CASES = {
    "gamma": ("gamma.M4", {"clock": "linear", "failure": "both"}, GAMMA | WEAR | SUDDEN),
    "ig": (
        "ig.M3",
        {"clock": "linear", "failure": "wear"},
        {"beta_t": 2.0, "kappa": 2.0, "sigma2": 0.1} | WEAR,
    ),
    "wiener": (
        "wiener.M2",
        {"clock": "linear", "failure": "wear"},
        {"mu_a": [0.0], "mu_b": [1.0], "cov": np.diag([0, 0.02]), "sigma2": [0.5]} | WEAR,
    ),
    "noisy": (
        "gamma.M4",
        {"clock": "linear", "noise": True, "failure": "wear"},
        GAMMA | WEAR | {"noise_sd": 0.8},
    ),
    "path": ("path.linear", {"random": ["rate", "level"], "failure": "wear"}, LINE | WEAR),
    "link": (
        "path.linear",
        {"random": ["rate", "level"], "failure": "sudden"},
        LINE | {"sudden_shape": 1.2, "sudden_link": 0.15, "sudden_scale": 120.0},
    ),
}


def case(name, **more):
    preset, options, truth = CASES[name]
    return jaxdeg.model(preset, **options | more), {k: np.array(x) for k, x in truth.items()}


@functools.cache
def fleet(name, units=80):
    return quiet(jaxdeg.simulate, *case(name), units=units, times=TIMES)


@functools.cache
def fitted(name, units=80):
    return quiet(jaxdeg.fit, fleet(name, units), case(name)[0])


def at_truth(name):
    return replace(fitted(name), params=case(name)[1])


def sensors(units=30, seed=0):
    """Three sensors that see an exponential wear, one of noise and one that never moves. Each unit
    runs until its wear is 1. A load moves the first."""
    rng, parts = np.random.default_rng(seed), []
    for unit in range(units):
        life = int(60 * rng.lognormal(0, 0.2))
        time = np.arange(1, life + 1)
        wear, load = np.expm1(3 * time / life) / np.expm1(3), rng.choice([0.0, 1, 2], life)
        noise = rng.normal(0, 0.1, (4, life))
        columns = {"a": 5 + wear + noise[0] + 2 * load, "b": 90 - 20 * (wear + noise[1])}
        columns |= {"c": wear + 3 * noise[2], "hum": noise[3], "stuck": 7.0, "load": load}
        parts.append(pd.DataFrame({"unit": unit, "time": time} | columns))
    return pd.concat(parts, ignore_index=True)
