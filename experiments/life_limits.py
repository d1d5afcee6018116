"""How often the lower limit of B10 lies below the truth, by each method. It should be 97.5%."""

import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import jaxdeg
from experiments.common import Run, main

DATA_SETS, RESAMPLES = 1000, 119
METHODS = ("calibrated", "t", "profile", "wald")
BOND_B = "adhesive_bond_b.csv"

# The estimates for the lasers, which were read every 250 hours and fail at 10.
_LASERS = {"times": np.arange(1, 17) * 250.0}
_IG = {"alpha_t": 0.99855, "beta_t": 0.0085887, "kappa": 4.3145, "sigma2": 0.57605}
_GAMMA = {"alpha_t": 1.003, "beta_t": 0.038118, "rate": 19.878, "rate_cv2": 0.03456}
_WIENER = {"mu_a": 0, "mu_b": 0.0020379, "cov": [[0, 0], [0, 1.7451e-7]], "sigma2": 1.1664e-4}
_HEATED = jaxdeg.model("ig.M3", stress={"temp_c": "arrhenius"})

# name -> model, truth, design, and the options of life
CASES: dict[str, tuple[Any, dict[str, Any], dict[str, Any], dict[str, Any]]] = {
    "ig": ("ig.M3", _IG, _LASERS, {}),
    "gamma": ("gamma.M3", _GAMMA, _LASERS, {}),
    "wiener": ("wiener.M2", _WIENER, _LASERS, {}),
    "accelerated": (
        _HEATED,
        _IG | {"stress_temp_c": 0.4},
        _LASERS | {"stress": {"temp_c": [60, 80, 100]}},
        {"at": {"temp_c": 40}},
    ),
}
# name -> the variance between units, and the multiples of the lasers' own that are tried
_SPREADS = {
    "ig": ("sigma2", (0.3, 1, 4)),
    "gamma": ("rate_cv2", (0.3, 1, 4, 16)),
    "wiener": ("cov", (0.3, 1, 4)),
    "accelerated": ("sigma2", (1,)),
}
_GRID_DATA_SETS = {"ig_6": 10_000, "gamma_6": 2000, "wiener_6": 2000}


def coverage(run: Run, name: str, config: dict[str, Any]) -> None:
    asked = {"method": METHODS, "of": "B10", "side": "lower", "level": 0.975}
    own = {"intervals": asked | {"replications": RESAMPLES}, "seed": 1}
    count = 3 if run.quick else _GRID_DATA_SETS.get(name, DATA_SETS)
    result = jaxdeg.sweep(config | own, run.out / name, replications=count)
    run.table(name, result.table("coverage", "B10", format="frame"))


def followed(run: Run, family: str, units: int) -> None:
    (model, truth, design, life), (variance, spreads) = CASES[family], _SPREADS[family]
    spreads = spreads if units == 6 else (1,)
    config = {
        "model": {"name": "ig.M3", "stress": ["temp_c"]} if model is _HEATED else model,
        "truth": truth | {variance: [(x * np.array(truth[variance])).tolist() for x in spreads]},
        "design": design | {"units": units, "times": design["times"].tolist()},
        "targets": life | {"quantities": ["B10"], "threshold": 10},
    }
    coverage(run, f"{family}_{units}", config)


def bond_b(run: Run) -> None:
    """At its estimates, with as many specimens spread evenly over its ovens and times."""
    if run.has_data(BOND_B):
        options = {"clock": "sqrt", "response": "log", "stress": ["temp_c"], "stress_on": "rate"}
        fit = jaxdeg.fit(jaxdeg.read(run.data / BOND_B), jaxdeg.model("path.linear", **options))
        times, ovens = (
            np.unique(x).tolist() for x in (fit.data.time, fit.data.conditions["temp_c"])
        )
        config = {
            "model": {"name": "path.linear", "direction": -1, **options},
            "truth": {name: float(x) for name, x in fit.params.items()},
            "design": {"units": len(fit.data), "times": times, "stress": {"temp_c": ovens}},
            "targets": {"quantities": ["B10"], "threshold": 40, "at": {"temp_c": 25}},
        }
        coverage(run, "bond_b", config)


def lines(run: Run, random: list[str]) -> None:
    """Six noisy lines with lognormal rates, read 7 times in a third of their life. Their levels,
    where those are fitted, do not vary, so the truth is on a boundary."""
    warnings.simplefilter("ignore", jaxdeg.FitWarning)
    warnings.simplefilter("ignore", jaxdeg.DataWarning)
    true, model = (jaxdeg.model("path.linear", random=x) for x in (["rate"], random))
    truth = {"level": 0.0, "rate": 1.0, "cov": [[0.04]], "noise_sd": 0.5}
    b10, rows = 20 * np.exp(0.2 * ndtri(0.1)), []
    for seed in range(3 if run.quick else DATA_SETS):
        fit = jaxdeg.fit(jaxdeg.simulate(true, truth, units=6, times=range(7), seed=seed), model)
        row = dict.fromkeys(("calibrated", "profile"), np.nan)
        for method in row if fit.converged else ():
            found = fit.confint(0.975, method, of="B10", threshold=20, side="lower", seed=seed)
            row[method] = found["lower"].item()
        rows.append(row)
    lower = pd.DataFrame(rows)
    shares = {"too high %": 100 * (lower > b10).mean(), "no limit %": 100 * lower.isna().mean()}
    run.table(f"lines_{'_'.join(random)}", pd.DataFrame(shares))


STUDIES = {
    f"{family}_{units}": functools.partial(followed, family=family, units=units)
    for units in (6, 15)
    for family in CASES
} | {
    "bond_b": bond_b,
    "lines": functools.partial(lines, random=["rate"]),
    "lines_with_levels": functools.partial(lines, random=["rate", "level"]),
}

if __name__ == "__main__":
    main("life_limits", __doc__, STUDIES, quick=["ig_6"])
