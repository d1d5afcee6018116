"""How many data sets to fit in lockstep, on the device that will run them."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxdeg.contract.model import Model
from jaxdeg.core.objective import takes_differences
from jaxdeg.core.readings import Readings

_FIRST, _MOST, _GROWTH = 64, 2**16, 4  # widths that an accelerator tries
_SHARE = 0.5  # of its free memory
_WORTH = 1.25  # the gain in speed that a wider batch must bring
_LONG = 2.0  # seconds, for a batch that is wide enough whatever it might gain
_UNKNOWN_MEMORY = 2**32


def devices() -> list[Any]:
    """The accelerators to work on; none on a CPU."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    chosen = (
        jax.local_devices(backend=chosen)
        if isinstance(chosen, str)
        else ([chosen] if chosen else [])
    )
    return [device for device in chosen or jax.local_devices() if device.platform != "cpu"]


def free_memory(device: Any) -> int:
    stats = device.memory_stats() or {}
    return stats.get("bytes_limit", _UNKNOWN_MEMORY) - stats.get("bytes_in_use", 0)


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or any(
        words in str(error) for words in ("RESOURCE_EXHAUSTED", "Out of memory")
    )


def on_cpu(arrays: Readings, *models: Model) -> int:
    """A batch runs until its slowest member ends, so it is small. It follows from the design
    alone, which keeps results the same to the last bit."""
    is_costly = any(model.is_costly for model in models)
    is_small = arrays.value.size + sum(x.size for x in arrays.scales.values()) <= 768
    work = 512 if any(map(takes_differences, models)) else 16 if is_costly else 1
    readings = arrays.value.size * work  # in those of a formula
    return int(
        np.clip(
            2 ** (2**17 // readings).bit_length() // 2, 1, 32 if is_small and not is_costly else 16
        )
    )


def holding(count: int) -> int:
    """The least power of two that is `count` or more."""
    return 1 << (count - 1).bit_length()


def _seconds(run: Callable[[int], Any], width: int) -> float:
    began = time.perf_counter()
    run(width)
    return time.perf_counter() - began


def by_trial(needs: Callable[[int], int], run: Callable[[int], Any], room: int, most: int) -> int:
    """Widen a batch while it fits in `room` bytes, pays, and holds no more than `most`.

    `needs` compiles a batch of some width and gives its bytes, and `run` runs one.
    """
    width, most, room = min(_FIRST, most), min(_MOST, most), int(_SHARE * room)
    while width > 1 and (size := needs(width)) > room:
        width //= min(holding(-(-size // room)), width)
    best, speed = max(width // 2, 1), 0.0
    for _ in range(_MOST.bit_length()):
        try:
            if (size := needs(width)) > room:
                break
            fits = max(width * room // max(size, 1), 1)
            wider = min(_GROWTH * width, most, 1 << fits.bit_length() - 1)
            if wider <= width and not speed:
                return width
            taken = _seconds(run, width)
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
            break
        if width / taken < _WORTH * speed:
            break
        best, speed, width = width, width / taken, wider
        if wider <= best or taken > _LONG:
            break
    return best
