"""The levels that a population's units start from, as a mixture."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from scipy.special import ndtr

from jaxdeg.core.parameters import Params
from jaxdeg.life.crossing import from_smaller

_GROUPS, _SYSTEMS = 32, 256  # the most starts that are kept, for one signal and for several


class Starts(NamedTuple):
    """Offsets from the mean level, shaped (start, signal), and each start's share of the units.

    They are those of `count` units. `rounding` is for a search, which needs the corner smoothed
    where no true spread is left.
    """

    offsets: Any
    weights: Any
    count: Any = np.inf
    rounding: Any = 0.0

    def true_offsets(self, params: Params, xp: Any = jnp) -> Any:
        """Shrunk by the part of their variance that is the gauge's error."""
        if "noise_sd" not in params:
            return self.offsets
        mean = self.weights @ self.offsets
        variance = self.weights @ (self.offsets - mean) ** 2
        share = 1 - params["noise_sd"] ** 2 / xp.where(variance > 0, variance, 1.0)
        share = xp.maximum(share, 0.0) + self.rounding * xp.log1p(
            xp.exp(-xp.abs(share) / (self.rounding + 1e-100))
        )
        kept = xp.where(share > 0, xp.sqrt(xp.where(share > 0, share, 1.0)), 0.0)
        return mean + (self.offsets - mean) * kept

    def variance(self, params: Params) -> np.ndarray:
        offsets = self.true_offsets(params, np)
        return self.weights @ (offsets - self.weights @ offsets) ** 2

    def drawn(self, key: Array, count: int) -> Array:
        """The start of each of `count` new units."""
        return jax.random.choice(key, len(self.weights), (count,), p=jnp.asarray(self.weights))

    def mixed(self, log_sf: Array, log_cdf: Array) -> tuple[Array, Array]:
        """From the tails of each start, along the first axis."""
        logs = jnp.log(self.weights).reshape(-1, *[1] * (log_sf.ndim - 1))
        found = [logsumexp(jnp.maximum(x, -1e300) + logs, 0) for x in (log_sf, log_cdf)]
        return from_smaller(*(jnp.where(x < -1e299, -jnp.inf, jnp.minimum(x, 0.0)) for x in found))


def _is_starts(x: Any) -> bool:
    return isinstance(x, Starts)


def _replaced(passage: Any, **fields: Any) -> Any:
    """The same passage, wherever its starts are."""
    return jax.tree.map(
        lambda x: x._replace(**fields) if _is_starts(x) else x, passage, is_leaf=_is_starts
    )


def with_rounding(passage: Any, rounding: float) -> Any:
    return _replaced(passage, rounding=rounding)


def resampled(passage: Any, root: float) -> Iterator[list[Any]]:
    """The units are a sample, so the population's starts are in doubt. These are pairs of passages,
    with a signal's mean start or its spread moved by `root` standard errors either way."""
    for starts in filter(_is_starts, jax.tree.leaves(passage, is_leaf=_is_starts)):
        step = root / np.sqrt(starts.count - 1) * np.array([-1, 1])
        for is_own in np.eye(starts.offsets.shape[1]):
            sd = np.sqrt(starts.weights @ starts.offsets**2) * is_own
            yield [_replaced(passage, offsets=starts.offsets + x * sd) for x in step]
            factors = np.exp(step[:, None] * is_own / np.sqrt(2))
            yield [_replaced(passage, offsets=starts.offsets * x) for x in factors]


def doubt(passage: Any, root: float, figures: Callable[[Any], np.ndarray]) -> np.ndarray:
    """How far down and up those pairs move some `figures` of a passage, added in quadrature. A
    likelihood that is given the first readings knows nothing of this."""
    if not (pairs := [[*map(figures, pair)] for pair in resampled(passage, root)]):
        return np.zeros((2, 1))
    with np.errstate(invalid="ignore"):  # a life may be endless
        moves = np.array(pairs) - figures(passage)
    return np.linalg.norm(np.fmax([-moves.min(1), moves.max(1)], 0.0), axis=1)


def starts_at(levels: np.ndarray) -> Starts | None:
    """From first readings shaped (unit, signal), with NaN for gaps; None if they are all alike.

    Many units of one signal are put in groups, which are smallest in the tails.
    """
    if not (np.nanmax(levels, 0) > np.nanmin(levels, 0)).any():
        return None
    offsets = np.nan_to_num(levels - np.nanmean(levels, 0))
    offsets, count = offsets[np.argsort(offsets[:, 0], kind="stable")], len(offsets)
    if offsets.shape[1] > 1:
        offsets = offsets[np.linspace(0, count - 1, min(count, _SYSTEMS)).round().astype(int)]
        return Starts(offsets, np.full(len(offsets), 1 / len(offsets)), float(count))
    edges = np.arange(count)
    if count > _GROUPS:
        cuts = np.ceil(count * ndtr(np.linspace(-3, 3, _GROUPS - 1))).clip(0, count - 1)
        edges = np.unique(np.append(0, cuts).astype(int))
    sizes = np.diff(edges, append=count)
    return Starts(np.add.reduceat(offsets, edges) / sizes[:, None], sizes / count, float(count))
