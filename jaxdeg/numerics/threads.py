"""Work side by side. Compiling and compiled code both release the GIL.

Neither can be interrupted. So long work runs on other threads while the caller waits, and when the
caller gives up, they stop at their next call of a program.
"""

import collections
import contextlib
import contextvars
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from jaxdeg.numerics.cores import available_cores, limited_to, share_of
from jaxdeg.numerics.precision import in_float64

T = TypeVar("T")
R = TypeVar("R")

# An event for each caller above this thread, which is set when it wants nothing more.
_ended: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar(
    "ended", default=()
)
_turn, _PATIENCE = threading.RLock(), 10.0  # seconds


def stop_if_abandoned() -> None:
    if any(event.is_set() for event in _ended.get()):
        raise CancelledError


@contextlib.contextmanager
def in_turn() -> Iterator[None]:
    """For long work in Python. Threads that shared the GIL would all finish late; in turn, the
    first can compile while the second traces. It is only for speed, so no one waits for long."""
    is_held = _turn.acquire(timeout=_PATIENCE)
    try:
        yield
    finally:
        if is_held:
            _turn.release()


@contextlib.contextmanager
def pool_of(threads: int) -> Iterator[Callable[..., Future]]:
    """A `submit` that works in float64, on the caller's device and in its context. What is left at
    the end is abandoned."""
    device, ended = jax.config.jax_default_device, threading.Event()  # type: ignore[attr-defined]

    @in_float64
    def work(function: Callable[..., R], *args: Any) -> R:
        _ended.set((*_ended.get(), ended))
        with jax.default_device(device), limited_to(share_of(threads)):
            return function(*args)

    pool = ThreadPoolExecutor(threads, "jaxdeg")
    try:
        yield lambda *call: pool.submit(contextvars.copy_context().run, work, *call)
    finally:
        ended.set()
        pool.shutdown(wait=False, cancel_futures=True)


def streamed(
    function: Callable[[T], R], items: Iterable[T], threads: int, is_long: bool = False
) -> Iterator[R]:
    """`map` in such a pool, only a little ahead of the caller."""
    if threads < 2 and not (is_long and threading.current_thread() is threading.main_thread()):
        yield from map(in_float64(function), items)
        return
    with pool_of(threads) as submit:
        begun = (submit(function, item) for item in items)
        waiting = collections.deque(itertools.islice(begun, 4 * threads))
        while waiting:
            found = waiting.popleft().result()
            waiting.extend(itertools.islice(begun, 1))
            yield found


def in_threads(function: Callable[[T], R], items: Iterable[T], spare: int = 0) -> list[R]:
    """`map` on a thread per core; and `spare` more, unless the call is held to some number."""
    items, most = list(items), available_cores() + (0 if share_of(1) else spare)
    return list(streamed(function, items, min(most, len(items))))


def interruptibly(work: Callable[[], R]) -> R:
    """One long call, which Ctrl-C need not wait for."""
    is_wide = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def as_called(_: None) -> R:
        with jax.enable_x64(is_wide):
            return work()

    [found] = streamed(as_called, [None], 1, is_long=True)
    return found
