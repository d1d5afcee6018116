"""One replicate from key to scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.contract.rows import from_rows, relaid
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.inference import information
from jaxdeg.inference.quantities import Quantity
from jaxdeg.inference.request import Request
from jaxdeg.numerics import compiling, sampling
from jaxdeg.solvers import width
from jaxdeg.solvers.ascent import Settings
from jaxdeg.solvers.maximize import Solution, solve
from jaxdeg.solvers.replicates import Job
from jaxdeg.solvers.status import Status
from jaxdeg.sweeps import estimators

_LIFE_DRAWS = 200


@dataclass(frozen=True)
class Fitter:
    """A model and how to fit it. `sampling` holds the options of `run_chains`, for Bayes.

    An `estimator` takes the place of the fit, and is handed the data as the model lays it out.
    """

    model: Model
    method: str
    sampling: tuple[tuple[str, Any], ...] | None
    estimator: Callable | None = None
    is_traced: bool = True


@dataclass(frozen=True)
class Program(Job):
    """A sweep's replicate."""

    truth: Model
    fitters: tuple[Fitter, ...]
    intervals: Request | None
    is_irregular: bool
    usage: str | None
    units: int

    def __call__(self, inputs: Inputs, index: Array) -> list:
        return _replicate(self, inputs, index)

    def pared(self) -> Program:
        """With only what a replicate uses of `intervals`, so that methods share compiled code."""
        if self.intervals is None or any(fitter.sampling for fitter in self.fitters):
            return self
        wald = Request(information=self.intervals.information)
        return replace(self, intervals=wald if self.intervals.method in ("wald", "t") else None)

    def cpu_width(self, inputs: Inputs) -> int:
        """Chains in lockstep all wait for the longest trajectory, which does not pay on a CPU."""
        if any(fitter.sampling for fitter in self.fitters):
            return 1
        lanes = width.on_cpu(inputs.layout, *(fitter.model for fitter in self.fitters))
        return min(lanes, 16) if self.is_slow else lanes

    @property
    def is_slow(self) -> bool:
        return self.is_costly or any(x.method in ("bayes", "em") for x in self.fitters)

    @property
    def is_costly(self) -> bool:
        return any(fitter.model.is_costly for fitter in self.fitters)


class Inputs(NamedTuple):
    """One grid point. `inspection` and `unit` place each row of the template data set."""

    key: Any
    truth: Params
    times: Any
    usage_rate: Any
    usage_gamma: Any
    inspection: Any
    unit: Any
    layout: Readings
    layouts: tuple[Readings, ...]
    quantities: tuple[tuple[Quantity, ...], ...]


class Scores(NamedTuple):
    """`spread` is the standard errors, or a posterior's two limits, if intervals are wanted."""

    status: Array
    boundary: dict[str, Array]
    loglik: Array
    params: Params
    values: Array
    spread: Any


def keys_of(inputs: Inputs, index: Array) -> Array:
    return jax.random.split(jax.random.fold_in(jax.random.wrap_key_data(inputs.key), index), 4)


def design_columns(program: Program, inputs: Inputs, index: Array) -> dict[str, Array]:
    """This replicate's times and usage by row, where they are random."""
    keys, gaps, columns = keys_of(inputs, index), jnp.diff(inputs.times, prepend=0.0), {}

    def totals(steps: Array) -> Array:
        return jnp.cumulative_sum(steps, axis=-1, include_initial=True)

    if program.is_irregular:
        gaps = jax.random.gamma(keys[0], 5.0, gaps.shape)
        gaps *= inputs.times[-1] / gaps.sum()
        columns["time"] = totals(gaps)[inputs.inspection]
    if program.usage == "steady" and program.is_irregular:
        columns["usage"] = inputs.usage_rate * columns["time"]
    elif program.usage in ("shared", "per_unit"):
        is_own = program.usage == "per_unit"
        clock = jnp.full(
            (program.units if is_own else 1, len(gaps)), inputs.usage_rate * inputs.usage_gamma
        )
        rates = sampling.inverse_gaussian(keys[1], clock, jnp.asarray(inputs.usage_gamma))
        columns["usage"] = totals(rates * gaps)[inputs.unit if is_own else 0, inputs.inspection]
    return columns


