"""Small helpers for pytrees."""

import functools
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")


def select(condition: Array, chosen: T, otherwise: T) -> T:
    """`jnp.where` over two trees of one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def host_take(tree: T, index: Any) -> T:
    """Index the leading axis of every NumPy leaf."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def all_finite(tree: Any) -> Array:
    """Whether no leaf holds a NaN or an infinity."""
    flags = (jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))
    return functools.reduce(jnp.logical_and, flags)
