"""The cost of intervals: in a sweep, and of a calibrated one for a single fit."""

import functools
import warnings
from typing import Any

import jaxdeg
from experiments.benchmarks.measure import Figures, seconds
from experiments.life_limits import CASES

_SWEEP: dict[str, Any] = {
    "model": "ig.M3",
    "truth": {"alpha_t": 1.2, "beta_t": 4.0, "kappa": 5.0, "sigma2": 0.5},
    "design": {"units": 10, "inspections": 10},
    "targets": {"quantities": ["B10"], "threshold": 30},
}
_REPLICATES = {None: 2**17, "wald": 2**16, "profile": 2**12, "percentile": 2**10, "t": 2**9}
_REPLICATES |= {"calibrated": 2**7}


def in_sweeps() -> Figures:
    """A replicate with intervals on B10 and the four parameters, over one with none.

    Each is warm, and the better of two rounds. All resampling is of 199 data sets.
    """
    runs = {}
    for method, count in _REPLICATES.items():
        asked = {"intervals": {"method": method, "replications": 199}} if method else {}
        runs[method] = functools.partial(jaxdeg.sweep, _SWEEP | asked, replications=count)
        runs[method](replications=64)
    rounds = [{x: seconds(run) / _REPLICATES[x] for x, run in runs.items()} for _ in range(2)]
    each = {x: min(found[x] for found in rounds) for x in runs}
    return {"none ms": 1e3 * each[None]} | {f"{x} ×": each[x] / each[None] for x in runs if x}


def calibrated() -> Figures:
    """Both limits of B10 for 15 units, warm, as the best of three."""
    warnings.simplefilter("ignore", jaxdeg.FitWarning)
    figures = {}
    for name, (model, truth, design, life) in CASES.items():
        fit = jaxdeg.fit(jaxdeg.simulate(model, truth, units=15, **design), model)
        how = {"method": "calibrated", "of": "B10", "threshold": 10, **life}
        figures[f"{name} s"] = min(
            seconds(lambda fit=fit, how=how: fit.confint(**how)) for _ in range(4)
        )
    return figures
