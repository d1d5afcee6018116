"""Work that one program asks for several times, such as a model's declaration, is traced once.

The compiler would merge the copies too, but only after all had been traced and lowered.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
from jax.extend.core import get_opaque_trace_state

F = TypeVar("F", bound=Callable)

_known: contextvars.ContextVar[dict | None] = contextvars.ContextVar("known", default=None)


@contextlib.contextmanager
def while_tracing() -> Iterator[None]:
    """`shared` functions keep their results until this ends, unless JAX would call that a leak."""
    token = _known.set(None if jax.config.values["jax_check_tracer_leaks"] else {})
    try:
        yield
    finally:
        _known.reset(token)


def _own(found: Any) -> Any:
    """A caller may change a dictionary that it is given."""
    return found.copy() if isinstance(found, dict) else found


def shared(function: F) -> F:
    """For a pure function of hashable things and of arrays, which are known by their identity."""

    @functools.wraps(function)
    def recalled(*args: Any, **named: Any) -> Any:
        if (known := _known.get()) is None or named:
            return function(*args, **named)
        (leaves, tree), trace = jax.tree.flatten(args), get_opaque_trace_state()
        key = function, tree, *((id(x),) if hasattr(x, "dtype") else x for x in leaves)
        # A result holds only in the trace that made it. The leaves are kept to reserve their ids.
        for home, _, found in known.setdefault(key, []):
            if home == trace:
                return _own(found)
        known[key].append((trace, leaves, found := function(*args)))
        return _own(found)

    return cast(F, recalled)
