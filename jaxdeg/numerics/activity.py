"""Word of each compilation, for whoever shows progress. It does not import JAX."""

import contextlib
from collections.abc import Callable, Iterator

# Each is called with True when a compilation begins, and with False when it ends.
listeners: list[Callable[[bool], None]] = []


@contextlib.contextmanager
def announced() -> Iterator[None]:
    for listener in listeners:
        listener(True)
    try:
        yield
    finally:
        for listener in listeners:
            listener(False)
