"""The wait for a calibrated interval."""

import warnings

import jaxdeg
from experiments.benchmarks.measure import Figures, seconds
from experiments.life_limits import CASES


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
