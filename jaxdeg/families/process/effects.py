"""A story's random effects, as functions of a finite state and of coordinates z of order 1.

A continuous effect is x = T(m + Lz), where T maps the line onto its support, and m and L follow its
law. For the normal, lognormal and multivariate normal laws, z is exactly standard normal.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints, transforms

from jaxdeg.core.parameters import Params
from jaxdeg.data.errors import DataError
from jaxdeg.distributions import laws
from jaxdeg.families.process.story import Effects, Story
from jaxdeg.numerics import sampling
from jaxdeg.numerics.normal import log_density

MOST_DIMENSIONS, MOST_STATES = 3, 64
_NARROW = 3e-3  # below this spread on the line, a law's own density has lost its digits


class Frame(NamedTuple):
    """m, and the lower triangular L."""

    centre: Array
    root: Array


class _Normal:
    """A normal law, or its exponential."""

    def __init__(self, law: Distribution, shape: tuple[int, ...]) -> None:
        self.shape, self.is_log = shape, isinstance(law, dist.LogNormal)
        centre = jnp.broadcast_to(law.loc, shape).ravel().astype(float)
        if isinstance(law, dist.MultivariateNormal):
            self.frame = Frame(centre, law.scale_tril)
        else:
            self.frame = Frame(centre, jnp.diag(jnp.broadcast_to(law.scale, shape).ravel()))

    def value(self, z: Array) -> Array:
        y = (self.frame.centre + (self.frame.root * z).sum(1)).reshape(self.shape)
        return jnp.exp(y) if self.is_log else y

    def place(self, x: Array) -> Array:
        """The z of some values of a scalar effect."""
        return ((jnp.log(x) if self.is_log else x) - self.frame.centre[0]) / self.frame.root[0, 0]

    def log_prior(self, z: Array) -> Array:
        return log_density(z).sum()

    def draw(self, key: Array) -> Array:
        return self.value(jax.random.normal(key, self.frame.centre.shape))


class _Other:
    """Any other law. One that is very narrow is taken as normal, with the same two moments."""

    def __init__(self, law: Distribution, shape: tuple[int, ...]) -> None:
        def moment(name: str, usual: ArrayLike) -> Array:
            found = laws.stated(law, name)
            known = usual if found is None else jnp.where(jnp.isfinite(found), found, usual)
            return jnp.broadcast_to(known, shape)

        self.law, self.shape, self.to_support = law, shape, transforms.biject_to(law.support)
        is_real = law.support is constraints.real
        self.mean = moment("mean", getattr(law, "loc", 0.0) if is_real else self.to_support(0.0))
        self.centre, slope = jax.jvp(self.to_support.inv, (self.mean,), (jnp.ones(shape),))
        self.sd = jnp.sqrt(
            moment("variance", getattr(law, "scale", 1.0) ** 2 if is_real else slope**-2)
        )
        self.spread = self.sd * jnp.abs(slope)
        self.is_narrow = self.spread < (1e-12 * jnp.abs(self.mean) if is_real else _NARROW)
        self.frame = Frame(self.centre.ravel(), jnp.diag(self.spread.ravel()))

    def value(self, z: Array) -> Array:
        z = z.reshape(self.shape)
        wide = self.to_support(self.centre + self.spread * z)
        return jnp.where(self.is_narrow, self.mean + self.sd * z, wide)

    def place(self, x: Array) -> Array:
        return (self.to_support.inv(x) - self.centre) / self.spread

    def log_prior(self, z: Array) -> Array:
        z = z.reshape(self.shape)
        x = self.to_support(y := self.centre + self.spread * z)
        slope = self.to_support.log_abs_det_jacobian(y, x) + jnp.log(self.spread)
        return jnp.where(
            self.is_narrow, log_density(z), laws.log_density(self.law, x) + slope
        ).sum()

    def draw(self, key: Array) -> Array:
        wide = laws.draw(self.law.expand(self.shape) if self.shape else self.law, key)
        return jnp.where(self.is_narrow, self.value(jax.random.normal(key, self.shape)), wide)


def _laws_of(story: Story, params: Params) -> dict[str, Distribution]:
    # A spread of exactly 0 would be refused, or leave a density with no value.
    found = story.random_effects({name: x + (x == 0) * 1e-30 for name, x in params.items()})
    where = f"{story.name}.random_effects"
    if not isinstance(found, dict):
        raise DataError(f"{where} must return a dict of NumPyro distributions by name.")
    for name, law in found.items():
        if not isinstance(law, Distribution):
            raise DataError(f"{where} gives a {type(law).__name__} for {name}, not a distribution.")
        is_joint = laws.bare(law).event_shape and type(law) is not dist.MultivariateNormal
        if is_joint or (law.is_discrete and (law.shape() or not law.has_enumerate_support)):
            raise DataError(
                f"{where} gives {name} a {type(law).__name__} of shape {law.shape()}, which cannot "
                "be integrated. An effect is continuous, a MultivariateNormal, or one number from "
                "a finite set, as under Bernoulli or Categorical."
            )
    return found


class Population:
    """The law of the effects at some parameters. The effect named `last` has the last coordinate.

    Attributes:
        dimension: The number of continuous coordinates.
        states: The number of combinations of the finite effects.
    """

    def __init__(self, story: Story, params: Params, last: str | None = None) -> None:
        self.laws = _laws_of(story, params)
        self.finite = {name: law for name, law in self.laws.items() if law.is_discrete}
        self.values = {name: law.enumerate_support() for name, law in self.finite.items()}
        self.continuous: dict[str, _Normal | _Other] = {}
        for name in sorted((x for x in self.laws if x not in self.finite), key=lambda x: x == last):
            law = laws.bare(self.laws[name])
            is_normal = type(law) in (dist.Normal, dist.LogNormal, dist.MultivariateNormal)
            self.continuous[name] = (_Normal if is_normal else _Other)(law, self.laws[name].shape())
        self._sizes = [math.prod(x.shape) for x in self.continuous.values()]
        self.dimension, self.states = sum(self._sizes), math.prod(map(len, self.values.values()))
        if self.dimension > MOST_DIMENSIONS or self.states > MOST_STATES:
            raise DataError(
                f"{story.name}.random_effects has too many effects for quadrature: "
                f"{self.dimension} continuous dimensions and {self.states} finite states, where "
                f"{MOST_DIMENSIONS} and {MOST_STATES} are the most. Let several quantities share "
                "one effect, or write the likelihood as a jaxdeg.Model."
            )

    @property
    def frame(self) -> Frame:
        each = [x.frame for x in self.continuous.values()] or [Frame(jnp.zeros(0), jnp.eye(0))]
        return Frame(jnp.concatenate([x.centre for x in each]), block_diag(*(x.root for x in each)))

    def _parts(self, z: Array) -> dict[str, Array]:
        return dict(zip(self.continuous, jnp.split(z, np.cumsum(self._sizes)[:-1]), strict=False))

    def effects(self, z: Array, state: Array) -> Effects:
        found = {name: self.continuous[name].value(x) for name, x in self._parts(z).items()}
        for name, values in self.values.items():
            state, at = jnp.divmod(state, len(values))
            found[name] = values[at]
        return found

    def typical(self) -> Effects:
        return self.effects(jnp.zeros(self.dimension), jnp.int32(0))

    def log_prior(self, z: Array, state: Array) -> Array:
        effects = self.effects(z, state)
        terms = [self.continuous[name].log_prior(x) for name, x in self._parts(z).items()]
        terms += [law.log_prob(effects[name]) for name, law in self.finite.items()]
        return sum(terms, jnp.zeros(()))

    def draw(self, key: Array) -> Effects:
        """Of one new unit."""
        keys = dict(zip(self.laws, jax.random.split(key, max(len(self.laws), 1)), strict=False))
        found = {name: x.draw(keys[name]) for name, x in self.continuous.items()}
        for name, law in self.finite.items():
            # By way of floats, so that a slope in its chances is refused and not taken as 0.
            chances = sampling.without_slope(law.log_prob(self.values[name]), "an effect is finite")
            found[name] = self.values[name][jax.random.categorical(keys[name], chances)]
        return found
