"""Chunks on a Dask cluster. Only the caller writes, so the workers need no shared disk."""

import contextlib
import itertools
import queue
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from jaxdeg.data.errors import DataError
from jaxdeg.sweeps.chunks import remote_table

Task = tuple[int, int, int]  # the point, the first replicate, and the one after the last
_POLL = 30
_PATIENCE = 600  # seconds to wait for a worker when there is none


def _connect(scheduler: Any) -> Any:
    if not isinstance(scheduler, str):
        return contextlib.nullcontext(scheduler)
    try:
        from distributed import Client
    except ImportError as error:
        raise DataError("A scheduler needs Dask: install jaxdeg with its cluster extra.") from error
    try:
        return Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(
            f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check that it is running."
        ) from error


def _next(client: Any, ended: queue.SimpleQueue) -> Any:
    """The next task to end, however long it takes within a day, as long as there is a worker."""
    for _ in range(24 * 3600 // _POLL):
        with contextlib.suppress(queue.Empty):
            return ended.get(timeout=_POLL)
        client.wait_for_workers(1, timeout=_PATIENCE)
    raise TimeoutError("no chunk ended in a day")


def tables(
    scheduler: Any, config: str, tasks: Sequence[Task]
) -> Iterator[tuple[Task, pd.DataFrame]]:
    """Each task's table as it ends. Dask runs a lost worker's tasks again elsewhere."""
    with _connect(scheduler) as client:
        from distributed import KilledWorker

        waiting, ended = iter(tasks), queue.SimpleQueue[Any]()
        running: dict[Any, Task] = {}
        try:
            for _ in tasks:
                room = 2 * sum(client.nthreads().values()) + 2 - len(running)
                for task in itertools.islice(waiting, max(room, 0)):
                    future = client.submit(remote_table, config, *task, pure=False)
                    running[future] = task
                    future.add_done_callback(ended.put)
                future = _next(client, ended)
                yield running.pop(future), future.result()
        except (KilledWorker, TimeoutError) as error:
            raise DataError(
                f"The cluster lost its workers ({error}). Finished chunks are kept: run again to "
                "resume."
            ) from error
        finally:
            client.cancel(list(running))
