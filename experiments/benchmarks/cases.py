"""The benchmark's sweeps, each with its baseline."""

from typing import Any

from experiments.benchmarks import baselines

IG_TRUTH = {
    "alpha_t": 1.2,
    "beta_t": 4.0,
    "alpha_u": 0.8,
    "beta_u": 1.0,
    "kappa": 5.0,
    "sigma2": 0.5,
}
_IG = {"model": "ig.M0", "truth": IG_TRUTH}
_SHARED = _IG | {"design": {"units": 30, "inspections": 20, "usage": "shared"}}

# name -> (config, baseline)
SWEEPS: dict[str, tuple[dict[str, Any], baselines.Baseline]] = {
    "ig-shared": (
        _SHARED | {"replications": 65536},
        baselines.IG_SHARED,
    ),
    "ig-per-unit": (
        _IG
        | {"replications": 8192, "design": {"units": 30, "inspections": 20, "usage": "per_unit"}},
        baselines.IG_PER_UNIT,
    ),
    "ig-em": (
        _SHARED | {"replications": 256, "method": "em"},
        baselines.IG_SHARED,
    ),
    "gamma": (
        {
            "model": "gamma.M3",
            "replications": 16384,
            "truth": {"alpha_t": 1.1, "beta_t": 2.2, "rate": 4.0, "rate_cv2": 0.04},
            "design": {"units": 30, "inspections": 20},
        },
        baselines.GAMMA,
    ),
    "wiener": (
        {
            "model": "wiener.M0",
            "replications": 16384,
            "truth": {
                "mu_a": [3, 4, 5],
                "mu_b": [5, 4, 3],
                "cov": baselines.WIENER_COV,
                "sigma2": [4, 5, 6],
            },
            "design": {"units": 30, "inspections": 30},
        },
        baselines.WIENER,
    ),
    "block": (
        {
            "model": "block.both",
            "replications": 16384,
            "truth": {"mu": [5, 8, 10], "cov": baselines.BLOCK_COV, "omega": 0.2, "kappa": 0.7},
            "design": {"units": 10, "inspections": 10, "specimens": 5},
        },
        baselines.BLOCKED,
    ),
}
