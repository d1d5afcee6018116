"""One line on a terminal that says what a command is waiting for."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from jaxdeg.numerics import activity

_ERASE = "\r" + " " * 60 + "\r"
_lock = threading.RLock()
_shown: list = []  # the stream, while a line is on it


@contextlib.contextmanager
def cleared() -> Iterator[None]:
    """Take the line away while something else is written."""
    with _lock:
        if _shown:
            print(_ERASE, end="", file=_shown.pop(), flush=True)
        yield


class _Ticker(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.stream, self.ended = sys.stderr, threading.Event()
        self.began, self.running, self.done = time.monotonic(), 0, 0

    def note(self, begins: bool) -> None:
        with cleared():
            self.running += 1 if begins else -1
            self.done += not begins
            self.show()

    def show(self) -> None:
        if self.stream is sys.stderr:  # else a progress bar has the line
            text = f"Compiling for later runs too ({self.done} done)" if self.running else "Working"
            seconds = time.monotonic() - self.began
            print(f"{text}: {seconds:.0f} s", end="\r", file=self.stream, flush=True)
            _shown.append(self.stream)

    def run(self) -> None:
        while not self.ended.wait(0.25):
            with cleared():
                self.show()


@contextlib.contextmanager
def ticking() -> Iterator[None]:
    """Show the line, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    ticker = _Ticker()
    activity.listeners.append(ticker.note)
    ticker.start()
    try:
        yield
    finally:
        ticker.ended.set()
        ticker.join()
        with cleared():
            activity.listeners.remove(ticker.note)
