"""One line on a terminal that says what a command is waiting for."""

import contextlib
import sys
import time
from collections import Counter
from collections.abc import Iterator

from rich.live import Live
from rich.text import Text

from jaxdeg.numerics import activity
from jaxdeg.numerics.progress import console


class _Wait:
    def __init__(self) -> None:
        self.began, self.counts = time.monotonic(), Counter[bool]()

    def note(self, begins: bool) -> None:
        self.counts[begins] += 1

    def __rich__(self) -> Text:
        done, seconds = self.counts[False], time.monotonic() - self.began
        task = f"Compiling for later runs too ({done} done)"
        return Text(f"{task if self.counts[True] > done else 'Working'}: {seconds:.0f} s")


_line = Live(console=console(), transient=True, redirect_stdout=False)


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
    wait = _Wait()
    _line.update(wait)
    activity.listeners.append(wait.note)
    try:
        with _line if sys.stderr.isatty() else contextlib.nullcontext():
            yield
    finally:
        activity.listeners.remove(wait.note)
