"""The remaining lives of many units at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import logit

from jaxdeg.core.parameters import Params
from jaxdeg.life.passage import Passage
from jaxdeg.numerics import compiling, tails
from jaxdeg.numerics.threads import in_threads

_NARROW, _WIDE = 32, 2048  # units in one call; the second if they fill it, and are cheap
_BUDGET = 2**20  # the most numbers in one call
_SCRATCH = 2**25  # bytes, beyond which a wide call spends its time on memory


class Fleet(NamedTuple):
    """The positions of some units, and their passages as one.

    Each leaf has a first axis for the units, of length 1 if it is the same for all.
    """

    units: np.ndarray
    passages: Any


def for_all(passage: Passage) -> Any:
    """One passage, with the first axis of a fleet's."""
    return jax.tree.map(lambda x: np.asarray(x)[None], passage)


def picked(stack: Any, which: np.ndarray) -> Any:
    """Some of the units, from arrays that have the first axis of a fleet's."""
    return jax.tree.map(lambda x: x[which] if len(x) > 1 else x, stack)


def stacked(passages: Sequence[Passage]) -> Any:
    """Passages of one structure."""

    def join(first: Any, *rest: Any) -> np.ndarray:
        is_common = all(x is first or np.array_equal(x, first) for x in rest)
        return np.asarray(first)[None] if is_common else np.stack([first, *rest])

    return jax.tree.map(join, *passages)


@compiling.batched()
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
        if near is not None:
            typical = np.where(np.isfinite(near) & (near > 0), near, typical.reshape(near.shape))
            typical = typical.ravel()
            slope = (np.ptp(tails.straighten(logit(p))) / np.ptp(np.log(near), axis=1))[owner]
            slope = np.where(np.isfinite(slope), slope, np.nan)
        return tails.quantiles(each, np.tile(p, count), typical, np, slope, enough).reshape(
            count, -1
        )
