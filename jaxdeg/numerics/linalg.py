"""Linear algebra on many small arrays."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def running_total(steps: Array) -> Array:
    """The cumulative sum along the last axis, with a 0 in front."""
    size = steps.shape[-1]
    if size <= 64:  # a small product is several times faster than XLA's scan
        return steps @ np.triu(np.ones((size, size + 1)), 1)
    return jnp.cumulative_sum(steps, axis=-1, include_initial=True)
