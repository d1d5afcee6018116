"""Intervals for thousands of fits of one model, as `intervals` gives them for one.

Each stage is a batched job over a table of tasks. A task carries its data set's number, and the job
draws the data again, so no table of data sets is ever held.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params, Transform
from jaxdeg.core.readings import Readings
from jaxdeg.inference import bootstrap, calibration, information, probing, profile
from jaxdeg.inference.information import figures
from jaxdeg.inference.limits import profile_limits
from jaxdeg.inference.request import SIDES, Request, normal_limits, or_certain
from jaxdeg.numerics import compiling
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers import batch, replicates
from jaxdeg.solvers import width as widths
from jaxdeg.solvers.ascent import Settings
from jaxdeg.solvers.maximize import solve
from jaxdeg.solvers.single import solved_with_rescue

Source = Callable[[Any, Array], Readings]  # a data set from some inputs and its number; hashable
_HELD = 2**18  # refits in memory at once


class Fits(NamedTuple):
    """Checked maxima, stacked. `boundary` is by parameter, and `seed` is for resampling."""

    number: Any
    params: Params
    loglik: Any
    boundary: dict[str, Any]
    seed: Any


@dataclass(frozen=True)
class _Stage(replicates.Job):
    """Its inputs are the source's and some quantities. A task is a fit, then the stage's own."""

    model: Model
    source: Source
    lanes: int
    resamples: int = 0  # of each fit. They fill the lanes, so the fits then take turns

    is_costly = False

    def cpu_width(self, inputs: Any) -> int:
        return 1 if self.resamples else self.lanes

    def over_resamples(self, function: Callable[[Array], Any]) -> Any:
        numbers = np.arange(-(-self.resamples // self.lanes) * self.lanes)
        found = jax.lax.map(jax.vmap(function), numbers.reshape(-1, self.lanes))
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: self.resamples], found)


class _Reach(_Stage):
    def __call__(self, inputs: Any, task: Any) -> profile.Reached:
        fit, entry, guess, side, root = task
        arrays, quantity = self.source(inputs[0], fit.number), inputs[1].entry(entry)
        goal = profile.Goal(fit.loglik, root, side, quantity.ranges[0])
        return probing.searched(self.model, arrays, quantity, fit.params, guess, goal)


class _Refits(_Stage):
    def __call__(self, inputs: Any, task: Any) -> Array:
        fit, at = task
        arrays, key = self.source(inputs[0], fit.number), jax.random.key(fit.seed)
        return self.over_resamples(lambda i: calibration.refit(self.model, arrays, at, key, i))


class _Heights(_Stage):
    def __call__(self, inputs: Any, task: Any) -> Array:
        fit, entry, thetas, guesses = task
        transform = Transform(self.model.parameters(self.source(inputs[0], fit.number)))
        quantity = inputs[1].entry(entry)
        return jax.vmap(lambda *x: probing.height(transform, quantity, *x))(thetas, guesses)


class _OnBoundary(_Stage):
    """Which entries change when the parameters on a boundary leave it."""

    def __call__(self, inputs: Any, task: Any) -> Array:
        fit = task[0]
        away = information.off_boundary(self.model, fit.params, self.source(inputs[0], fit.number))
        both = {
            name: jnp.stack([x, jnp.where(fit.boundary[name], away[name], x)])
            for name, x in fit.params.items()
        }
        before, after = jax.lax.map(lambda x: jnp.concatenate([q(x) for q in inputs[1]]), both)
        return before != after


@dataclass(frozen=True)
class _Bootstrap(_Stage):
    kind: str | None = None

    def __call__(self, inputs: Any, task: Any) -> Any:
        model, fit = self.model, task[0]
        arrays, key = self.source(inputs[0], fit.number), jax.random.key(fit.seed)

        def one(index: Array) -> Any:
            data = batch.for_refit(model, fit.params, arrays, key, index)
            found = solve(model, data, model.refit_start(fit.params), Settings())
            return found.status, figures(model, self.kind, inputs[1], data, found.params)

        return self.over_resamples(one)


@compiling.quick(0)
def _drawn(source: Source, inputs: Any, number: Array) -> Readings:
    return source(inputs, number)


@dataclass(frozen=True)
class ManyFits:
    """Fits of a model that is not costly. `lanes` of them suit a CPU, unless a `width` is given."""

    model: Model
    source: Source
    inputs: Any
    fits: Fits
    request: Request
    lanes: int
    width: int | None
    quantities: Any
    failed_refits: Counter[int] = field(default_factory=Counter)  # by the fit's number

    def run(self, stage: type, tasks: np.ndarray, *own: Any, **options: Any) -> Any:
        lanes, width, fits = self.width or self.lanes, self.width, host_take(self.fits, tasks)
        if count := options.get("resamples"):
            lanes, width = count if widths.devices() else min(lanes, count), None
        job = stage(self.model, self.source, lanes, **options)
        inputs = self.inputs, self.quantities
        return replicates.run_tasks(job, inputs, (fits, *own), fits.number, width)

    def _resampled(self, rows: np.ndarray, values: np.ndarray, errors: Any) -> np.ndarray:
        """Shaped (end, fit, entry). Failed refits are retried as in `bootstrap`."""
        model, request = self.model, self.request
        kind = "observed" if request.method == "t" else None
        status, drawn = self.run(_Bootstrap, rows, resamples=request.resamples, kind=kind)
        for row, index in np.argwhere(status != 0):
            fit = host_take(self.fits, rows[row])
            arrays, key = _drawn(self.source, self.inputs, fit.number), batch.root_key(fit.seed)
            data = batch.for_refit(model, fit.params, arrays, key, index)
            again = solved_with_rescue(model, data, fit.params)
            self.failed_refits[int(fit.number)] += not again.converged
            found = figures(model, kind, self.quantities, data, again.params)
            for whole, part in zip(jax.tree.leaves(drawn), jax.tree.leaves(found), strict=True):
                whole[row, index] = part if again.converged else np.nan
        draws, spreads = jax.tree.map(lambda x: np.hstack(list(x)), drawn)
        ranges = np.tile(np.concatenate([q.ranges for q in self.quantities]), len(rows))
        errors = None if errors is None else errors[rows].ravel()
        found = bootstrap.limits(values[rows].ravel(), errors, draws, spreads, ranges, request)
        return found.reshape(2, len(rows), -1)

    def _profiles(self, limits: np.ndarray, values: np.ndarray, is_wanted: np.ndarray) -> None:
        """Fill in the limits that are wanted."""
        request, first = self.request, 0
        is_calibrated = request.method == "calibrated"
        how = ndtri(request.tails[1]), SIDES[request.side]
        for quantity in self.quantities:
            entries, rows = np.nonzero(is_wanted[:, first : first + len(quantity.args)].T)
            for part in _parts(len(rows), request.resamples if is_calibrated else 1):
                fits, own = host_take(self.fits, rows[part]), (rows[part], first + entries[part])
                limits[:, *own] = profile_limits(
                    _Searcher(replace(self, fits=fits, quantities=quantity), entries[part]),
                    quantity,
                    entries[part],
                    values[own],
                    *how,
                    calibration.Calibration(request.tails[0]) if is_calibrated else None,
                )[1:]
            first += len(quantity.args)

    def limits(self, values: np.ndarray, errors: np.ndarray | None) -> np.ndarray:
        """Shaped (end, fit, entry), from the `figures` of each fit."""
        request, limits = self.request, np.full((2, *values.shape), np.nan)
        is_profiled = np.full(values.shape, request.method in ("profile", "calibrated"))
        ranges = np.concatenate([quantity.ranges for quantity in self.quantities])
        if request.method == "wald":
            assert errors is not None
            limits = normal_limits(values, errors, ranges, ndtri(request.tails)[:, None, None])
        elif not is_profiled.any():
            for rows in _parts(len(values), request.resamples):
                limits[:, rows] = self._resampled(rows, values, errors)
        limits = or_certain(limits, values, ranges)
        if errors is not None and request.profile_on_boundary:
            is_profiled = np.isnan(limits).any(0) & np.isfinite(values)
            if len(rows := np.flatnonzero(np.any(list(self.fits.boundary.values()), 0))):
                is_profiled[rows] |= self.run(_OnBoundary, rows)
        self._profiles(limits, values, is_profiled)
        return limits


@dataclass(frozen=True)
class _Searcher:
    """A `limits.Searcher` over fits with a single quantity, and one of its `entries` for each."""

    many: ManyFits
    entries: np.ndarray

    def reach(
        self, tasks: np.ndarray, guesses: np.ndarray, sides: np.ndarray, roots: np.ndarray
    ) -> profile.Reached:
        return self.many.run(_Reach, tasks, self.entries[tasks], guesses, sides, roots)

    def refits(self, tasks: np.ndarray, at: calibration.Penalty) -> np.ndarray:
        plain = replace(self.many, quantities=None)  # so that one program serves every quantity
        found = plain.run(_Refits, tasks, at, resamples=plain.request.resamples)
        for number, rows in zip(plain.fits.number[tasks].tolist(), found, strict=True):
            plain.failed_refits[number] += int((~np.isfinite(rows).all(1)).sum())
        return found

    def heights(self, tasks: np.ndarray, thetas: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        own = self.entries[tasks], thetas, guesses
        return self.many.run(_Heights, tasks, *own, resamples=guesses.shape[1])


def _parts(count: int, resamples: int) -> list[np.ndarray]:
    size = max(_HELD // resamples, 1)
    return [np.arange(first, min(first + size, count)) for first in range(0, count, size)]
