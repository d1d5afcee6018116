"""What every sampler is handed, and what it hands back."""

from collections.abc import Callable
from typing import NamedTuple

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


# (key, target, first point) -> the points after the warm-up, and whether each step diverged
Sampler = Callable[[Array, Target, Array], tuple[Array, Array]]
