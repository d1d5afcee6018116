"""The search for one profile-likelihood limit of a smooth function h of the parameters.

Maximising ℓ - (h - c)²/(2s²) lands exactly on the profile curve, whatever the penalty's target c
and scale s are, and needs no constrained solver. The target is then moved until the likelihood has
dropped far enough. The search is a pure function from one probe to the next, so the same steps
serve a loop on the host for one fit, and a compiled loop for thousands.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.inference.quantities import Range
from jaxdeg.numerics import newton
from jaxdeg.numerics.linalg import invert
from jaxdeg.numerics.trees import select

_STIFFNESS = 0.5  # s, in standard errors
_FAR = 1e4  # standard errors, beyond which a limit counts as absent
_MOST_STEPS, _MOST_TARGETS = 200, 60
MOST_PROBES = _MOST_STEPS * _MOST_TARGETS
NEGLIGIBLE = 1e-9  # a chance this near to 0 or 1 counts as that


class Probe(NamedTuple):
    """At `theta`, the log-likelihood and h, each with two derivatives.

    `curvature` is the Hessian of h at `curvature_at`. It only steers, so that may be nearby.
    """

    theta: Any
    value: Any
    grad: Any
    hessian: Any
    h: Any
    slope: Any
    curvature: Any
    curvature_at: Any


class Goal(NamedTuple):
    """Where √(2·drop) from `top` is `root`, on a `side` that is ±1, for a quantity in `range`.

    `is_rough` says that probes have a numerical error, and `is_sampled` that it is a sample's.
    """

    top: Any
    root: Any
    side: Any
    range: Any
    is_rough: Any = False
    is_sampled: Any = False


class _Tried(NamedTuple):
    """A target, in units from the centre, with the root and the h that it led to."""

    target: Any
    root: Any
    h: Any


class Search(NamedTuple):
    """An ascent under the present target, and the targets that bracket the limit.

    `base` is where each ascent begins, and in the end the nearest point to `limit`. `unit` is about
    a standard error of h, which `covariance`, at the maximum, gives for any point.
    """

    ascent: newton.Newton
    best: Probe
    base: Probe
    steps: Any
    targets: Any
    target: Any
    near: _Tried
    far: _Tried
    centre: Any
    unit: Any
    first_unit: Any
    covariance: Any
    limit: Any
    done: Any


class Reached(NamedTuple):
    """h at the maximum and at the limit; a point there, and the standard error of h at it."""

    centre: Any
    limit: Any
    at: Probe
    error: Any


def blank(size: int) -> Search:
    """A search that awaits its first probe, at the maximum."""
    zeros: Any = np.zeros(()), np.zeros(size), np.zeros((size, size))
    number, vector, matrix = zeros
    probe = Probe(vector, number, vector, matrix, number, vector, matrix, vector)
    ascent = newton.Newton(vector, number, matrix, vector, number, number, number, number)
    tried = _Tried(number, number, number)
    return Search._make([number] * len(Search._fields))._replace(
        ascent=ascent,
        best=probe,
        base=probe,
        near=tried,
        far=tried,
        covariance=matrix,
        done=np.False_,
    )


def _standard_error(at: Probe, covariance: Array) -> Array:
    """To second order, so that it is not 0 on a boundary."""
    turned = (covariance[:, None] * jnp.nan_to_num(at.curvature)).sum(-1)
    first = (covariance * at.slope * at.slope[:, None]).sum()
    return jnp.sqrt(first + (turned * turned.T).sum() / 4)


def _end(goal: Goal) -> Array:
    """Of the range of h, on the goal's side."""
    is_variance = (goal.range == Range.VARIANCE) | (goal.range == Range.SD)
    end = goal.side * jnp.where(goal.range == Range.CORRELATION, 1.0, jnp.inf)
    return jnp.where(is_variance, jnp.maximum(end, 0.0), end)


