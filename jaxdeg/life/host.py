"""A passage's figures for the host. Its tails are compiled once, and all the rest is NumPy."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxdeg.core.parameters import Params
from jaxdeg.life.passage import Passage, mean_life
from jaxdeg.numerics import compiling, tails
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.threads import in_threads

_WIDTHS = (16, 2**15)  # times in a call: for a few, and for thousands


def _method(name: str, passage: Passage, params: Params, t: Any) -> Any:
    return getattr(passage, name)(params, t)


_quick, _full = compiling.quick(0)(_method), compiling.full(0)(_method)


@dataclass(frozen=True)
class OnHost:
    """A passage at some parameters."""

    passage: Passage
    params: Params

    @in_float64
    def at(self, name: str, t: Any) -> Any:
        """A method of the passage, at times of any shape."""
        t, is_sampled = np.asarray(t, float), self.passage.is_sampled
        width = 1 if is_sampled else _WIDTHS[t.size > 200 * _WIDTHS[0]]
        pieces = np.resize(t.ravel(), (max(-(-t.size // width), 1), width))
        program = _full if is_sampled else _quick

        def run(piece: np.ndarray) -> Any:
            return jax.tree.map(np.asarray, program(name, self.passage, self.params, piece))

        parts = in_threads(run, pieces) if is_sampled else map(run, pieces)
        return jax.tree.map(lambda *x: np.concatenate(x)[: t.size].reshape(t.shape)[()], *parts)

    def log_tails(self, t: Any) -> tuple[Any, Any]:
        return self._after(np.asarray(t, float) - np.asarray(self.passage.delay))

    def _after(self, elapsed: Any) -> tuple[Any, Any]:
        return self.at("tails_after", elapsed)

    def quantile(self, p: Any) -> Any:
        p, delay = np.asarray(p, float), np.asarray(self.passage.delay)
        with np.errstate(all="ignore"):
            typical = np.asarray(self.passage.typical)
            elapsed = tails.quantile(self._after, p.ravel(), typical, np)
        return (delay + elapsed.reshape(p.shape))[()]

    def mean(self) -> float:
        with np.errstate(all="ignore"):
            return float(mean_life(self.passage, self.log_tails, self.quantile, np))
