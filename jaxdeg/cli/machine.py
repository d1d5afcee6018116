"""The settings that the command line makes for its own process, before JAX starts."""

import contextlib
import os
import sys
import warnings
from pathlib import Path

from jaxdeg.data.errors import whole_number

CACHE_BYTES = 256 * 2**20


def keep_compiled_code() -> None:
    """A size-bounded cache in $JAXDEG_CACHE, or the user's cache folder. Empty turns it off."""
    if "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):  # no cache is only slower
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxdeg"
        if folder := os.environ.get("JAXDEG_CACHE", str(usual)):
            Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
            os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(CACHE_BYTES))
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
            warnings.filterwarnings(
                "ignore", "Error (reading|writing) persistent compilation cache"
            )


def use_cores(cores: int | None) -> None:
    """Make each core a JAX device."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if cores is not None:
        os.environ["JAX_NUM_CPU_DEVICES"] = str(whole_number("--cores", cores))
    elif "jax" not in sys.modules:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(available or 1))
