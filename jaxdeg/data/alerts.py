"""Warnings as values. A call gathers its own, and the everyday verb issues each of them once.

Python's filters are shared by all threads, so they cannot keep one call's findings from another's.
"""

import contextlib
import functools
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from jaxdeg.numerics.calls import one_call

P = ParamSpec("P")
R = TypeVar("R")

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_listener: ContextVar[Callable[[Warning], Any] | None] = ContextVar("listener", default=None)


def _callers_level() -> int:
    """The `stacklevel`, for `issue`, of the first frame outside the package."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return level


def issue(*alerts: Warning) -> None:
    """Hand these to whoever listens in this call, or else to Python's warnings."""
    for alert in {(type(x), str(x)): x for x in alerts}.values():
        if listener := _listener.get():
            listener(alert)
        else:
            warnings.warn(alert, stacklevel=_callers_level())


@contextlib.contextmanager
def heard_by(listener: Callable[[Warning], Any]) -> Iterator[None]:
    """It holds for this call alone, and for the threads that `numerics.threads` starts for it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def gathered() -> Iterator[list[Warning]]:
    found: list[Warning] = []
    with heard_by(found.append):
        yield found


class _Overlap:
    """pandas swaps the list of filters hundreds of times in a verb. Two threads that do so at once
    can leave its copy in place, with more filters in it, so the last verb to end mends that."""

    def __init__(self) -> None:
        self.lock, self.running, self.filters = threading.Lock(), 0, warnings.filters

    def __enter__(self) -> None:
        with self.lock:
            self.filters = self.filters if self.running else warnings.filters
            self.running += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.running -= 1
            if not self.running and all(x in warnings.filters for x in self.filters):
                warnings.filters = self.filters


_overlap = _Overlap()


def issuing(verb: Callable[P, R]) -> Callable[P, R]:
    """For an everyday verb: what is found during it is issued once, when it ends."""

    @functools.wraps(verb)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            with gathered() as found, _overlap, one_call():
                return verb(*args, **kwargs)
        finally:
            issue(*found)

    return wrapped


@contextlib.contextmanager
def muted(message: str = "", module: str = "") -> Iterator[None]:
    """Ignore another library's `UserWarning`s that match these patterns.

    One filter goes in and the same one comes out, so overlapping calls cannot undo each other, as
    they do when `catch_warnings` puts back a whole list.
    """
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", re.compile(message), UserWarning, re.compile(module), 0))
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(entry)
