"""A progress bar on standard error, which appears only when a job turns out to be long."""

import contextlib
import time
from collections.abc import Callable, Iterator

PATIENCE = 2.0  # seconds


@contextlib.contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each number of fits just finished."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn(title, markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("{task.fields[rate]}"),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (console.is_terminal or console.is_jupyter),
    )
    task, began = bar.add_task(title, total=total, rate=""), time.monotonic()

    def advance(count: int) -> None:
        speed = bar.tasks[0].speed
        bar.update(task, advance=count, rate=f"{speed:,.0f} fits/s" if speed else "")
        if time.monotonic() - began > PATIENCE:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
