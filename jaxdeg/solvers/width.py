"""How many data sets to fit in lockstep, on the device that will run them."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxdeg.contract.model import Model
from jaxdeg.core.objective import takes_differences
from jaxdeg.core.readings import Readings

_PROBE, _MOST = 64, 2**16  # the width whose needs are scaled up, and the widest
_SHARE = 0.5  # of an accelerator's free memory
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


def device_name() -> str:
    """Such as "cpu", or "2 × NVIDIA H100"."""
    kinds = Counter(device.device_kind for device in devices())
    return ", ".join(f"{n} × {kind}" if n > 1 else kind for kind, n in kinds.items()) or "cpu"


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


def by_memory(needs: Callable[[int], int], room: int, most: int) -> int:
    """The widest batch, up to `most`, that takes half of `room` bytes or less.

    `needs` compiles a batch of some width and gives its bytes.
    """
    most, room = min(_MOST, most), int(_SHARE * room)
    width = min(_PROBE, most)
    width = min(most, holding(width * room // max(needs(width), 1) + 1) // 2 or 1)
    while width > 1 and (size := needs(width)) > room:
        width //= min(holding(-(-size // room)), width)
    return width
