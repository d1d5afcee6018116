"""The settings that the command line makes for its own process, before JAX starts."""

import os
import sys

from jaxdeg.data.errors import whole_number


def use_cores(cores: int | None) -> None:
    """Make each core a JAX device."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if cores is not None:
        os.environ["JAX_NUM_CPU_DEVICES"] = str(whole_number("--cores", cores))
    elif "jax" not in sys.modules:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(available or 1))