@compiling.quick(0)
def draw(
    program: Program, inputs: Inputs, index: Array
) -> tuple[Readings, list[Readings], dict[str, Array]]:
    """The replicate in the true model's layout and in each fitted model's, and its design."""
    columns, truth = design_columns(program, inputs, index), program.truth
    drawn = truth.simulate(
        keys_of(inputs, index)[2], inputs.truth, from_rows(truth, inputs.layout, columns)
    )
    each = [
        relaid(
            truth, drawn, fitter.model, from_rows(fitter.model, layout, columns), len(inputs.unit)
        )
        for fitter, layout in zip(program.fitters, inputs.layouts, strict=True)
    ]
    return drawn, each, columns


@dataclass(frozen=True)
class Redraw:
    """A replicate's data as one of the fitted models takes it."""

    program: Program
    which: int

    def __call__(self, inputs: Inputs, index: Array) -> Readings:
        return draw(self.program, inputs, index)[1][self.which]


class Draw(Program):
    """All of `draw`, and the key for an estimator, for work on the host."""

    is_slow = True  # so that a call hands back little

    def __call__(self, inputs: Inputs, index: Array) -> Any:
        return draw(self, inputs, index), jax.random.key_data(keys_of(inputs, index)[3])


@dataclass(frozen=True)
class AtPoints(Job):
    """Grid points of one shape in one batch. A task is a point's place and a replicate's number.

    Each leaf of the inputs has a first axis for the points, of length 1 if they share it.
    """

    program: Program

    def __call__(self, inputs: Inputs, task: tuple[Array, Array]) -> list:
        return self.program(
            jax.tree.map(lambda x: x[task[0] if len(x) > 1 else 0], inputs), task[1]
        )

    def cpu_width(self, inputs: Inputs) -> int:
        return self.program.cpu_width(jax.tree.map(lambda x: x[0], inputs))

    @property
    def is_costly(self) -> bool:
        return self.program.is_costly


@compiling.quick(0, 1)
def score(
    model: Model,
    request: Request | None,
    quantities: tuple[Quantity, ...],
    arrays: Readings,
    fit: Solution,
) -> Scores:
    kind = request.information if request and request.method in ("wald", "t") else None
    values, errors = information.figures(model, kind, quantities, arrays, fit.params)
    return Scores(fit.status, fit.boundary, fit.loglik, fit.params, values, errors)


def _score_posterior(
    fitter: Fitter,
    request: Request | None,
    quantities: tuple[Quantity, ...],
    arrays: Readings,
    key: Array,
) -> Scores:
    """Posterior means. A run fails if R-hat is above 1.1 or a twentieth of its steps diverge."""
    from blackjax.diagnostics import rhat

    from jaxdeg.bayes import run_chains

    chains = run_chains(key, fitter.model, arrays, **dict(fitter.sampling or ()))
    draws = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), chains.params)
    count, length = chains.diverging.shape
    each = [
        jax.lax.map(
            q,
            jax.tree.map(
                lambda x, q=q: x[:: 1 if q.passage is None else max(len(x) // _LIFE_DRAWS, 1)],
                draws,
            ),
        )
        for q in quantities
    ]
    is_mixed = (rhat(each[0].reshape(count, length, -1)) < 1.1).all()
    status = jnp.where(
        is_mixed & (chains.diverging.mean() < 0.05), Status.CONVERGED, Status.STALLED
    )
    means = [
        jax.scipy.special.logit(jax.nn.sigmoid(x).mean(0))
        if q.source == "reliability"
        else x.mean(0)
        for q, x in zip(quantities, each, strict=True)
    ]
    limits = (
        None
        if request is None
        else jnp.concatenate([jnp.quantile(x, request.tails, 0) for x in each], 1)
    )
    return Scores(
        status.astype(jnp.int32), {}, jnp.array(jnp.nan), {}, jnp.concatenate(means), limits
    )


def _replicate(program: Program, inputs: Inputs, index: Array) -> list:
    """For each entry: its `Scores`, or a traced estimator's results, or None."""
    scores: list = []
    for fitter, quantities, arrays in zip(
        program.fitters, inputs.quantities, draw(program, inputs, index)[1], strict=True
    ):
        if fitter.estimator is not None:
            own = estimators.Replicate(
                arrays, keys_of(inputs, index)[3], inputs.truth, fitter.model
            )
            scores.append(estimators.traced(fitter.estimator, own) if fitter.is_traced else None)
        elif fitter.sampling is None:
            fit = solve(fitter.model, arrays, None, Settings(fitter.method))
            scores.append(score(fitter.model, program.intervals, quantities, arrays, fit))
        else:
            scores.append(
                _score_posterior(
                    fitter, program.intervals, quantities, arrays, keys_of(inputs, index)[3]
                )
            )
    return scores
