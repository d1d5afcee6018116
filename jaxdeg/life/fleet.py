"""The remaining lives of many units at once."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.polynomial.polynomial import polyvander2d
from scipy.special import logit

from jaxdeg.core.parameters import Params
from jaxdeg.life.state import Each, Lives
from jaxdeg.numerics import compiling, tails
from jaxdeg.numerics.threads import in_threads

_NARROW, _WIDE = 32, 2048  # units in one call; the second if they fill it, and are cheap
_PILOTS = 128  # units whose quantiles show where to seek those of a large fleet
_BUDGET = 2**20  # the most numbers in one call
_SCRATCH = 2**25  # bytes, beyond which a wide call spends its time on memory


class Fleet(NamedTuple):
    """The positions of some units, and their passages as one.

    Each leaf has a first axis for the units, of length 1 if it is the same for all.
    """

    units: np.ndarray
    passages: Any

    def only(self, is_kept: np.ndarray) -> "Fleet":
        return Fleet(self.units[is_kept], picked(self.passages, is_kept))


def picked(stack: Any, which: np.ndarray) -> Any:
    """Some of the units, from arrays that have the first axis of a fleet's."""
    return jax.tree.map(lambda x: x[which] if len(x) > 1 else x, stack)


def unfailed(lives: Lives, positions: np.ndarray) -> Fleet:
    """Those of the units at `positions` that have not passed their threshold."""
    stack = jax.tree.map(
        lambda x: x.values if isinstance(x, Each) else np.asarray(x)[None], lives.passage.coarse()
    )
    return Fleet(positions, stack).only(~np.broadcast_to(lives.passed.units, len(positions)))


def joined(fleets: Iterable[Fleet]) -> list[Fleet]:
    """One for each structure and shape of passage."""
    alike = defaultdict(list)
    for fleet in (x for x in fleets if len(x.units)):
        leaves, tree = jax.tree.flatten(fleet.passages)
        alike[tree, *(x.shape[1:] for x in leaves)].append(fleet)

    def join(group: list[Fleet]) -> Fleet:
        def leaf(*each: np.ndarray) -> np.ndarray:
            if all(len(x) == 1 and np.array_equal(x, each[0], equal_nan=True) for x in each):
                return each[0]
            counts = (len(fleet.units) for fleet in group)
            return np.concatenate(
                [np.repeat(x, n // len(x), 0) for x, n in zip(each, counts, strict=True)]
            )

        passages = jax.tree.map(leaf, *(fleet.passages for fleet in group))
        return Fleet(np.concatenate([fleet.units for fleet in group]), passages)

    return [join(group) for group in alike.values()]


@compiling.full()
def _tails(passages: Any, params: Params, elapsed: Array) -> tuple[Array, Array]:
    def one(at: Array, times: Array) -> tuple[Array, Array]:
        own = jax.tree.map(lambda x: x[at if len(x) > 1 else 0], passages)
        return own.tails_after(params, times)

    return jax.vmap(one)(jax.numpy.arange(len(elapsed)), elapsed)


def _in_pairs(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Entries two by two within each run of a row; and the place of each among those pairs."""
    at = np.arange(len(rows))
    is_second = (at - np.maximum.accumulate(at * (np.diff(rows, prepend=-1) != 0))) % 2
    places = 2 * (np.cumsum(1 - is_second) - 1) + is_second
    pairs = np.repeat(at[is_second == 0], 2)
    pairs[places] = at
    return pairs.reshape(-1, 2), places


def log_tails(fleet: Fleet, params: Params, rows: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """log R and log F of some rows of the fleet, each at its own time.

    Two times of a unit share the work on its past. They go in pieces of two widths at most, so the
    program does not grow with the fleet.
    """
    pairs, places = _in_pairs(rows)
    rows, elapsed = rows[pairs[:, 0]], elapsed[pairs]
    size = max(x[0].size for x in jax.tree.leaves(fleet.passages))
    width, wide = (int(np.clip(_BUDGET // size, 2, most)) for most in (_NARROW, _WIDE))
    if len(rows) > _WIDE:
        need = _tails.memory(picked(fleet.passages, rows[:width]), params, elapsed[:width])
        width = wide if need * wide < _SCRATCH * width else width

    def call(own: np.ndarray) -> np.ndarray:
        return np.reshape(_tails(picked(fleet.passages, rows[own]), params, elapsed[own]), (2, -1))

    pieces = np.resize(np.arange(len(rows)), (-(-len(rows) // width), width))
    return np.concatenate(in_threads(call, pieces), 1)[:, places]


def _foreseen(fleet: Fleet, params: Params, p: np.ndarray, near: Any) -> Any:
    """Quantiles to begin a search from. Those of a few units are found first. How they differ from
    the ones `near` them, as a cubic in the logs of those, is taken to hold for all."""
    count = len(fleet.units)
    is_pilot = np.arange(count) % (count // _PILOTS) == 0
    found = quantiles(fleet.only(is_pilot), params, p, picked(near, is_pilot), 1e-6)
    base = np.ones((count, len(p))) if near is None else near
    logs, moves = np.log(base), np.log(found / base[is_pilot])
    if not (is_known := np.isfinite(moves).all(1)).any():
        return near
    logs, moves = np.nan_to_num(logs, posinf=0.0, neginf=0.0), moves[is_known]
    terms = polyvander2d(logs.mean(1) - logs.mean(), np.ptp(logs, axis=1), (3, 3))
    shifts = terms @ np.linalg.lstsq(terms[is_pilot][is_known], moves)[0]
    return base * np.exp(shifts.clip(moves.min(0), moves.max(0)))


def quantiles(
    fleet: Fleet, params: Params, p: np.ndarray, near: Any = None, enough: float = 0.0
) -> np.ndarray:
    """Shaped (unit, p). The search begins `near` earlier ones, if those are given."""
    count, slope = len(fleet.units), None
    owner = np.repeat(np.arange(count), len(p))
    typical = np.broadcast_to(fleet.passages.typical, count)[owner]

    def each(x: np.ndarray, which: np.ndarray) -> Any:
        return log_tails(fleet, params, owner[which], typical[which] * np.exp(x))

    with np.errstate(all="ignore"):
        start = _foreseen(fleet, params, p, near) if count > 4 * _PILOTS else near
        if start is not None:
            typical = np.where(np.isfinite(start) & (start > 0), start, typical.reshape(count, -1))
            typical, near = typical.ravel(), start if near is None else near
            slope = (np.ptp(tails.straighten(logit(p))) / np.ptp(np.log(near), axis=1))[owner]
            slope = np.where(np.isfinite(slope), slope, np.nan)
        return tails.quantiles(each, np.tile(p, count), typical, np, slope, enough).reshape(
            count, -1
        )
