"""The static choices that tell the Wiener models apart."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.gaussian.clocks import SignalClocks
from jaxdeg.families.wiener import likelihood
from jaxdeg.numerics.linalg import outer, running_total


@dataclass(frozen=True)
class Variant:
    """The clocks, and the structure of the covariance between units."""

    clocks: SignalClocks
    covariance: str

    @property
    def has_levels(self) -> bool:
        """Whether the first readings are modelled, and not conditioned on."""
        return self.covariance not in ("rates", "none")

    def has_factors(self, arrays: Readings) -> bool:
        """With one signal, M4 is M0."""
        return self.covariance == "common" and arrays.value.shape[1] > 1

    def blocks(self, size: int) -> tuple[tuple[int, ...], ...]:
        """The groups of levels and rates that may be correlated."""
        levels, rates = tuple(range(size)), tuple(range(size, 2 * size))
        special = {
            "separate": (levels, rates),
            "rates": (rates,),
            "none": ((),),
            "per_signal": tuple(zip(levels, rates, strict=True)),
        }
        return special.get(self.covariance, (levels + rates,))

    def frame(self, params: Params, arrays: Readings) -> likelihood.Frame:
        return likelihood.frame(self.clocks(params, arrays.time), arrays, self.has_levels)

    def evidence(self, params: Params, arrays: Readings) -> tuple[likelihood.Frame, Array]:
        """All that the readings say of each unit's levels and rates: `ends`, and their frame."""
        return self.frame(params, arrays), likelihood.ends(arrays)

    def posterior(self, params: Params, arrays: Readings) -> tuple[Array, Array]:
        return likelihood.posterior(params, *self.evidence(params, arrays))

    def present(self, params: Params, unit: Readings) -> tuple[Array, Array]:
        """The mean and covariance of one unit's levels at its last readings, and its rates."""
        mean, cov = (x[0] for x in self.posterior(params, unit))
        was_read = unit.mask[0, :, 0]
        is_known = jnp.append(was_read, jnp.zeros_like(was_read))
        last = jnp.tile(unit.value[0, :, -1], 2)
        return jnp.where(is_known, last, mean), jnp.where(outer(~is_known, ~is_known), cov, 0.0)

    @property
    def knows_levels(self) -> bool:
        """Whether a reading is the level itself."""
        return True

    def diffusion(self, params: Params, length: Array) -> Array:
        """σ² as the formulas of life take it, in a test of about this `length`."""
        return jnp.asarray(params["sigma2"])

    def innovations(self, params: Params, arrays: Readings) -> Array:
        """Each reading, standardised given the unit's earlier readings of the same signal."""
        at, sigma2 = self.frame(params, arrays), params["sigma2"]
        level, rate = jnp.split(jnp.diag(params["cov"]), 2)
        both = jnp.diag(params["cov"], len(sigma2))
        off = arrays.value[..., 0] - params["mu_a"] - params["mu_b"] * at.first
        spread = level + at.first * (2 * both + at.first * rate + sigma2)
        link = both + at.first * rate
        gain = link / spread if self.has_levels else jnp.zeros_like(link)
        mean, variance = (params["mu_b"] + gain * off)[..., None], (rate - gain * link)[..., None]
        clock, rise = (
            running_total(at.steps)[..., :-1],
            arrays.value[..., :-1] - arrays.value[..., :1],
        )
        weight = variance / (sigma2[:, None] + variance * clock)
        misfit = jnp.diff(arrays.value) - at.steps * (mean + weight * (rise - mean * clock))
        later = misfit / jnp.sqrt(sigma2[:, None] * at.steps * (1 + weight * at.steps))
        return jnp.concatenate([(off / jnp.sqrt(spread))[..., None], later], -1)