def _is_at_end(search: Search, goal: Goal, probe: Probe) -> Array:
    """Whether a point inside the confidence region has a life of 0 or without end, or a chance of
    0 or 1. That is then the limit, though no ascent could get there."""
    far = jnp.where(goal.range == Range.LOG_ODDS, -np.log(NEGLIGIBLE), jnp.inf)
    is_inside = probe.value > goal.top - goal.root**2 / 2
    return is_inside & (goal.side * probe.h >= far) & (goal.side * search.centre < far)


def _begun(optimum: Probe, goal: Goal) -> Search:
    eye, centre = np.eye(len(optimum.theta)), optimum.h
    covariance = invert(eye - optimum.hessian)[0]  # so that no axis is longer than 1
    covariance = jnp.where(jnp.isfinite(covariance), covariance, eye)
    unit, zero = _standard_error(optimum, covariance), jnp.zeros(())
    is_at_end = jnp.abs(centre - _end(goal)) < 1e-7 * unit
    return Search(
        ascent=newton.init(optimum.theta),
        best=optimum,
        base=optimum,
        steps=zero,
        targets=zero + 1,
        target=goal.root * (1 + _STIFFNESS**2) + zero,
        near=_Tried(zero, zero, centre),
        far=_Tried(*[zero + jnp.nan] * 3),
        centre=centre,
        unit=unit,
        first_unit=unit,
        covariance=covariance,
        limit=jnp.where(is_at_end, _end(goal), jnp.where(unit == 0, centre, jnp.nan)),
        done=is_at_end | ~(unit > 0) | ~jnp.isfinite(centre),
    )


def penalised(search: Search, goal: Goal, probe: Probe) -> tuple[Any, Any]:
    """The height under the present target, and its slope in h."""
    scale = _STIFFNESS * search.unit
    strain = (search.centre + goal.side * search.target * search.unit - probe.h) / scale**2
    return probe.value - (strain * scale) ** 2 / 2, strain


def _ascended(search: Search, goal: Goal, probe: Probe) -> tuple[Search, Array, Array]:
    """Newton's step; whether the ascent has ended; and whether it did so at a maximum."""
    value, strain = penalised(search, goal, probe)
    lean = probe.slope / (_STIFFNESS * search.unit)
    hessian = probe.hessian - jnp.outer(lean, lean) + strain * probe.curvature
    state = select(search.steps == 0, newton.init(probe.theta), search.ascent)
    state = newton.judge(state, probe.theta, value, probe.grad + strain * probe.slope, hessian)
    is_kept = (search.steps == 0) | (state.theta == probe.theta).all()
    # On a kink, which a sample's bounds can make, the gain stays while the steps shrink.
    is_spent = (goal.is_sampled > 0) & (jnp.abs(newton.propose(state) - state.theta).max() < 1e-4)
    is_near = (state.curvature > newton.FLAT) & (state.gain < jnp.where(goal.is_rough, 1e-4, 1e-7))
    # A path's quantile has a kink too, at no spread, and there the ascent stalls.
    allowed = jnp.where(is_spent, 0.1, jnp.where(goal.is_rough, 0.01, 1e-4))
    search = search._replace(
        ascent=state, best=select(is_kept, probe, search.best), steps=search.steps + 1
    )
    has_ended = state.done | is_spent | is_near | (search.steps >= _MOST_STEPS)
    return search, has_ended, state.gain < allowed


def _first_of(*cases: tuple[Any, Search], otherwise: Search) -> Search:
    for holds, search in reversed(cases):
        otherwise = select(holds, search, otherwise)
    return otherwise


