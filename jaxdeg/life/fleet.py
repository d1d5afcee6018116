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

_NARROW, _WIDE = 64, 4096  # units in one call; the second if they fill it, and are cheap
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


@compiling.moderate()
def _tails(passages: Any, params: Params, elapsed: Array) -> tuple[Array, Array]:
    def one(at: Array, time: Array) -> tuple[Array, Array]:
        own = jax.tree.map(lambda x: x[at if len(x) > 1 else 0], passages)
        return own.tails_after(params, time)

    return jax.vmap(one)(jax.numpy.arange(len(elapsed)), elapsed)


def log_tails(fleet: Fleet, params: Params, rows: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """log R and log F of some rows of the fleet, each at its own time.

    They go in pieces of two widths at most, so the program does not grow with the fleet.
    """
    size = max(x[0].size for x in jax.tree.leaves(fleet.passages))
    width, wide = (int(np.clip(_BUDGET // size, 2, most)) for most in (_NARROW, _WIDE))
    if len(rows) > _WIDE:
        need = _tails.memory(picked(fleet.passages, rows[:width]), params, elapsed[:width])
        width = wide if need * wide < _SCRATCH * width else width

    def call(piece: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return np.array(_tails(picked(fleet.passages, piece[0]), params, piece[1]))

    pieces = (np.resize(x, (-(-len(rows) // width), width)) for x in (rows, elapsed))
    return np.concatenate(in_threads(call, zip(*pieces, strict=True)), 1)[:, : len(rows)]


def quantiles(
    fleet: Fleet, params: Params, p: np.ndarray, near: Any = None, enough: float = 1e-7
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
