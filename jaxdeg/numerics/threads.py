"""Work side by side. Compiling and compiled code both release the GIL."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from jaxdeg.numerics.cores import available_cores
from jaxdeg.numerics.precision import in_float64

T = TypeVar("T")
R = TypeVar("R")


def in_threads(function: Callable[[T], R], items: Iterable[T], spare: int = 0) -> list[R]:
    """`map` in float64, on a thread per core and `spare` more."""
    items, function = list(items), in_float64(function)
    count = min(available_cores() + spare, len(items), 8)
    if count < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(count)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
