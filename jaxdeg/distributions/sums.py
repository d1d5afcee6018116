"""The sum of two independent positive amounts."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from jaxdeg.data.errors import DataError
from jaxdeg.distributions import laws
from jaxdeg.numerics import panels

_STRETCH = 4.0  # of the log-odds of a share, which a small gamma shape spreads widely


class Sum(Distribution):
    """a + b, such as wear from time plus wear from usage.

    Its density is a Gauss–Legendre convolution over the share that is due to `a`. That is the
    two-scale paper's E-step, for any two laws.
    """

    arg_constraints: ClassVar[Any] = {}
    pytree_data_fields = ("a", "b")
    support = constraints.positive

    def __init__(
        self, a: Distribution, b: Distribution, *, validate_args: bool | None = None
    ) -> None:
        for part in (a, b):
            if part.event_shape or part.is_discrete or not laws.is_positive(part):
                raise DataError(
                    f"Sum takes two continuous laws of positive numbers, not a "
                    f"{type(part).__name__}."
                )
        self.a, self.b = a, b
        shape = jnp.broadcast_shapes(a.batch_shape, b.batch_shape)
        super().__init__(shape, validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        parts = zip((self.a, self.b), jax.random.split(key), strict=True)
        shape = sample_shape + self.batch_shape
        a, b = (laws.draw(law.expand(shape) if shape else law, own) for law, own in parts)
        return a + b

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        def logs(a: Distribution, b: Distribution, total: Array, z: Array) -> Array:
            odds = jnp.exp(jnp.clip(_STRETCH * z, -300.0, 300.0))
            rest = total / (1 + odds)
            slope = jnp.log(_STRETCH * odds / (1 + odds) * rest)
            return laws.log_density(a, odds * rest) + laws.log_density(b, rest) + slope

        given = self.a, self.b, jnp.asarray(value, float)
        held, shape = jax.lax.stop_gradient(given), jnp.shape(value)
        shape = jnp.broadcast_shapes(shape, self.batch_shape)
        z, weights = panels.nodes_of(panels.edges_about(lambda z: logs(*held, z), shape))
        return logsumexp(logs(*given, z) + weights, 0)

    def log_tails(self, value: ArrayLike) -> tuple[Array, Array]:
        """The mean over `a` of the tails of `b`, with panels that follow both."""
        total = jnp.asarray(value, float)
        shape = jnp.broadcast_shapes(total.shape, self.batch_shape)
        first, second = laws.Density(self.a, shape), laws.Density(self.b, shape)
        cuts = jax.lax.stop_gradient(total) - second.value(second.edges)
        values, logs = first.masses(jnp.concatenate([cuts, jnp.broadcast_to(total, (1, *shape))]))
        below, above = laws.tails(self.b, total - values)
        return logsumexp(logs + below, 0), logsumexp(logs + above, 0)

    def cdf(self, value: ArrayLike) -> Array:
        return jnp.exp(laws.tails(self, jnp.asarray(value))[0])

    @property
    def mean(self) -> Array:
        return self.a.mean + self.b.mean

    @property
    def variance(self) -> Array:
        return self.a.variance + self.b.variance
