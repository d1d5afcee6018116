"""The law of a reading's error, in units of `noise_sd`: normal, or Student's t."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxdeg.numerics import normal
from jaxdeg.numerics.logs import log, log_of_product


@dataclass(frozen=True)
class Normal:
    def log_density(self, x: Array) -> Array:
        return normal.log_density(x)

    def gains(self, x: Array, along: Array, lifts: Array) -> Array:
        """What the log-density of all the x gains when `along`, times each of `lifts`, is taken
        from them. All three have a last axis."""
        pull, weight = ((each * along).sum(-1, keepdims=True) for each in (x, along))
        return lifts * (pull - weight * lifts / 2)

    def log_between(self, low: Array, high: Array) -> Array:
        return normal.log_between(low, high)

    def weight(self, x: Array) -> Array:
        """Minus the slope of the log-density, over x."""
        return jnp.ones_like(x)

    def bends(self, x: Array) -> list[Array]:
        """Minus its curvature: in a form that is always positive and right on average, and then
        exactly, if that differs."""
        return [self.weight(x)]

    def from_normal(self, z: Array) -> Array:
        """The error with the same rank as a standard normal one."""
        return z

    def to_normal(self, x: Array) -> Array:
        return x


def _below(x: Array) -> Array:
    """The distribution function (1 + c)²(2 - c)/4, with c = x/√(4 + x²), exact far below 0."""
    c = x / jnp.sqrt(4 + x**2)
    near = jnp.where(x < 0, 4 / (4 + x**2) / (1 + jnp.abs(c)), 1 + c)
    return near**2 * (2 - c) / 4


@dataclass(frozen=True)
class Student(Normal):
    """With 4 degrees of freedom, as Lange, Little and Taylor (1989) advise. All is closed."""

    def log_density(self, x: Array) -> Array:
        return np.log(3 / 8) - 2.5 * log(1 + jnp.minimum(x**2 / 4, 1e300))

    def gains(self, x: Array, along: Array, lifts: Array) -> Array:
        """By ratios of 4 + x², whose product is moderate for lifts of a few standard errors."""
        share, lift = (1 / (4 + x**2))[..., None, :], lifts[..., None] * along[..., None, :]
        return -2.5 * log_of_product(1 + lift * (lift - 2 * x[..., None, :]) * share)

    def log_between(self, low: Array, high: Array) -> Array:
        flip = jnp.where(low + high > 0, -1.0, 1.0)
        return jnp.log(jnp.maximum(flip * (_below(flip * high) - _below(flip * low)), 1e-300))

    def weight(self, x: Array) -> Array:
        return 5 / (4 + x**2)

    def bends(self, x: Array) -> list[Array]:
        weight = self.weight(x)
        return [5 / 7 * weight, weight * (1.6 * weight - 1)]

    def from_normal(self, z: Array) -> Array:
        root = jnp.sqrt(4 * ndtr(z) * ndtr(-z))
        return (
            2
            * jnp.sign(z)
            * jnp.sqrt(jnp.maximum(jnp.cos(jnp.arccos(root.clip(0, 1)) / 3) / root - 1, 0.0))
        )

    def to_normal(self, x: Array) -> Array:
        return -jnp.sign(x) * ndtri(_below(-jnp.abs(x)))
