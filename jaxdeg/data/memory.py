"""Summaries of a large data set, for a loop over its units that asks for them again and again."""

import copy
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

T = TypeVar("T")
F = TypeVar("F", bound=Callable)


def remembering(data: T) -> T:
    """A copy that keeps what `remembered` functions find in it. Leave those unchanged."""
    copied = copy.copy(data)
    vars(copied)["_remembered"] = {}
    return copied


def remembered(function: F) -> F:
    """For a function of a data set and of hashable arguments. Only calls by position are kept."""

    @functools.wraps(function)
    def recalled(*args: Any, **named: Any) -> Any:
        memory = next((x._remembered for x in args if hasattr(x, "_remembered")), None)
        if memory is None or named:
            return function(*args, **named)
        if (key := (function, args)) not in memory:
            memory[key] = function(*args)
        return memory[key]

    return cast(F, recalled)
