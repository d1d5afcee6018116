"""A progress bar on standard error, which appears only when a job turns out to be long."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from rich.console import Console

T = TypeVar("T")

PATIENCE = 2.0  # seconds
_shown = threading.Lock()  # there is one standard error, so the first long job has it


@functools.cache
def console() -> Console:
    """One for all that moves on standard error, so that a bar and a status line can share it."""
    return Console(stderr=True)


@contextlib.contextmanager
def progress_bar(
    title: str, total: int, noun: str | None = "fits"
) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each number of things just finished."""
    from rich import progress

    bar = progress.Progress(
        progress.TextColumn(title, markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("{task.fields[rate]}"),
        progress.TimeRemainingColumn(),
        console=console(),
        transient=True,
        redirect_stdout=False,
        disable=not (console().is_terminal or console().is_jupyter),
    )
    task, began = bar.add_task(title, total=total, rate=""), time.monotonic()
    lock, ending, is_over = threading.Lock(), contextlib.ExitStack(), False

    def advance(count: int) -> None:
        speed = noun and bar.tasks[0].speed
        bar.update(task, advance=count, rate=f"{speed:,.0f} {noun}/s" if speed else "")
        with lock:
            is_due = not (is_over or bar.disable) and time.monotonic() - began > PATIENCE
            if is_due and _shown.acquire(blocking=False):
                ending.callback(_shown.release)
                ending.enter_context(bar)

    try:
        yield advance
    finally:
        with lock, ending:
            is_over = True


def tracked(title: str, items: Sequence[T]) -> Iterator[T]:
    with progress_bar(title, len(items), None) as advance:
        for item in items:
            yield item
            advance(1)
