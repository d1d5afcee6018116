"""The coverage of each kind of 95% interval, and the size of the 5% boundary test, by family."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxdeg
from experiments.common import Run, main

_CLOCK = {"alpha_t": 1.2, "beta_t": 4.0}
_PATHS = {"units": 24, "times": range(1, 12)}
_WIENER_COV = np.kron([[1, 0.4], [0.4, 1.5]], [[1, 0.5], [0.5, 1]])
_BLOCK = {"mu": [5.0, 8], "cov": np.array([[1, 0.6], [0.6, 1.44]]), "omega": 0.2, "kappa": 0.7}
_RIGS = {"units": 8, "times": range(1, 9), "specimens": 8}
DATA_SETS, RESAMPLES = 1000, 119

# name -> model, truth, design, and the quantities
CASES: dict[str, tuple[str, dict[str, Any], dict[str, Any], list[str]]] = {
    "ig": ("ig.M3", (p := _CLOCK | {"kappa": 5.0, "sigma2": 0.5}), _PATHS, list(p)),
    "gamma": ("gamma.M3", (p := _CLOCK | {"rate": 5.0, "rate_cv2": 0.04}), _PATHS, list(p)),
    "wiener": (
        "wiener.M0",
        {"mu_a": [3, 4], "mu_b": [5, 4], "cov": _WIENER_COV, "sigma2": [1, 2]},
        _PATHS,
        [
            "mu_b[signal1]",
            "sigma2[signal1]",
            "sd[rate signal1]",
            "corr[rate signal1, rate signal2]",
        ],
    ),
    "block": ("block.both", _BLOCK, _RIGS, ["mu[signal1]", "sd[signal1]", "omega", "kappa"]),
}


def coverage(run: Run, family: str) -> None:
    model, truth, design, wanted = CASES[family]
    config: dict[str, Any] = {
        "model": model,
        "truth": {name: np.asarray(x).tolist() for name, x in truth.items()},
        "design": design | {"times": list(design["times"])},
        "targets": {"quantities": [x for x in wanted if x.startswith(("sd", "corr"))]},
    }
    methods = ["t", "profile", "wald", "bc", "percentile"]
    config["intervals"] = {"method": methods, "replications": RESAMPLES, "of": wanted}
    result = jaxdeg.sweep(config, run.out / family, replications=3 if run.quick else DATA_SETS)
    run.table(f"coverage_{family}", result.table("coverage", wanted, format="frame"))


def axes(run: Run, units: int) -> None:
    """For B10 and the median of one unit's remaining life, against those at the true values."""
    (model, truth, design, _), hits = CASES["ig"], []
    for seed in range(3 if run.quick else DATA_SETS):
        fit = jaxdeg.fit(
            jaxdeg.simulate(model, truth, seed=seed, **design | {"units": units}), model
        )
        true = jaxdeg.Fit(**vars(fit) | {"params": {k: np.array(x) for k, x in truth.items()}})
        how = {"of": ["B10", "median"], "threshold": 60, "unit": fit.data.units[0]}
        values = true.remaining_life(how["unit"], 60).ppf([0.1, 0.5])
        for method in ("axes", "profile"):
            table = fit.confint(method=method, **how)
            hits.append(((table["lower"] <= values) & (values <= table["upper"])).rename(method))
    run.table(f"axes_{units}", 100 * pd.DataFrame(hits).groupby(level=0).mean())


def size(run: Run, null: str, full: str, truth: dict[str, Any], design: dict[str, Any]) -> None:
    rejected = []
    for seed in range(3 if run.quick else DATA_SETS):
        data = jaxdeg.simulate(null, truth, seed=seed, **design)
        fits = jaxdeg.fit(data, null), jaxdeg.fit(data, full)
        tests = [
            jaxdeg.lr_test(*fits, method=m, replications=59, seed=10_000 + seed)
            for m in ("chi2", "mixture", "bootstrap")
        ]
        rejected.append({test.method: test.p_value <= 0.05 for test in tests})
    run.table(f"size_{null}", pd.DataFrame(rejected).mean().to_frame("size"))


STUDIES = {family: lambda run, family=family: coverage(run, family) for family in CASES} | {
    "axes": lambda run: [axes(run, units) for units in (12, 60)],
    "size_ig": lambda run: size(run, "ig.M4", "ig.M3", _CLOCK | {"gamma": 5.0}, _PATHS),
    "size_block": lambda run: size(
        run, "block.rig", "block.both", {k: v for k, v in _BLOCK.items() if k != "kappa"}, _RIGS
    ),
}

if __name__ == "__main__":
    warnings.simplefilter(
        "ignore", jaxdeg.FitWarning
    )  # about boundaries, which are part of the study
    main("coverage", __doc__, STUDIES, quick=["ig", "size_ig"])
