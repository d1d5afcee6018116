"""The inverse Gaussian law, as the two-scale paper writes it."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.distributions.util import promote_shapes, validate_sample

from jaxdeg.life.crossing import rise_tails
from jaxdeg.numerics import sampling
from jaxdeg.numerics.normal import LOG_2PI


class RIG(dist.Distribution):
    """The reparameterised inverse Gaussian: mean clock/gamma and shape clock²."""

    arg_constraints: ClassVar[Any] = {"clock": constraints.positive, "gamma": constraints.positive}
    support = constraints.positive

    def __init__(
        self, clock: ArrayLike, gamma: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        self.clock, self.gamma = (jnp.asarray(x, float) for x in promote_shapes(clock, gamma))
        super().__init__(
            jnp.broadcast_shapes(self.clock.shape, self.gamma.shape), validate_args=validate_args
        )

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return sampling.inverse_gaussian(
            key, jnp.broadcast_to(self.clock, sample_shape + self.batch_shape), self.gamma
        )

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        misfit = (self.clock - self.gamma * value) ** 2 / value
        return jnp.log(self.clock) - (LOG_2PI + 3 * jnp.log(value) + misfit) / 2

    def log_tails(self, value: ArrayLike) -> tuple[Array, Array]:
        return rise_tails(self.gamma, jnp.zeros(()), self.clock, jnp.asarray(value, float))

    def cdf(self, value: ArrayLike) -> Array:
        return jnp.exp(self.log_tails(value)[0])

    @property
    def mean(self) -> Array:
        return self.clock / self.gamma

    @property
    def variance(self) -> Array:
        return self.clock / self.gamma**3
