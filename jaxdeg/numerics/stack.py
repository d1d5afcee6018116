"""Room on the interpreter's stack for the deep calls of tracing and importing.

CPython keeps its frames in blocks of 16 kB. It asks the system for a block when a call overruns the
last one, and gives it back when that call returns. A first answer crossed such an edge 100,000
times. One very large frame gets a block of twice its size, and all deeper calls fit in the rest.
"""

from collections.abc import Callable
from typing import Any, TypeVar

R = TypeVar("R")


def with_room(function: Callable[..., R], *args: Any) -> R:
    return function(*args)


with_room.__code__ = with_room.__code__.replace(co_stacksize=2**16)
