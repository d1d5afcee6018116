"""The fit of a named model: the thin shell around `maximize`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.analysis import accuracy, screen
from jaxdeg.analysis.fit import Fit
from jaxdeg.contract.labels import Scalar, scalars
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import prepared, require_dataset
from jaxdeg.core.declaration import declaration
from jaxdeg.core.objective import takes_differences
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, DataWarning, FitWarning, counted
from jaxdeg.data.quality.treatment import treated
from jaxdeg.data.wording import argument
from jaxdeg.failure import declared
from jaxdeg.families import presets
from jaxdeg.numerics.precision import in_float64, to_numpy
from jaxdeg.solvers.ascent import Settings
from jaxdeg.solvers.maximize import Solution
from jaxdeg.solvers.single import highest_near, rescue, solve_one
from jaxdeg.solvers.status import Status
from jaxdeg.stress.checks import disagreement
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.options import pooling_notes

NEARLY_AS_GOOD = 3.0  # in log-likelihood: inside a 95% region for two parameters


def _trace_table(trace: dict[str, Any], rows: Sequence[Scalar]) -> pd.DataFrame:
    parts: list[pd.DataFrame] = []
    for method in sorted(trace, key="newton".__eq__):
        history = trace[method]
        columns = {row.label: history[row.name][(slice(None), *row.position)] for row in rows}
        part = pd.DataFrame({"method": method, "loglik": history["loglik"], **columns})
        # Newton's first pass only evaluates the point that it was handed.
        parts.append(part.dropna(subset="loglik").iloc[1 if parts else 0 :])
    return pd.concat(parts, ignore_index=True).rename_axis("step")


def _alarms(name: str, data: Dataset, solution: Solution, rows: Sequence[Scalar]) -> list[str]:
    status = Status(int(solution.status))
    if status != Status.CONVERGED:
        return [
            f"{name} did not converge ({status.label}). {_censoring(data)[0] or status.explanation}"
        ]
    gap = solution.loglik - solution.rival_loglik
    if not gap < NEARLY_AS_GOOD:
        return []
    at = ", ".join(f"{r.label} {solution.rival_params[r.name][r.position]:.4g}" for r in rows[:8])
    if gap < -1e-6:
        return [
            f"The likelihood of {name} is {-gap:.2f} higher than at this maximum in a limit that "
            f"is no estimate, near {at}. The data barely supports this model; try a smaller one."
        ]
    return [
        f"{name} has a second maximum that is nearly as good ({abs(gap):.2f} lower in "
        f"log-likelihood), at {at}. The data hardly chooses between the two, and they may predict "
        "differently outside the conditions tested."
    ]


def _censoring(data: Dataset) -> tuple[str, bool]:
    """What to say if no reading shows wear, and whether they are all censored on one side."""
    sides = data.sides[data.time > 0]
    if not len(sides) or (sides == 0).any():
        return "", False
    return (
        f"All {len(sides):,} readings after time 0 are censored, so none says how far wear has "
        "gone. Add readings that lie within the gauge's range, or check the limits that were given."
    ), len(set(sides)) == 1


def require_measurements(data: Dataset) -> None:
    """With every reading beyond one limit, the likelihood has no maximum."""
    if (found := _censoring(data))[1]:
        raise DataError(found[0])


def ready(model: Model, data: Dataset) -> tuple[Model, Dataset, Readings, list[str]]:
    """The model and the data as each settles the other, checked arrays, and what to warn of."""
    require_dataset(data)
    require_measurements(data)
    model, data = presets.meet(model, treated(data))
    arrays, notes = prepared(model, data, pad=True)
    model.check(data, arrays)
    count = int((data.endings().cause > 0).sum()) if data.failures else 0
    if count and not presets.failure_of(model):
        notes.append(
            f"The data has {counted(count, 'failure')}, which {model.name} ignores. To learn from "
            f'them, give {argument("failure", "wear")}, "sudden" or "both".'
        )
    return model, data, arrays, [*data.alerts, *pooling_notes(model, data), *notes]


def _from_fewer(
    model: Model, data: Dataset, arrays: Readings, start: Params | None
) -> Solution | None:
    """For a costly likelihood of long series: search on some of the readings, and finish on all."""
    if not takes_differences(model) or len(few := screen.thinned(data)[0]) == len(data):
        return None
    sketch = prepared(model, few, pad=True)[0]
    rough = highest_near(model, sketch, solve_one(model, sketch, start, Settings()))
    found = solve_one(model, arrays, rough.params, Settings()) if rough.converged else rough
    return found if found.converged else None


def _accurate(
    model: Model, arrays: Readings, solution: Solution, settings: Settings, tries: int
) -> tuple[Model, Solution, float]:
    """Refine a numerical likelihood's rule up to `tries` times; and the error that is left."""
    while solution.converged:
        error = accuracy.excess(model, solution.params, arrays, float(solution.loglik))
        if error <= accuracy.WANTED or not tries:
            return model, solution, error
        finer, tries = model.refined(arrays) or model, tries - 1
        again = solve_one(finer, arrays, solution.params, settings)
        if not again.converged:
            return model, solution, error
        model, solution = finer, again
    return model, solution, 0.0


