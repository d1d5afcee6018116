"""What every sampler is handed, and what it hands back."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from jaxdeg.bayes import modes
from jaxdeg.bayes.log_posterior import LogPosterior

MOST_DENSE = 40  # coordinates, for which a full mass matrix can be learnt in the warm-up


class Target(NamedTuple):
    """The posterior in whitened coordinates, and how long to run."""

    posterior: LogPosterior
    modes: modes.Modes
    warmup: int
    draws: int
    acceptance: float
    jumps: bool

    def log_density(self, x: Array) -> Array:
        return self.posterior(self.modes.unwhiten(x))

    def jump(self, key: Array, x: Array) -> Array:
        return modes.jump(key, x, self.log_density, self.modes)


class Chain(NamedTuple):
    """`step` takes a state and its number, and gives the next, its point and whether it diverged.

    The warm-up comes first. The shape of a state depends only on the number of coordinates.
    """

    first: Any
    step: Callable[[Any, Array], tuple[Any, Array, Array]]


Sampler = Callable[[Array, Target, Array], Chain]  # from a key and a first point
