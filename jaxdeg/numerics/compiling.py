"""`jax.jit` for the everyday layer: quick to compile, kept on disk, and bounded in memory."""

from __future__ import annotations

import contextlib
import functools
import gc
import hashlib
import inspect
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable

from jaxdeg.numerics import activity, sharing, store, threads, unbatching
from jaxdeg.numerics.calls import Call, one_call
from jaxdeg.numerics.describing import describe

SMALL = 20_000  # numbers in the largest argument, up to which compiling outweighs running

_WORTH_A_DEVICE = 500_000  # the same, from which one job is quicker on an accelerator
KEPT = 256  # programs in memory
_LEAST_KEPT = 8

# YNNPACK's fused sums split a loop, and in jaxlib 0.10 some are wrong on large arrays.
_BOTH = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# The newer emitters take up to three times as long to compile, and their code is no faster. Later
# versions refuse the flag.
if jax.__version_info__ < (0, 11):
    _BOTH["xla_cpu_use_fusion_emitters"] = False
_EFFORTS: dict[str, dict] = {
    "quick": _BOTH
    | {
        "xla_backend_optimization_level": 0,
        "xla_llvm_disable_expensive_passes": True,
        "xla_cpu_parallel_codegen_split_count": 1,
    },
    # Long jobs have a thread for each core already, so XLA's own would only get in their way. Sums
    # that are left whole are vectorised along with their terms.
    "full": _BOTH
    | {
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
        "xla_cpu_multi_thread_eigen": False,
    },
}


class Static:
    """A static argument that may say how much a program that loops over it is worth."""

    @property
    def is_costly(self) -> bool:
        """Whether it is a numerical integral: to be compiled with care, and asked sparingly."""
        return False


class _Ready(NamedTuple):
    run: Any
    results: Any  # their tree
    digest: str | None = None  # of the program's text, if it was found by that


class _Slot:
    """A place for one program, so that threads which want the same one compile it once."""

    def __init__(self, static: Any) -> None:
        self.lock = threading.Lock()
        self.ready: _Ready | None = None
        self.words, self.foreign = describe(static)


_slots: OrderedDict[Hashable, _Slot] = OrderedDict()  # the last used comes last
_lock = threading.Lock()
_tracing = jax.make_user_context(None)  # a part of the key of each of JAX's own memories of a trace
_distrusted = threading.Event()  # set once the package's own code may have been patched
also_cleared: list[Callable[[], None]] = []  # other memories of what a model does


_forked = threading.Event()  # set in the copy of a process that has run a program
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _forked.set() if _slots else None)


def _slot(key: tuple) -> _Slot:
    if _forked.is_set():
        raise RuntimeError(
            "This process was forked from one that had run JAX, and would hang. Make the pool with "
            'multiprocessing.get_context("spawn").'
        )
    with _lock:
        slot = _slots[key] = _slots.get(key) or _Slot(key[1:3])
        _slots.move_to_end(key)
        return slot


@contextlib.contextmanager
def afresh() -> Iterator[Call]:
    """For tracing a user's code: nothing that an earlier call traced is used again."""
    with one_call() as call, _tracing(call.number):
        yield call


def clear_caches() -> None:
    """Forget all compiled code in this process, JAX's included, and trace everything afresh.

    It frees memory, and takes in any patch to jaxdeg itself. A change to your own model needs no
    such step. Code on disk is still used wherever a fresh trace comes out the same.
    """
    _distrusted.set()
    with _lock:
        _slots.clear()
    for clear in (jax.clear_caches, *also_cleared):
        clear()


