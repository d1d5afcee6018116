"""How often the lower 95% limit of B10 lies above the truth, by each method. It should be 2.5%."""

import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxdeg
from experiments.common import Run, main

DATA_SETS, RESAMPLES = 1000, 119
METHODS = ("calibrated", "t", "profile", "wald")
_NEAR = 0.9  # a root of 1.28, where resampled limits lie at about 2 or more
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


def misses(run: Run, name: str, model: Any, truth: dict, design: dict, life: dict) -> None:
    """Limits that cannot miss count as 0: all if the estimate is below the truth, and the
    resampled ones if the truth is within the profile's limit at `_NEAR`."""
    rows = []
    for seed in range(3 if run.quick else DATA_SETS):
        fit = jaxdeg.fit(jaxdeg.simulate(model, truth, seed=seed, **design), model)
        if not rows:
            true = jaxdeg.Fit(**vars(fit) | {"params": _arrays(fit, truth)})
            b10 = true.lifetime(**life).ppf(0.1)
        lower = dict.fromkeys(METHODS, 0.0 if fit.converged else np.nan)
        if fit.converged and fit.lifetime(**life).ppf(0.1) > b10:
            how = {"of": "B10", "side": "lower", "seed": 10_000 + seed, **life}
            is_near = fit.confint(_NEAR, "profile", **how)["lower"].item() < b10
            for method in METHODS[2:] if is_near else METHODS:
                size = {"replications": RESAMPLES} if method == "t" else {}
                lower[method] = fit.confint(0.975, method, **how, **size).loc["B10", "lower"]
        rows.append(lower)
    limits = pd.DataFrame(rows)
    columns = {
        "miss %": 100 * (limits > b10).sum() / limits.count(),
        "no limit": limits.isna().sum(),
    }
    run.table(name, pd.DataFrame(columns).T)


def _arrays(fit: jaxdeg.Fit, truth: dict) -> dict:
    return {name: np.reshape(truth[name], np.shape(x)) * 1.0 for name, x in fit.params.items()}


def followed(run: Run, family: str, units: int) -> None:
    model, truth, design, life = CASES[family]
    design, life = design | {"units": units}, life | {"threshold": 10}
    misses(run, f"{family}_{units}", model, truth, design, life)


def bond_b(run: Run) -> None:
    """At its estimates, on its own design."""
    if run.has_data(BOND_B):
        options = {"clock": "sqrt", "response": "log", "stress": ["temp_c"], "stress_on": "rate"}
        fit = jaxdeg.fit(jaxdeg.read(run.data / BOND_B), jaxdeg.model("path.linear", **options))
        life = {"threshold": 40, "at": {"temp_c": 25}}
        misses(run, "bond_b", fit.model, fit.params, {"like": fit.data}, life)


STUDIES = {
    f"{family}_{units}": functools.partial(followed, family=family, units=units)
    for family in CASES
    for units in (6, 15)
} | {"bond_b": bond_b}

if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxdeg.FitWarning)  # of boundaries, which are part of the study
    main("life_limits", __doc__, STUDIES, quick=["ig_6"])
