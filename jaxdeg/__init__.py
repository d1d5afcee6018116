"""Stochastic degradation models in JAX: fit wear data, predict life.

Names are imported on first use, so that importing jaxdeg is instant and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxdeg.analysis.backtesting import backtest as backtest
    from jaxdeg.analysis.fit import Fit as Fit
    from jaxdeg.analysis.loading import load as load
    from jaxdeg.analysis.plan import plan as plan
    from jaxdeg.analysis.posterior import Posterior as Posterior
    from jaxdeg.analysis.sampling import sample as sample
    from jaxdeg.analysis.simulation import simulate as simulate
    from jaxdeg.choice.automatic import fit as fit
    from jaxdeg.choice.comparison import compare as compare
    from jaxdeg.choice.comparison import lr_test as lr_test
    from jaxdeg.contract.model import Model as Model
    from jaxdeg.core.parameters import Between as Between
    from jaxdeg.core.parameters import NonNegative as NonNegative
    from jaxdeg.core.parameters import Positive as Positive
    from jaxdeg.core.parameters import Real as Real
    from jaxdeg.data.dataset import Dataset as Dataset
    from jaxdeg.data.errors import DataError as DataError
    from jaxdeg.data.errors import DataWarning as DataWarning
    from jaxdeg.data.errors import FitWarning as FitWarning
    from jaxdeg.data.health import health_index as health_index
    from jaxdeg.data.reader import read as read
    from jaxdeg.decisions.maintenance.planner import maintain as maintain
    from jaxdeg.decisions.shelf.evaluation import shelf_life as shelf_life
    from jaxdeg.families.block.model import Blocked as Blocked
    from jaxdeg.families.gamma.model import Gamma as Gamma
    from jaxdeg.families.inverse_gaussian.model import InverseGaussian as InverseGaussian
    from jaxdeg.families.monotone.model import MonotoneModel as MonotoneModel
    from jaxdeg.families.path.model import Path as Path
    from jaxdeg.families.presets import model as model
    from jaxdeg.families.process.model import Process as Process
    from jaxdeg.families.wiener.model import Wiener as Wiener
    from jaxdeg.inference.pure import covariance as covariance
    from jaxdeg.inference.pure import interval as interval
    from jaxdeg.numerics.compiling import clear_caches as clear_caches
    from jaxdeg.report.page import write_report as write_report
    from jaxdeg.solvers.maximize import maximize as maximize
    from jaxdeg.solvers.status import Status as Status
    from jaxdeg.sweeps.runner import sweep as sweep

__version__ = "0.4.0"

_HOMES = {
    "Between": "core.parameters",
    "Blocked": "families.block.model",
    "DataError": "data.errors",
    "DataWarning": "data.errors",
    "Dataset": "data.dataset",
    "Fit": "analysis.fit",
    "FitWarning": "data.errors",
    "Gamma": "families.gamma.model",
    "InverseGaussian": "families.inverse_gaussian.model",
    "Model": "contract.model",
    "MonotoneModel": "families.monotone.model",
    "NonNegative": "core.parameters",
    "Path": "families.path.model",
    "Positive": "core.parameters",
    "Posterior": "analysis.posterior",
    "Process": "families.process.model",
    "Real": "core.parameters",
    "Status": "solvers.status",
    "Wiener": "families.wiener.model",
    "backtest": "analysis.backtesting",
    "clear_caches": "numerics.compiling",
    "compare": "choice.comparison",
    "covariance": "inference.pure",
    "fit": "choice.automatic",
    "health_index": "data.health",
    "interval": "inference.pure",
    "load": "analysis.loading",
    "lr_test": "choice.comparison",
    "maintain": "decisions.maintenance.planner",
    "maximize": "solvers.maximize",
    "model": "families.presets",
    "plan": "analysis.plan",
    "read": "data.reader",
    "sample": "analysis.sampling",
    "shelf_life": "decisions.shelf.evaluation",
    "simulate": "analysis.simulation",
    "sweep": "sweeps.runner",
    "write_report": "report.page",
}
_MODULES = {"bayes": "bayes", "distributions": "distributions", "plots": "report.plots"}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxdeg.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxdeg' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxdeg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]
