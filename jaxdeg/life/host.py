"""A passage's figures for the host. Its tails are compiled once, and all the rest is NumPy."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.life.passage import Passage, mean_life
from jaxdeg.numerics import compiling, tails
from jaxdeg.numerics.iteration import filled
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.threads import in_threads
from jaxdeg.numerics.trees import host_take

_FEW, _MANY = 100, 2**15  # times in a call


@compiling.full(0)
def _in_turn(name: str, passage: Passage, stacked: Params, t: Array, count: Array) -> Any:
    """At the first `count` times, each with its own parameters."""

    def one(at: Array) -> Any:
        return getattr(passage, name)(jax.tree.map(lambda x: x[at], stacked), t[at][None])

    return jax.tree.map(lambda x: x[:, 0], filled(one, count, len(t)))


@compiling.full(0)
def _together(name: str, passage: Passage, params: Params, t: Array) -> Any:
    return getattr(passage, name)(params, t)


def _joined(parts: Iterable[Any], shape: tuple[int, ...]) -> Any:
    size = math.prod(shape)
    return jax.tree.map(lambda *x: np.concatenate(x)[:size].reshape(shape)[()], *parts)


def at_points(name: str, passage: Passage, stacked: Params, t: np.ndarray) -> Any:
    """A method of the passage at up to `_FEW` times, where each has a row of `stacked`."""
    if passage.is_sampled:
        each = ((host_take(stacked, at), t[at : at + 1]) for at in range(len(t)))
        return _joined(in_threads(lambda x: _together(name, passage, *x), each), t.shape)
    rows = np.arange(_FEW) % len(t)
    return _joined([_in_turn(name, passage, host_take(stacked, rows), t[rows], len(t))], t.shape)


@dataclass(frozen=True)
class OnHost:
    """A passage at some parameters."""

    passage: Passage
    params: Params

    @in_float64
    def at(self, name: str, t: Any) -> Any:
        """A method of the passage, at times of any shape."""
        t, passage = np.asarray(t, float), self.passage
        if passage.is_sampled or t.size > _MANY // 8:
            width = 1 if passage.is_sampled else _MANY
            pieces = np.resize(t.ravel(), (max(-(-t.size // width), 1), width))
            parts = in_threads(lambda x: _together(name, passage, self.params, x), pieces)
            return _joined(parts, t.shape)
        stacked = {k: np.broadcast_to(x, (_FEW, *np.shape(x))) for k, x in self.params.items()}
        few = np.split(t.ravel() if t.size else np.ones(1), range(_FEW, t.size, _FEW))
        return _joined((at_points(name, passage, stacked, x) for x in few), t.shape)

    def log_tails(self, t: Any) -> tuple[Any, Any]:
        return self._after(np.asarray(t, float) - np.asarray(self.passage.delay))

    def _after(self, elapsed: Any) -> tuple[Any, Any]:
        return self.at("tails_after", elapsed)

    @in_float64
    def quantile(self, p: Any, enough: float = 0.0) -> Any:
        """To rounding, or to a relative error that is `enough`."""
        p, delay = np.asarray(p, float), np.asarray(self.passage.delay)
        with np.errstate(all="ignore"):
            typical = np.asarray(self.passage.typical)
            elapsed = tails.quantiles(
                lambda x, _: self._after(typical * np.exp(x)), p.ravel(), typical, np, None, enough
            )
        return (delay + elapsed.reshape(p.shape))[()]

    @in_float64
    def mean(self) -> float:
        with np.errstate(all="ignore"):
            return float(mean_life(self.passage, self.log_tails, self.quantile, np))
