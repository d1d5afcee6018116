"""How many cores a call may use."""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

_limit: ContextVar[int | None] = ContextVar("cores", default=None)


def available_cores() -> int:
    """Within the process's affinity, a container's quota and this call's limit."""
    import loky

    own = loky.cpu_count()
    return min(own, _limit.get() or own)


@contextlib.contextmanager
def limited_to(count: int | None) -> Iterator[None]:
    """Give this call at most `count` threads of work. Other calls keep theirs."""
    token = _limit.set(min(count, available_cores()) if count else _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def share_of(threads: int) -> int | None:
    """The limit for each of several threads, if their caller has one."""
    return (limit := _limit.get()) and max(limit // threads, 1)


def pin_process(count: int) -> None:
    """On Linux, hold every thread to `count` cores for good, the compiler's included.

    They are counted from the present one, so that processes side by side do not all take the first.
    """
    if hasattr(os, "sched_setaffinity") and Path("/proc/self/task").is_dir():
        now = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[36])
        cores = sorted(os.sched_getaffinity(0), key=lambda core: (core < now, core))[:count]
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)
