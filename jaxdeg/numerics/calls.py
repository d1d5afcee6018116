"""The extent of one everyday call. A user's code may change between two, but not within one."""

import contextlib
import itertools
from collections.abc import Hashable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple


class Call(NamedTuple):
    """`traced` has what was found from a user's code during it."""

    number: int
    traced: dict[Hashable, Any]


_numbers = itertools.count()
_present: ContextVar[Call | None] = ContextVar("call", default=None)


def new_call() -> Call:
    return Call(next(_numbers), {})


@contextlib.contextmanager
def one_call(resumed: Call | None = None) -> Iterator[Call]:
    """The call that is under way, on this thread or the one that began it; or else another."""
    token = _present.set(call := _present.get() or resumed or new_call())
    try:
        yield call
    finally:
        _present.reset(token)