@in_float64
def with_remarks(fit: Fit) -> Fit:
    """What the model says of its estimates takes compiling, so a mere candidate goes without."""
    remarks = fit.model.remarks(fit.params, fit.data, fit.arrays)
    return replace(fit, notes=(*fit.notes, *remarks))


@in_float64
def fit_quietly(
    data: Dataset,
    model: Model,
    settings: Settings,
    init: Mapping[str, Any] | None = None,
    falls_back: bool = True,
    is_candidate: bool = False,
    of_readings: Params | None = None,
    is_sketch: bool = False,
) -> tuple[Fit, list[Warning]]:
    """A fit, with its warnings returned and not raised. A model with failures may start from the
    estimates `of_readings` alone. A fit that `is_sketch` serves only for that, so its rule is not
    refined."""
    model, data, arrays, data_notes = ready(model, data)
    transform, rows = declaration(model, arrays), scalars(model, arrays, data.signals)
    start = None if init is None else transform.check(init)
    tries = 2 * model.may_refine
    if of_readings is not None:
        start = to_numpy(declared.with_failures(model, arrays, of_readings))
        if tries:  # a threshold tends to need the finer rule, and each rule is compiled anew
            model, tries = model.refined(arrays) or model, 1
    explores = not is_candidate and init is None and settings == Settings()
    solution = _from_fewer(model, data, arrays, start) if explores else None
    explores &= solution is None
    solution = solution or solve_one(model, arrays, start, settings)
    if np.isfinite(solution.loglik):
        model.check_estimates(solution.params, data, arrays)
    method, notes = settings.method, []
    if solution.status == Status.STALLED and model.holds_nodes and tries:  # on a rule's ripples
        finer = model.refined(arrays) or model
        if (again := solve_one(finer, arrays, solution.params, settings)).converged:
            model, solution, tries = finer, again, tries - 1
    if falls_back and not solution.converged:
        first = Status(int(solution.status)).label
        solution, method = rescue(model, arrays, solution, settings)
        if method != "newton":
            notes.append(f"Newton's method failed ({first}), so the fit fell back on {method}.")

    if explores:
        solution = highest_near(model, arrays, solution)
    error = 0.0
    if not is_sketch:
        model, solution, error = _accurate(model, arrays, solution, settings, tries)
    params = {name: solution.params[name] for name in transform.declared}
    rival = None
    if np.isfinite(solution.rival_loglik):
        other = {name: solution.rival_params[name] for name in params}
        rival = {"params": other, "loglik": float(solution.rival_loglik)}
    alarms = _alarms(model.name, data, solution, rows)
    alarms += accuracy.alarms(model, arrays, error)
    if isinstance(model, Stressed) and model.guesses_theta and solution.converged:
        alarms += disagreement(params, arrays, data.signals)
    result = Fit(
        model=model,
        data=data,
        arrays=arrays,
        params=params,
        loglik=float(solution.loglik),
        status=Status(int(solution.status)).label,
        at_boundary=tuple(name for name in params if solution.boundary[name]),
        method=method,
        steps=int(solution.steps),
        polish_steps=int(solution.polish_steps),
        rival=rival,
        notes=(*alarms, *data.notes, *data_notes, *notes),
        trace=_trace_table(solution.trace, rows) if settings.trace else None,
    )
    result = result if is_candidate else with_remarks(result)
    return result, [*map(DataWarning, data_notes), *map(FitWarning, alarms)]