def _device() -> Any:
    """The one that work goes to by default."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    is_named = chosen is None or isinstance(chosen, str)
    return jax.local_devices(backend=chosen)[0] if is_named else chosen


def _host() -> Any:
    """The CPU, if work would otherwise go to an accelerator that the user has not named."""
    if jax.config.jax_default_device or jax.default_backend() == "cpu":  # type: ignore[attr-defined]
        return None
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return None


def _placed(leaves: list) -> contextlib.AbstractContextManager:
    """One small job runs on the CPU. Batches, which put their inputs on a device, stay there."""
    if (host := _host()) is None or any(
        np.size(x) >= _WORTH_A_DEVICE or (isinstance(x, jax.Array) and x.committed) for x in leaves
    ):
        return contextlib.nullcontext()
    return jax.default_device(host)


def _share_of_maps() -> float:
    """A program holds up to a few thousand memory maps, and Linux allows a process 65,530."""
    try:
        most = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / most
    except (OSError, ValueError):
        return 0.0


def _make_room() -> None:
    """Let go of the programs that have gone unused the longest."""
    with _lock:
        while len(_slots) > KEPT:
            _slots.popitem(last=False)
        while len(_slots) > _LEAST_KEPT and _share_of_maps() > 0.5:
            for _ in range(len(_slots) // 4):
                _slots.popitem(last=False)
            gc.collect()


def options(effort: str) -> dict[str, Any]:
    """Those that this version of the compiler accepts."""
    return _accepted(effort) if _device().platform == "cpu" else {}


@functools.cache
def _accepted(effort: str) -> dict[str, Any]:
    probe, accepted = jax.jit(lambda: ()).lower(), {}
    for name, value in _EFFORTS[effort].items():
        with contextlib.suppress(RuntimeError, ValueError):
            probe.compile({name: value})  # type: ignore[dict-item]
            accepted[name] = value
    return accepted


@functools.cache
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it, which a loaded program never does."""
    jax.jit(jnp.linalg.eigh).lower(np.eye(2, dtype=np.float32))


def _entry(name: str, effort: str, *description: Any) -> Any:
    """None where the user has turned JAX's own cache on, or all caches off."""
    config = jax.config.values
    if config["jax_compilation_cache_dir"] or not config["jax_enable_compilation_cache"]:
        return None
    device = _device()
    machine = device.client.device_count(), device.device_kind, device.client.platform_version
    # Not `options`, which compiles a probe for each of them: loading must compile nothing.
    overridden = _EFFORTS[effort] if device.platform == "cpu" else {}
    flags = os.environ.get("XLA_FLAGS", "").split()
    flags = [x for x in flags if x.lstrip("-").partition("=")[0] not in overridden]
    return store.entry(name, repr([effort, *description, machine, flags]))


def _load(path: Any) -> _Ready | None:
    if (found := store.load(path)) is None:
        return None
    try:
        (code, takes, gives), places, results = found
        if b"lapack" in code:
            _link_lapack()
        devices = [x for kind, at in places for x in jax.devices(kind) if x.id == at]
        run = serialize_executable.deserialize_and_load(
            code, takes, gives, devices[0].client, devices
        )
    except Exception:  # whatever the reason, it can be compiled again
        return None
    return _Ready(run, results)


def _save(path: Any, run: Any, results: Any) -> None:
    if path is not None:
        with contextlib.suppress(Exception):  # not every program can be saved
            places = [(x.platform, x.id) for x in run.runtime_executable().local_devices()]
            store.save(path, (serialize_executable.serialize(run), places, results))


def _lowered(function: Callable, leaves: list, is_foreign: bool) -> Any:
    traced = jax.jit(function).trace(*leaves)
    lowered = traced.lower()
    if is_foreign and unbatching.MAY_HANG and "lapack" in lowered.as_text():
        return jax.jit(unbatching.unbatched(traced.jaxpr)).lower(*leaves)
    return lowered


def _kind(leaf: Any) -> tuple:
    is_placed = isinstance(leaf, jax.Array) and leaf.committed
    return leaf.shape, leaf.dtype, leaf.sharding if is_placed else None


