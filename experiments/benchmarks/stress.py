"""What stress costs in a sweep, and one accelerated fit beside SurPyval's."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

import jaxdeg
from experiments.benchmarks.cases import IG_TRUTH, SWEEPS
from experiments.benchmarks.measure import Figures, seconds

_DESIGN = {"units": 30, "inspections": 20}
_CLOCK = {"alpha_t": 1.2, "beta_t": 4.0}
CASES: dict[str, dict[str, Any]] = {
    "ig.M3": {"truth": _CLOCK | {"kappa": 5.0, "sigma2": 0.5}, "design": _DESIGN},
    "gamma.M3": {"truth": _CLOCK | {"rate": 5.0, "rate_cv2": 0.04}, "design": _DESIGN},
    "wiener.M2": {
        "truth": {"mu_a": 0, "mu_b": 5, "cov": [[0, 0], [0, 1]], "sigma2": 4, "power": 1.2},
        "design": _DESIGN,
        "clock": "power",
    },
    "ig.M0": {"truth": IG_TRUTH, "design": _DESIGN},
    "block.both": {"truth": SWEEPS["block"][0]["truth"], "design": SWEEPS["block"][0]["design"]},
}


def replicate(name: str) -> Figures:
    """The time for a replicate at three constant temperatures, over that for one without."""
    plain = CASES[name] | {"model": name, "replications": 8192}
    stressed = plain | {
        "model": {"name": name, "stress": {"temp_c": "arrhenius"}},
        "truth": plain["truth"] | {"stress_temp_c": 0.3},
        "design": plain["design"] | {"stress": {"temp_c": [40, 60, 80]}},
    }
    failed = jaxdeg.sweep(stressed).summary["failed"].max()
    jaxdeg.sweep(plain, replications=1)
    rounds = [
        [seconds(functools.partial(jaxdeg.sweep, x)) for x in (plain, stressed)] for _ in range(3)
    ]
    without, under = np.min(rounds, 0) / plain["replications"]
    return {
        "cost": under / without,
        "with ms": 1e3 * under,
        "without ms": 1e3 * without,
        "failed": failed,
    }


def surpyval(folder: Path) -> Figures:
    """One everyday fit of the connectors, table in and estimates out."""
    from surpyval.degradation import GammaProcess

    data = jaxdeg.read(folder / "accelerated" / "stress_relaxation.csv")
    model = jaxdeg.model("gamma.M4", clock="linear", stress={"temp_c": "arrhenius"})
    ours = functools.partial(jaxdeg.fit, data, model)
    g = 11604.518 * (1 / 338.15 - 1 / (data.conditions["temp_c"] + 273.15))
    theirs = functools.partial(
        GammaProcess.fit, data.time, data.value, data.unit, threshold=30, Z=g[:, None]
    )
    cold, _ = seconds(ours), theirs()
    warm, base = (min(seconds(function, 10) for _ in range(3)) for function in (ours, theirs))
    return {"ratio": base / warm, "warm ms": 1e3 * warm, "baseline ms": 1e3 * base, "cold s": cold}
