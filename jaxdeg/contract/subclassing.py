"""What is done to the methods of a model's class, when that class is defined."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxdeg.numerics.precision import require_float64

# The pure methods, and where `params` is among their arguments.
PURE = {"log_likelihood": 1, "unit_log_likelihoods": 1, "simulate": 2, "e_step": 1, "m_step": 1}
_LIKELIHOODS = {"log_likelihood", "unit_log_likelihoods"}
_FROM_LIKELIHOOD = (
    "log_likelihood",
    "unit_log_likelihoods",
    "objective_on",
    "objective_under",
    "e_step",
    "m_step",
    "rate_scaled_m_step",
    "expected_log_likelihood",
    "expected_across",
    "is_conjugate",
    "conjugate_update",
    "first_readings",
    "first_log_likelihoods",
    "restrictions",
    "behind_gauge",
)


def guarded(method: Callable, position: int, adapted: Callable) -> Callable:
    """Insist on float64, suit the model to the readings, and take parameters typed as lists or
    whole numbers."""

    @functools.wraps(method)
    def checked(*args: Any, **kwargs: Any) -> Any:
        require_float64()
        if (model := adapted(*args, *kwargs.values())) is not args[0]:
            return getattr(model, method.__name__)(*args[1:], **kwargs)
        if position < len(args):
            params = {name: jnp.asarray(value, float) for name, value in args[position].items()}
            args = (*args[:position], params, *args[position + 1 :])
        return method(*args, **kwargs)

    return checked


def owner(kind: type, name: str) -> type:
    """The class from which `kind` has a member."""
    return next(each for each in kind.__mro__ if name in vars(each))


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "jaxdeg"


def outdated(kind: type, root: type) -> frozenset[str]:
    """Where a user's class writes its own likelihood over a preset's: the members that it would
    inherit, and that were worked out from the preset's."""
    writers = [x for x in kind.__mro__ if x is not root and vars(x).keys() & _LIKELIHOODS]
    if not writers or _is_ours(writers[0]) or not any(map(_is_ours, writers)):
        return frozenset()
    return frozenset(name for name in _FROM_LIKELIHOOD if _is_ours(owner(kind, name)))
