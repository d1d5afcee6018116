"""The settings that the command line makes for its own process, before JAX starts."""

import os
import sys

from jaxdeg.data.errors import whole_number
from jaxdeg.numerics.cores import available_cores


def use_cores(cores: int | None) -> None:
    """Make each core a JAX device."""
    if cores is not None:
        os.environ["JAX_NUM_CPU_DEVICES"] = str(whole_number("--cores", cores))
    elif "jax" not in sys.modules:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(available_cores()))
