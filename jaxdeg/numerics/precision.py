"""Float64: the everyday layer turns it on for itself, the functional layer insists on it."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxdeg.numerics.calls import one_call

P = ParamSpec("P")
R = TypeVar("R")


def require_float64() -> None:
    """Raise unless float64 is on; a scoped switch under a caller's jit would round inputs."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError(
            'jaxdeg needs float64: call jax.config.update("jax_enable_x64", True) first.'
        )


def in_float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` as an everyday call with float64 on, and restore the caller's setting."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True), one_call():
            return function(*args, **kwargs)

    return wrapped


def to_numpy(tree: Any) -> Any:
    """Copy a pytree to the host, with NumPy scalars in place of 0-d arrays."""
    return jax.tree.map(lambda leaf: np.array(leaf)[()], tree)
