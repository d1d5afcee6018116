"""One line on a terminal that says what a command is waiting for."""

import contextlib
import sys
from collections import Counter
from collections.abc import Iterator

from rich.live import Live
from rich.spinner import Spinner

from jaxdeg.numerics import activity
from jaxdeg.numerics.progress import console

_spinner = Spinner("line", "Working")
_line = Live(_spinner, console=console(), transient=True, redirect_stdout=False)


@contextlib.contextmanager
def cleared() -> Iterator[None]:
    """Take the line away while results are written."""
    was_shown = _line.is_started
    _line.stop()
    yield
    if was_shown:
        _line.start()


@contextlib.contextmanager
def ticking() -> Iterator[None]:
    """Show the line, if standard error is a terminal."""
    counts = Counter[bool]()

    def note(begins: bool) -> None:
        counts[begins] += 1
        compiling = f"Compiling for later runs too ({counts[False]} done)"
        _spinner.update(text=compiling if counts[True] > counts[False] else "Working")

    activity.listeners.append(note)
    try:
        with _line if sys.stderr.isatty() else contextlib.nullcontext():
            yield
    finally:
        activity.listeners.remove(note)
