"""Chunks on a Dask cluster. Only the caller writes, so the workers need no shared disk."""

import contextlib
import itertools
import logging
import queue
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import pandas as pd

from jaxdeg.data.errors import DataError
from jaxdeg.sweeps.chunks import Capacity, Task, remote_capacity, remote_table
from jaxdeg.sweeps.grid import Study

_POLL = 30
_PATIENCE = 600  # seconds to wait for a worker when there is none


@contextlib.contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client, or None. One of our own does not log the errors that are explained here."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise DataError("A scheduler needs Dask: install jaxdeg with its cluster extra.") from error
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(
            f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check that it is running."
        ) from error
    log = logging.getLogger("distributed.client")
    log.addFilter(_has_no_traceback)
    try:
        with client:
            yield client
    finally:
        log.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


def _next(client: Any, ended: queue.SimpleQueue) -> Any:
    """The next task to end, however long it takes within a day, as long as there is a worker."""
    for _ in range(24 * 3600 // _POLL):
        with contextlib.suppress(queue.Empty):
            return ended.get(timeout=_POLL)
        client.wait_for_workers(1, timeout=_PATIENCE)
    raise TimeoutError("no chunk ended in a day")


def _result(client: Any, future: Any) -> Any:
    """It is still on its worker. If that dies, Dask waits for another to work it out again."""
    for _ in range(24 * 3600 // _POLL):
        with contextlib.suppress(TimeoutError):
            return future.result(timeout=_POLL)
        client.wait_for_workers(1, timeout=_PATIENCE)
    raise TimeoutError("no chunk came in a day")


def _lost(what: str, error: BaseException) -> DataError:
    return DataError(
        f"The cluster lost {what} ({type(error).__name__}). Finished chunks are kept in the "
        "folder given as out (--out). To resume, run the same sweep into it again, on a cluster "
        "that is running or on this machine."
    )


@contextlib.contextmanager
def _explained(client: Any) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise _lost("its workers", error) from error
    except Exception as error:  # a closed client fails in many ways
        if client.status != "running" or isinstance(error, CancelledError | CommClosedError):
            raise _lost("its scheduler", error) from error
        if isinstance(error, TimeoutError):
            raise _lost("its workers", error) from error
        raise


def workers(client: Any) -> tuple[Capacity, int]:
    """What a task has, which the caller may lack; and how many tasks run at once."""
    with _explained(client):
        future, ended = client.submit(remote_capacity, pure=False), queue.SimpleQueue[Any]()
        future.add_done_callback(ended.put)
        return _result(client, _next(client, ended)), max(sum(client.nthreads().values()), 1)


def tables(
    client: Any, study: Study, width: int | None, tasks: Sequence[Task]
) -> Iterator[tuple[Task, pd.DataFrame]]:
    """Each task's table as it ends. Dask runs a lost worker's tasks again elsewhere."""
    import cloudpickle

    given = cloudpickle.dumps(study.config), study.digests(), width
    waiting, ended = iter(tasks), queue.SimpleQueue[Any]()
    running: dict[Any, Task] = {}
    try:
        with _explained(client):
            for _ in tasks:
                room = 2 * sum(client.nthreads().values()) + 2 - len(running)
                for task in itertools.islice(waiting, max(room, 0)):
                    future = client.submit(remote_table, *given, task, pure=False)
                    running[future] = task
                    future.add_done_callback(ended.put)
                future = _next(client, ended)
                yield running.pop(future), _result(client, future)
    finally:
        with contextlib.suppress(Exception):  # there may be nobody left to tell
            if client.status == "running":
                client.cancel(list(running))
