"""How many cores there are, and holding the process to fewer."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

_limits: list[int] = []  # those in force


def available_cores() -> int:
    """Those that this process may use."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([own, *_limits])


def _pin(cores: set[int]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread), cores)


@contextlib.contextmanager
def limited_to(count: int | None) -> Iterator[None]:
    """Hold the whole process to `count` cores, if that is given.

    XLA has threads of its own, so on Linux every thread is pinned. The cores are counted from the
    present one, so that processes side by side do not all take the first.
    """
    if count is None or count >= available_cores():
        yield
        return
    with contextlib.ExitStack() as undo:
        _limits.append(count)
        undo.callback(_limits.remove, count)
        if hasattr(os, "sched_setaffinity") and Path("/proc/self/task").is_dir():
            allowed = os.sched_getaffinity(0)
            now = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[36])
            undo.callback(_pin, allowed)
            _pin(set(sorted(allowed, key=lambda core: (core < now, core))[:count]))
        yield
