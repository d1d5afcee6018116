"""Small helpers for pytrees."""

import functools
from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

T = TypeVar("T")


def select(condition: Array, chosen: T, otherwise: T) -> T:
    """`jnp.where` over two trees of one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def host_take(tree: T, index: Any) -> T:
    """Index every leaf alike."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def all_finite(tree: Any) -> Array:
    """Whether no leaf holds a NaN or an infinity."""
    flags = (jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))
    return functools.reduce(jnp.logical_and, flags)


def host_stack(trees: Iterable[T]) -> T:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def packed(tree: Any, xp: Any = jnp) -> Any:
    """As one vector of floats, since every array that crosses to or from the host costs time."""
    return xp.concatenate([xp.asarray(leaf, float).ravel() for leaf in jax.tree.leaves(tree)])


def unpacked(vector: Any, like: T) -> T:
    """The inverse of `packed`, for a tree of NumPy arrays that has the shapes and types."""
    (leaves, tree), at, parts = jax.tree.flatten(like), 0, []
    for leaf in leaves:
        parts.append(vector[at : at + leaf.size].reshape(leaf.shape).astype(leaf.dtype))
        at += leaf.size
    return jax.tree.unflatten(tree, parts)
