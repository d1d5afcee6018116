"""Profiles of one fit. The loop is on the host, so that little has to be compiled."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jax import Array

from jaxdeg.inference import calibration, profile
from jaxdeg.inference.probing import Prober, Slope
from jaxdeg.inference.profile import Goal, Probe, Reached
from jaxdeg.inference.request import Encounters
from jaxdeg.numerics import compiling
from jaxdeg.numerics.threads import in_threads
from jaxdeg.numerics.trees import host_stack, host_take, packed, unpacked
from jaxdeg.solvers import batch, replicates
from jaxdeg.solvers.single import HIGHER

_STALE = 0.1  # a move in any coordinate after which the curvature of h is found again
_MOST, _MOST_IF_COSTLY = 1000, 200  # probes for a limit, of which a few dozen are usual
_MOST_FOR_A_CHANCE = 100  # probes for a limit of R(t), which can also be found by way of quantiles


@compiling.quick(0)
def _advance(size: int, vector: Array) -> Array:
    blank = profile.blank(size)
    search, goal, probe = unpacked(vector, (blank, Goal(*np.zeros(6)), blank.best))
    search = profile.advance(search, goal, probe)
    found = profile.reached(search, goal)
    return packed((search, profile.wanted(search), found.limit, found.error))


class _Refits(batch.Resampling):
    def __call__(self, inputs: Any, index: Array) -> Array:
        arrays, at, key = inputs
        return calibration.refit(self.model, arrays, at, key, index)


@dataclass
class OneFit:
    """A `Searcher` with a single task: the prober's quantity, about its visitor's maximum."""

    prober: Prober
    top: float
    replications: int
    seed: int
    met: Encounters
    _optimum: Probe | None = field(default=None, init=False)
    _centre: float = field(default=np.nan, init=False)  # h at the optimum, not rounded off

    def _with_curvature(self, probe: Probe) -> Probe:
        curvature = self.prober.curvature(Slope(probe.theta, probe.h, probe.slope))
        return probe._replace(curvature=curvature, curvature_at=probe.theta)

    def _probe(self, theta: np.ndarray, guess: float, near: Probe, is_close: bool) -> Probe:
        h = self.prober.slope(theta, guess)
        value, grad, hessian = self.prober.visitor.derivatives(theta, near.hessian, is_close)
        if (
            np.inf
            > value
            > max(self.top + HIGHER * (5 if self.prober.is_rough else 1), self.met.height)
        ):
            self.met.height = float(value)
            self.met.higher = host_take(self.prober.visitor.params_at(theta[None]), 0)
        return Probe(
            theta, value, grad, hessian, h.value, h.grad, near.curvature, near.curvature_at
        )

    def _begin(self, guess: float) -> Probe:
        theta = self.prober.visitor.placed.theta
        value, grad, hessian = self.prober.visitor.derivatives(theta, np.outer(0 * theta, theta))
        self.prober = self.prober.rounded(theta, hessian)
        h = self.prober.slope(theta, guess)
        return self._with_curvature(Probe(theta, value, grad, hessian, h.value, h.grad, None, None))

    def _rounding(self, at: Probe) -> float:
        """What rounding off takes from h."""
        if not ((self.prober.floors or self.prober.corner) and np.isfinite(at.h)):
            return 0.0
        exact = replace(self.prober, floors={}, corner=0.0).slope(at.theta, at.h)
        return np.nan_to_num(exact.value - at.h)

    def _reach(self, probe: Probe, side: int, root: float) -> Reached:
        prober, size = self.prober, len(probe.theta)
        goal = Goal(
            self.top, root, side, prober.quantity.ranges[0], prober.is_rough, prober.is_sampled
        )
        search = profile.blank(size)
        like = search, (search.best.theta, search.limit), search.limit, search.limit
        most = _MOST_IF_COSTLY if prober.visitor.model.is_costly else _MOST
        is_chance = prober.quantity.source == "reliability"
        for _ in range(_MOST_FOR_A_CHANCE if is_chance else most):
            news = np.asarray(_advance(size, packed((search, goal, probe), np)))
            search, wanted, limit, error = unpacked(news, like)
            if search.done or self.met.is_cut_short:
                break
            # A costly likelihood keeps the axes of its last Hessian while the ascent goes well.
            is_close = bool(search.ascent.progress < 0.1 and search.ascent.gain < 10)
            probe = self._probe(wanted[0], float(wanted[1]), search.best, is_close)
            has_moved = np.abs(probe.theta - probe.curvature_at).max() > _STALE
            is_stale = search.steps > 5 or (has_moved and search.steps > 3 * prober.is_sampled)
            if is_stale and profile.penalised(search, goal, probe)[0] > search.ascent.value:
                probe = self._with_curvature(probe)
        at = search.base
        limit = limit + self._rounding(at)
        needs_curvature = self.replications and np.isfinite(limit)
        return Reached(
            self._centre, limit, self._with_curvature(at) if needs_curvature else at, error
        )

    def reach(
        self, tasks: np.ndarray, guesses: np.ndarray, sides: np.ndarray, roots: np.ndarray
    ) -> Reached:
        if self._optimum is None:
            self._optimum = self._begin(guesses[0])
            self._centre = self._optimum.h + self._rounding(self._optimum)
        optimum, goals = self._optimum, zip(sides, roots, strict=True)
        return host_stack(in_threads(lambda goal: self._reach(optimum, *goal), goals))

    def refits(self, tasks: np.ndarray, at: calibration.Penalty) -> np.ndarray:
        job, key = _Refits(self.prober.visitor.model), batch.root_key(self.seed)
        inputs = (
            (self.prober.visitor.arrays, host_take(at, row), key) for row in range(len(tasks))
        )
        return np.stack([replicates.run(job, x, 0, self.replications) for x in inputs])

    def heights(self, tasks: np.ndarray, thetas: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        each = map(self.prober.slope, np.concatenate(thetas), guesses.ravel())
        return np.reshape([h.value for h in each], guesses.shape)