class Program:
    """A function that is compiled for each value of its static arguments and shape of the others.

    Under a caller's `jit`, `vmap` or `grad` it is an ordinary jitted function.
    """

    def __init__(
        self, function: Callable, static: tuple[int, ...], effort: str, loops: bool = True
    ) -> None:
        functools.update_wrapper(self, function)
        self._loops = loops
        self._function, self._static, self._effort = function, static, effort
        self._jitted = jax.jit(function, static_argnums=static)
        self._defaults = [p.default for p in inspect.signature(function).parameters.values()]
        self.built = 0  # how many programs were compiled or loaded

    def _completed(self, args: tuple) -> tuple:
        return args + tuple(
            x for x in self._defaults[len(args) :] if x is not inspect.Parameter.empty
        )

    def _flat(self, args: tuple) -> tuple[list, Any]:
        return jax.tree.flatten([x for at, x in enumerate(args) if at not in self._static])

    def __call__(self, *args: Any) -> Any:
        args = self._completed(args)
        leaves, tree = self._flat(args)
        is_debugged = any(
            getattr(jax.config, name) for name in ("jax_disable_jit", "jax_debug_nans")
        )
        if is_debugged or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            is_foreign = describe((tuple(args[at] for at in self._static), tree)).foreign
            with afresh() if is_foreign else contextlib.nullcontext():
                return self._jitted(*args)
        with _placed(leaves):
            ready, leaves = self._ready(args, leaves, tree)
            threads.stop_if_abandoned()
            return ready.results.unflatten(ready.run(*leaves))

    def memory(self, *args: Any) -> int:
        """The bytes that a call needs for its work and its results, by the compiler's analysis."""
        args = self._completed(args)
        found = self._ready(args, *self._flat(args))[0].run.memory_analysis()
        return found.temp_size_in_bytes + found.output_size_in_bytes if found else 0

    def _ready(self, args: tuple, leaves: list, tree: Any) -> tuple[_Ready, list]:
        leaves = [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf) for leaf in leaves]
        effort = self._effort if all(leaf.size <= SMALL for leaf in leaves) else "full"
        statics = tuple(args[at] for at in self._static)
        if self._loops and any(isinstance(x, Static) and x.is_costly for x in statics):
            effort = "full"
        settings = jax.config.values | {"jax_traceback_in_locations_limit": None}  # changes no code
        form = (*map(_kind, leaves), *settings.values())
        slot = _slot(key := (self, statics, tree, form))
        with slot.lock, afresh() if slot.foreign else contextlib.nullcontext() as call:
            ready = slot.ready if call is None else call.traced.get(key)
            if ready is None:
                threads.stop_if_abandoned()
                _make_room()
                ready = self._build(statics, tree, leaves, effort, form, slot)
                self.built += slot.ready is None or ready.run is not slot.ready.run
                slot.ready = ready
                if call is not None:
                    call.traced[key] = ready
            return ready, leaves

    def _build(
        self, statics: tuple, tree: Any, leaves: list, effort: str, form: tuple, slot: _Slot
    ) -> _Ready:
        words, digest = slot.words, None
        name, home = self._function.__name__.lstrip("_"), self._function.__module__

        def by_words() -> Any:
            is_known = words and not _distrusted.is_set()
            return _entry(name, effort, home, words, form) if is_known else None

        if (ready := _load(by_words())) and store.is_as_imported():
            return ready
        shapes = []

        def flat(*leaves: Any) -> list:  # a new function, so that JAX keeps nothing of it
            args = tree.unflatten(leaves)
            for at, value in zip(self._static, statics, strict=True):
                args.insert(at, value)
            with sharing.while_tracing():
                results, shape = jax.tree.flatten(self._function(*args))
            shapes.append(shape)
            return results

        flat.__name__ = name
        with activity.announced():
            with threads.in_turn():
                lowered = _lowered(flat, leaves, bool(slot.foreign))
                # In turn too, since each file that it looks at gives the GIL away. The words are
                # taken again, as tracing imports libraries.
                path = described = by_words() if store.is_as_imported() else None
            # What cannot be described is always traced afresh, and found by what that gave.
            if path is None and "callback" not in (text := lowered.as_text()):
                digest = hashlib.sha256(text.encode()).hexdigest()
                path = _entry(name, effort, digest, form)
                is_same = slot.ready is not None and slot.ready.digest == digest
                if ready := slot.ready if is_same else _load(path):
                    return _Ready(ready.run, shapes[0], digest)
            run = threads.interruptibly(functools.partial(lowered.compile, options(effort)))
            _save(path, run, described and shapes[0])
        return _Ready(run, shapes[0], digest)


def once(*static: int) -> Callable[[Callable], Program]:
    """For a job that never loops over a likelihood: compiled cheaply, unless its arguments are
    large."""
    return lambda function: Program(function, static, "quick", loops=False)


def quick(*static: int) -> Callable[[Callable], Program]:
    """For one small job: compiled cheaply, unless its arguments are large or its model `is_costly`.

    It takes no keywords.
    """
    return lambda function: Program(function, static, "quick")


def full(*static: int) -> Callable[[Callable], Program]:
    """For batches, chains and other long jobs, which repay the compiler's best."""
    return lambda function: Program(function, static, "full")