def _next_target(search: Search, goal: Goal, is_good: Array) -> Search:
    """After an ascent: the limit, or the next target."""
    found, target, unit, centre, root = (
        search.best,
        search.target,
        search.unit,
        search.centre,
        goal.root,
    )
    drop = jnp.sqrt(2 * jnp.maximum(goal.top - found.value, 0.0))
    tried, targets = _Tried(target, drop, found.h), search.targets
    near, far = select(drop < root, (tried, search.far), (search.near, tried))
    before = search._replace(
        steps=0 * search.steps, targets=targets + 1, done=targets >= _MOST_TARGETS
    )
    is_hit = jnp.abs(drop - root) < jnp.where(goal.is_rough, 0.02, 1e-3)
    base = select(is_hit | (drop < 1.25 * root), found, search.base)
    after = before._replace(near=near, far=far, base=base)

    def ending(limit: Any, last: Search = after) -> Search:
        return last._replace(limit=limit, done=jnp.array(True))

    is_open, share = jnp.isnan(far.target), (root - near.root) / (far.root - near.root)
    between, width = near.h + share * (far.h - near.h), far.target - near.target
    is_absent = jnp.abs(found.h - centre) >= _FAR * unit / 2
    onward = jnp.minimum(4.0, 1.02 * root / jnp.maximum(drop, 1e-9)) * jnp.where(targets > 4, 2, 1)
    # Off a boundary the profile is convex, and h jumps unless the penalty is stiff.
    jumps = (jnp.abs(far.h - near.h) > 2 * width * unit) & (unit > 1e-3 * search.first_unit)
    stiffer = after._replace(
        unit=unit / 4,
        target=jnp.abs(between - centre) / (unit / 4),
        near=_Tried(0 * target, 0 * target, centre),
        far=_Tried(*[jnp.nan * target] * 3),
    )
    share = jnp.where((targets % 4 == 0) & (targets > 4), 0.5, share)
    return _first_of(
        (
            ~is_good & (target - search.near.target < 1e-3 * jnp.maximum(target, 1.0)),
            ending(jnp.nan, before),
        ),
        (~is_good, before._replace(target=(search.near.target + target) / 2)),
        # On the curve, the strain is the slope of ℓ in h.
        (is_hit, ending(found.h + (root - drop) * drop / penalised(search, goal, found)[1])),
        (is_open & (jnp.abs(found.h - _end(goal)) < 1e-7 * unit), ending(_end(goal))),
        (is_open & (target > _FAR), ending(jnp.where(is_absent, goal.side * jnp.inf, found.h))),
        (is_open, after._replace(target=target * onward)),
        (jumps, stiffer),
        ((far.root - near.root < 1e-3) | (width < 1e-9 * far.target), ending(between)),
        otherwise=after._replace(target=near.target + width * share),
    )


def advance(search: Search, goal: Goal, probe: Probe) -> Search:
    """Take in a probe, and go on until another is needed. An ascent's first is `base`."""

    def step(state: tuple[Search, Array]) -> tuple[Search, Array]:
        search = state[0]
        search, has_ended, is_good = _ascended(
            search, goal, select(search.steps == 0, search.base, probe)
        )
        return select(has_ended, _next_target(search, goal, is_good), search), has_ended

    search = select(search.targets == 0, _begun(probe, goal), search)
    search = jax.lax.while_loop(lambda x: x[1] & ~x[0].done, step, (search, jnp.array(True)))[0]
    ended = search._replace(base=probe, limit=_end(goal), done=jnp.array(True))
    return select(_is_at_end(search, goal, probe), ended, search)


def wanted(search: Search) -> tuple[Array, Array]:
    """Where to probe next, and a guess at h there."""
    theta, best = newton.propose(search.ascent), search.best
    move = theta - best.theta
    return theta, best.h + (move * (best.slope + (best.curvature * move).sum(-1) / 2)).sum()


def reached(search: Search, goal: Goal) -> Reached:
    """Where life is sharp, the log-odds of R(t) only seem to level off. So a search for those has
    failed unless it ends at the root that was asked for, or at a chance of 0 or 1."""
    drop = jnp.sqrt(2 * jnp.abs(goal.top - search.base.value))
    is_short = (goal.range == Range.LOG_ODDS) & (jnp.abs(drop - goal.root) > 0.05)
    is_short &= ~_is_at_end(search, goal, search.base)
    error = _standard_error(search.base, search.covariance)
    return Reached(search.centre, jnp.where(is_short, jnp.nan, search.limit), search.base, error)
