"""Posterior-predictive life: the average of a passage over draws of the parameters."""

import math
from dataclasses import dataclass

import jax
from jax import Array
from jax.scipy.special import logsumexp

from jaxdeg.core.parameters import Params
from jaxdeg.life.passage import Passage


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mixture(Passage):
    """Its `params` are draws, stacked along a first axis."""

    each: Passage

    @property
    def may_fail_at_start(self) -> bool:  # type: ignore[override]
        return self.each.may_fail_at_start

    @property
    def is_sampled(self) -> bool:
        return True

    def falls(self, params: Params, t: Array) -> tuple[Array, Array]:
        by_wear, sudden = jax.lax.map(lambda draw: self.each.falls(draw, t), params)
        return by_wear.mean(0), sudden.mean(0)

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        log_sf, log_cdf = jax.lax.map(lambda draw: self.each.elapsed_tails(draw, elapsed), params)
        count = math.log(len(log_sf))
        return logsumexp(log_sf, 0) - count, logsumexp(log_cdf, 0) - count
