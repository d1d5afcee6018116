"""Which method an interval takes where none is named. Python and the commands both ask here."""

from typing import Any

import numpy as np

from jaxdeg.analysis.fleet import FEW
from jaxdeg.analysis.result import Maximum
from jaxdeg.families import presets
from jaxdeg.inference.quantities import Targets
from jaxdeg.stress.predicting import Predicting

RESAMPLES = 999  # of a bootstrap that was not asked for by its size
_MOST_PROFILED = 12  # parameters, beyond which profiles of life are slow
_MOST_CALIBRATED = 3000  # readings
_MOST_WORK = 50_000  # the same for a path's quadrature, in readings times parameters cubed


def needs_conditions(result: Any, options: dict[str, Any]) -> bool:
    """Whether life depends on a stress that `options` do not give."""
    return isinstance(result.model, Predicting) and "at" not in options


def usual(fit: Maximum) -> str:
    if fit.n_params <= _MOST_PROFILED:
        return "profile"
    return "axes" if fit.model.is_costly else "bc"


def for_many(fit: Maximum) -> str:
    """For a band or for units, whose dozens of figures a costly likelihood cannot profile."""
    return "axes" if fit.model.is_costly else usual(fit)


def for_first_answer(fit: Maximum, options: dict[str, Any]) -> str:
    """For B10 alone. A large model affords one profile, but not one for each level of stress."""
    most = _MOST_PROFILED * (1 if needs_conditions(fit, options) else 2)
    return "profile" if fit.n_params <= most else "axes"


def _is_small_path(fit: Maximum) -> bool:
    """Failures, a gauge or a finer rule would each make its refits many times as slow."""
    is_plain = presets.is_path(fit.model) and not (
        presets.failure_of(fit.model) or fit.data.is_gauged
    )
    is_small = len(fit.data) * fit.n_params**3 <= _MOST_WORK
    return is_plain and is_small and fit.model.may_refine


def for_life(fit: Maximum, options: dict[str, Any]) -> str:
    """For a population's life: calibrated, where that takes seconds."""
    if fit.model.is_costly:
        # With many units the axes are as good as the profile.
        if len(fit.data.units) > FEW:
            return "axes"
        is_quick = _is_small_path(fit) and not needs_conditions(fit, options)
        return "calibrated" if is_quick else for_first_answer(fit, options)
    is_system = len(fit.data.signals) > 1 and np.size(options.get("signal", [0, 1])) > 1
    is_slow = is_system or len(fit.data) > _MOST_CALIBRATED or usual(fit) != "profile"
    return usual(fit) if is_slow or not fit.model.provides("simulate") else "calibrated"


def for_targets(fit: Maximum, targets: Targets, options: dict[str, Any]) -> str:
    """Wald's method for parameters. For life, its lower limit errs on the unsafe side."""
    sources = [x.source for _, x in targets.groups if x.passage is not None]
    if not sources:
        return "wald"
    is_age = any(x in ("quantile", "mean") for x in sources)
    return for_life(fit, options) if is_age and options.get("unit") is None else for_many(fit)
