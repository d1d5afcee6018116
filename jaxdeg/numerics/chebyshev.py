"""Polynomial interpolation at Chebyshev's nodes."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev


def nodes(count: int) -> np.ndarray:
    """Those of the first kind, rising inside (-1, 1)."""
    return chebyshev.chebpts1(count)


@functools.cache
def _to_coefficients(count: int) -> np.ndarray:
    return np.linalg.inv(chebyshev.chebvander(nodes(count), count - 1))


def interpolate(values: Array, x: Array) -> Array:
    """The polynomial through `values` at the nodes, at any array of points.

    Clenshaw's recurrence runs over the even and the odd terms apart, which halves its length.
    """
    terms, twice = jnp.unstack(_to_coefficients(len(values)) @ values), 4 * x * x - 2

    def clenshaw(terms: tuple[Array, ...]) -> tuple[Array, Array]:
        near, far = terms[-1], jnp.zeros(())
        for term in terms[-2::-1]:
            near, far = term - far + twice * near, near
        return near, far

    even, odd = clenshaw(terms[::2]), clenshaw(terms[1::2])
    return even[0] - twice / 2 * even[1] + x * (odd[0] - odd[1])
