"""Work side by side. Compiling and compiled code both release the GIL."""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxdeg.numerics.cores import available_cores
from jaxdeg.numerics.precision import in_float64

T = TypeVar("T")
R = TypeVar("R")


def streamed(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """`map` in float64 and on the caller's device, working only a little ahead of the caller."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    @in_float64
    def work(item: T) -> R:
        with jax.default_device(device):
            return function(item)

    if threads < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        begun = (pool.submit(work, item) for item in items)
        waiting = collections.deque(itertools.islice(begun, 4 * threads))
        while waiting:
            found = waiting.popleft().result()
            waiting.extend(itertools.islice(begun, 1))
            yield found
    finally:
        pool.shutdown(cancel_futures=True)


def in_threads(function: Callable[[T], R], items: Iterable[T], spare: int = 0) -> list[R]:
    """`map` on a thread per core, and `spare` more."""
    items = list(items)
    return list(streamed(function, items, min(available_cores() + spare, len(items))))
