"""One replicate from key to scores, and the compiled program that runs many on every device."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from jaxdeg.core.capabilities import Cost, Simulation, capability
from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.core.rows import from_rows, relaid
from jaxdeg.inference import information
from jaxdeg.inference.quantities import Quantity
from jaxdeg.inference.request import Request
from jaxdeg.numerics import compiling, sampling
from jaxdeg.solvers.climb import Settings
from jaxdeg.solvers.maximize import Solution, solve
from jaxdeg.solvers.status import Status

BATCHES = 32  # the most that one device runs in one call
_LIFE_DRAWS = 200


@dataclass(frozen=True)
class Fitter:
    """A model and how to fit it. `sampling` holds the options of `run_chains`, for Bayes."""

    model: Model
    method: str
    sampling: tuple[tuple[str, Any], ...] | None


@dataclass(frozen=True)
class Program:
    """What is static. With the shapes of the inputs, it decides the compiled code."""

    truth: Model
    fitters: tuple[Fitter, ...]
    intervals: Request | None
    is_irregular: bool
    usage: str | None
    units: int
    lanes: int

    @property
    def is_costly(self) -> bool:
        return any(capability(fitter.model, Cost).is_costly for fitter in self.fitters)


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
    spread: Array | None


def _keys(inputs: Inputs, index: Array) -> Array:
    return jax.random.split(jax.random.fold_in(jax.random.wrap_key_data(inputs.key), index), 4)


def design_columns(program: Program, inputs: Inputs, index: Array) -> dict[str, Array]:
    """This replicate's times and usage by row, where they are random."""
    keys, gaps, columns = _keys(inputs, index), jnp.diff(inputs.times, prepend=0.0), {}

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
    drawn = capability(truth, Simulation).simulate(
        _keys(inputs, index)[2], inputs.truth, from_rows(truth, inputs.layout, columns)
    )
    each = [
        relaid(
            truth, drawn, fitter.model, from_rows(fitter.model, layout, columns), len(inputs.unit)
        )
        for fitter, layout in zip(program.fitters, inputs.layouts, strict=True)
    ]
    return drawn, each, columns


@compiling.quick(0, 1)
def score(
    model: Model,
    request: Request | None,
    quantities: tuple[Quantity, ...],
    arrays: Readings,
    fit: Solution,
) -> Scores:
    values, errors = jnp.concatenate([quantity(fit.params) for quantity in quantities]), None
    if request is not None and request.method == "wald":
        directions = information.ellipsoid(
            model, fit.params, arrays, request.information
        ).directions
        errors = jnp.concatenate(
            [information.standard_errors(q, fit.params, directions) for q in quantities]
        )
    return Scores(fit.status, fit.boundary, fit.loglik, fit.params, values, errors)


def _score_posterior(
    fitter: Fitter,
    request: Request | None,
    quantities: tuple[Quantity, ...],
    arrays: Readings,
    key: Array,
) -> Scores:
    """Posterior means. A run fails if R-hat is above 1.1 or a twentieth of its steps diverge."""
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
    halves = (
        each[0].reshape(count, length, -1)[:, : length // 2 * 2].reshape(2 * count, length // 2, -1)
    )
    is_mixed = (halves.mean(1).var(0, ddof=1) < 0.21 * halves.var(1, ddof=1).mean(0)).all()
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


def replicate(program: Program, inputs: Inputs, index: Array) -> list[Scores]:
    scores = []
    for fitter, quantities, arrays in zip(
        program.fitters, inputs.quantities, draw(program, inputs, index)[1], strict=True
    ):
        if fitter.sampling is None:
            fit = solve(fitter.model, arrays, None, Settings(fitter.method))
            scores.append(score(fitter.model, program.intervals, quantities, arrays, fit))
        else:
            scores.append(
                _score_posterior(
                    fitter, program.intervals, quantities, arrays, _keys(inputs, index)[3]
                )
            )
    return scores


def batches(program: Program, inputs: Inputs, first: Array, count: Array) -> list[Scores]:
    """`count` batches from number `first`. A replicate always runs in the same lane."""

    def batch(number: Array) -> list[Scores]:
        if program.lanes == 1:
            return jax.tree.map(lambda x: x[None], replicate(program, inputs, number))
        return jax.vmap(lambda i: replicate(program, inputs, i))(
            number * program.lanes + jnp.arange(program.lanes)
        )

    def add(at: Array, store: list[Scores]) -> list[Scores]:
        return jax.tree.map(lambda whole, part: whole.at[at].set(part), store, batch(first + at))

    blank = jax.tree.map(
        lambda x: jnp.zeros((BATCHES, *x.shape), x.dtype), jax.eval_shape(batch, first)
    )
    return jax.lax.fori_loop(0, count, add, blank)


@compiling.full(0, 1)
def _sharded(
    program: Program, mesh: Mesh, inputs: Inputs, firsts: Array, counts: Array
) -> list[Scores]:
    def on_device(inputs: Inputs, first: Array, count: Array) -> list[Scores]:
        return batches(program, inputs, first[0], count[0])

    split = PartitionSpec("device")
    return jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=(PartitionSpec(), split, split),
        out_specs=split,
        check_vma=False,
    )(inputs, firsts, counts)


def run(program: Program, inputs: Inputs, start: int, stop: int) -> list[Scores]:
    """Replicates `start` to `stop` - 1, spread over the local devices, as NumPy."""
    mesh, lanes = Mesh(np.array(jax.local_devices()), ("device",)), program.lanes
    inputs = jax.device_put(inputs, jax.NamedSharding(mesh, PartitionSpec()))
    first, end, parts = start // lanes, -(-stop // lanes), []
    for begin in range(first, end, BATCHES * mesh.size):
        edges = (
            np.linspace(begin, min(begin + BATCHES * mesh.size, end), mesh.size + 1)
            .round()
            .astype(int)
        )
        used = (np.arange(BATCHES) < np.diff(edges)[:, None]).ravel()
        parts.append((used, _sharded(program, mesh, inputs, edges[:-1], np.diff(edges))))

    def join(*leaves: Array) -> np.ndarray:
        whole = np.concatenate(
            [np.asarray(leaf)[used] for (used, _), leaf in zip(parts, leaves, strict=True)]
        )
        return whole.reshape(-1, *whole.shape[2:])[start - first * lanes : stop - first * lanes]

    return jax.tree.map(join, *(scores for _, scores in parts))
