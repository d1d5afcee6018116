"""Stochastic degradation models in JAX: fit wear data, predict life.

Names are imported on first use, so that importing jaxdeg is instant and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxdeg.data.dataset import Dataset as Dataset
    from jaxdeg.data.errors import DataError as DataError
    from jaxdeg.data.errors import DataWarning as DataWarning
    from jaxdeg.data.errors import FitWarning as FitWarning
    from jaxdeg.data.reader import read as read
    from jaxdeg.models.block.model import Blocked as Blocked
    from jaxdeg.models.gamma.model import Gamma as Gamma
    from jaxdeg.models.inverse_gaussian.model import InverseGaussian as InverseGaussian
    from jaxdeg.models.monotone.model import MonotoneModel as MonotoneModel
    from jaxdeg.models.parameters import NonNegative as NonNegative
    from jaxdeg.models.parameters import Positive as Positive
    from jaxdeg.models.parameters import Real as Real
    from jaxdeg.models.presets import model as model
    from jaxdeg.models.protocol import Model as Model
    from jaxdeg.models.wiener.model import Wiener as Wiener
    from jaxdeg.report.page import write_report as write_report
    from jaxdeg.results.comparison import compare as compare
    from jaxdeg.results.comparison import lr_test as lr_test
    from jaxdeg.results.fit import Fit as Fit
    from jaxdeg.results.fitting import fit as fit
    from jaxdeg.results.plan import plan as plan
    from jaxdeg.results.posterior import Posterior as Posterior
    from jaxdeg.results.sampling import sample as sample
    from jaxdeg.results.simulation import simulate as simulate
    from jaxdeg.results.storage import load as load
    from jaxdeg.solvers.maximize import maximize as maximize
    from jaxdeg.solvers.status import Status as Status
    from jaxdeg.sweeps.runner import sweep as sweep

__version__ = "0.1.0"

_HOMES = {
    "Blocked": "models.block.model",
    "DataError": "data.errors",
    "DataWarning": "data.errors",
    "Dataset": "data.dataset",
    "Fit": "results.fit",
    "FitWarning": "data.errors",
    "Gamma": "models.gamma.model",
    "InverseGaussian": "models.inverse_gaussian.model",
    "Model": "models.protocol",
    "MonotoneModel": "models.monotone.model",
    "NonNegative": "models.parameters",
    "Positive": "models.parameters",
    "Posterior": "results.posterior",
    "Real": "models.parameters",
    "Status": "solvers.status",
    "Wiener": "models.wiener.model",
    "compare": "results.comparison",
    "fit": "results.fitting",
    "load": "results.storage",
    "lr_test": "results.comparison",
    "maximize": "solvers.maximize",
    "model": "models.presets",
    "plan": "results.plan",
    "read": "data.reader",
    "sample": "results.sampling",
    "simulate": "results.simulation",
    "sweep": "sweeps.runner",
    "write_report": "report.page",
}
_MODULES = {"bayes": "bayes", "plots": "report.plots"}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxdeg.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxdeg' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxdeg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]
