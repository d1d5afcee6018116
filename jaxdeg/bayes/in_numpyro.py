"""jaxdeg's parts inside a NumPyro model of one's own."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.distributions.util import promote_shapes, validate_sample

from jaxdeg.bayes.log_posterior import walk
from jaxdeg.bayes.sites import Site
from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.life.crossing import rise_tails
from jaxdeg.numerics import sampling
from jaxdeg.numerics.normal import LOG_2PI
from jaxdeg.numerics.precision import require_float64


def sample_params(model: Model, arrays: Readings, prefix: str = "") -> Params:
    """Draw the model's parameters from their default priors, as NumPyro sample sites."""
    require_float64()

    def value_at(site: Site, _: Params) -> Array:
        prior = site.default()
        return numpyro.sample(
            prefix + site.name,
            prior.expand(site.shape[: len(site.shape) - prior.event_dim]).to_event(),
        )

    return walk(model.parameters(arrays), value_at)


def observe(model: Model, params: Params, arrays: Readings, name: str = "readings") -> None:
    """Add the model's marginal likelihood to the enclosing NumPyro model."""
    numpyro.factor(name, model.log_likelihood(params, arrays))


class RIG(dist.Distribution):
    """The reparameterised inverse Gaussian: mean clock/gamma and shape clock².

    Its draws make a discrete choice, so they have no reparameterised gradient.
    """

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

    def cdf(self, value: ArrayLike) -> Array:
        return jnp.exp(
            rise_tails(self.gamma, jnp.zeros(()), self.clock, jnp.asarray(value, float))[0]
        )

    @property
    def mean(self) -> Array:
        return self.clock / self.gamma

    @property
    def variance(self) -> Array:
        return self.clock / self.gamma**3
