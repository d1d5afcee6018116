"""Many replicates of one job, on every core or accelerator."""

import itertools
import threading
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.data.errors import DataError, whole_number
from jaxdeg.numerics import compiling
from jaxdeg.numerics.cores import available_cores
from jaxdeg.numerics.iteration import filled
from jaxdeg.numerics.threads import streamed
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers import width as widths

_BATCHES = 32
_REMEMBERED = 64
_TABLE, _WIDE_TABLE = 2**12, 2**16  # tasks that a program is handed at once; on an accelerator


@dataclass(frozen=True)
class Job(ABC):
    """What is static in a replicate. With the shapes of the inputs, it decides the code."""

    @abstractmethod
    def __call__(self, inputs: Any, index: Any) -> Any:
        """One replicate, as a pytree of arrays."""

    @abstractmethod
    def cpu_width(self, inputs: Any) -> int: ...

    @property
    @abstractmethod
    def is_costly(self) -> bool:
        """As for a model."""

    @property
    def is_slow(self) -> bool:
        """Whether a single batch is enough for one call."""
        return self.is_costly

    @property
    def per_call(self) -> int:
        """The most batches in one call."""
        return 1 if self.is_slow else _BATCHES


@compiling.full(0, 1, 5)
def batches(job: Job, width: int, inputs: Any, first: Array, count: Array, room: int = 1) -> Any:
    """`count` batches, from replicate `first` on. The result has `room` for so many."""

    def batch(at: Array) -> Any:
        start = first + at * width
        if width == 1:
            return jax.tree.map(lambda x: x[None], job(inputs, start))
        return jax.vmap(lambda index: job(inputs, index))(start + jnp.arange(width))

    return filled(batch, count, room)


# The widths that accelerators settled on, each with the most that was then of use.
_found: OrderedDict[Any, tuple[int, int]] = OrderedDict()
_lock = threading.Lock()


class _Runner:
    def __init__(self, job: Job, inputs: Any, count: int, width: int | None) -> None:
        self.job = job
        self.devices = widths.devices()
        self.inputs = [jax.device_put(inputs, device) for device in self.devices or [None]]
        self.workers = len(self.devices) or available_cores()
        # An accelerator's batch is wide already, and all the room of a call is copied to the host.
        self.per_call = 1 if self.devices else job.per_call
        self.most = widths.holding(-(-count // self.workers))
        self.key = job, tuple(map(np.shape, jax.tree.leaves(inputs)))
        known, enough = _found.get(self.key, (0, 0))
        if width is not None:
            self.width = whole_number("width", width)
        elif not self.devices:
            self.width = job.cpu_width(inputs)
        else:  # idle lanes cost less than compiling again
            self.width = known if self.most <= enough else self._settle(self._by_memory())

    def _by_memory(self) -> int:
        return widths.by_memory(
            lambda width: batches.memory(self.job, width, self.inputs[0], 0, 1, 1),
            min(map(widths.free_memory, self.devices)),
            self.most,
        )

    def _settle(self, width: int) -> int:
        with _lock:
            _found[self.key] = width, self.most
            if len(_found) > _REMEMBERED:
                _found.popitem(last=False)
        return width

    def _call(self, turn: int, width: int, first: int, count: int) -> Any:
        inputs = self.inputs[turn % len(self.inputs)]
        found = batches(self.job, width, inputs, first, count, self.per_call)
        return jax.tree.map(
            lambda x: np.asarray(x)[:count].reshape(count * width, *x.shape[2:]), found
        )

    def _cover(self, start: int, stop: int, width: int) -> tuple[int, int]:
        """Where the batches begin, and how many. On a CPU a replicate keeps to one lane."""
        first = start if self.devices else start - start % width
        return first, -(-(stop - first) // width)

    def spans(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Those of the calls."""
        first, count = self._cover(start, stop, self.width)
        calls = -(-count // self.per_call)
        calls = min(-(-calls // self.workers) * self.workers, count)
        edges = first + self.width * (np.arange(calls + 1) * count // calls)
        return list(itertools.pairwise(np.clip(edges, start, stop).tolist()))

    def span(self, turn: int, start: int, stop: int) -> list:
        """These replicates, in parts. The width is halved whenever memory runs out."""
        parts = []
        while start < stop:
            width = self.width
            first, count = self._cover(start, stop, width)
            count = min(count, self.per_call)
            try:
                found = self._call(turn, width, first, count)
            except (RuntimeError, MemoryError) as error:
                if not widths.is_out_of_memory(error):
                    raise
                if width == 1:
                    raise DataError(
                        "Even one data set at a time does not fit in the device's memory. Use a "
                        "smaller design, or another device."
                    ) from error
                self.width = self._settle(min(self.width, width // 2))
                continue
            kept = slice(start - first, stop - first)
            parts.append(jax.tree.map(lambda x, kept=kept: x[kept], found))
            start = first + count * width
        return parts


def run(
    job: Job,
    inputs: Any,
    start: int,
    stop: int,
    width: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> Any:
    """Replicates `start` to `stop` - 1, as NumPy. `width` is how many run in lockstep."""
    runner, parts = _Runner(job, inputs, stop - start, width), []
    spans = runner.spans(start, stop)
    threads = min(runner.workers, len(spans))
    done = streamed(lambda call: runner.span(call[0], *call[1]), enumerate(spans), threads, True)
    for (first, end), found in zip(spans, done, strict=True):
        parts += found
        if progress is not None:
            progress(end - first)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


@dataclass(frozen=True)
class _FromTable(Job):
    job: Job

    def __call__(self, inputs: Any, index: Array) -> Any:
        return self.job(inputs[0], jax.tree.map(lambda column: column[index], inputs[1]))

    def cpu_width(self, inputs: Any) -> int:
        return self.job.cpu_width(inputs[0])

    @property
    def is_costly(self) -> bool:
        return self.job.is_costly


def run_tasks(job: Job, inputs: Any, tasks: Any, numbers: np.ndarray, width: int | None) -> Any:
    """`run`, where the job takes a row of `tasks` in place of an index. There must be at least one.

    A task's number settles its lane, so that its result does not depend on the others.
    """
    lanes = 1 if widths.devices() else width or job.cpu_width(inputs)
    lane = numbers % lanes
    order, turn = np.argsort(lane, kind="stable"), np.zeros_like(lane)
    turn[order] = np.arange(len(lane)) - np.searchsorted(lane[order], lane[order])
    places, size = (
        turn * lanes + lane,
        _WIDE_TABLE if widths.devices() else lanes * max(_TABLE // lanes, 1),
    )
    rows = np.zeros(places.max() + 1, int)  # a lane with nothing to do repeats the first task
    rows[places], parts = np.arange(len(lane)), []
    for first in range(0, len(rows), size):
        own = rows[first : first + size]
        table = host_take(tasks, np.resize(own, size))
        parts.append(run(_FromTable(job), (inputs, table), 0, len(own), width))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[places], *parts)
