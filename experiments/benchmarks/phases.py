"""Run a jaxdeg command, then print where its time went: seconds, summed over its threads."""

import json
import threading
import time
from collections.abc import Callable
from typing import Any

from jaxdeg.cli.main import lighten, run

_spent: list[tuple[str, float]] = []
_inner = threading.local()


def _counted(function: Callable, phase: str) -> Callable:
    """Its time goes to `phase`, less that of any counted function inside it."""
    import jax

    def counted(*args: Any) -> Any:
        outer, _inner.seconds, began = getattr(_inner, "seconds", 0.0), 0.0, time.perf_counter()
        found = function(*args)
        leaves = jax.tree.leaves(found) if phase == "running s" else []
        is_traced = any(isinstance(x, jax.core.Tracer) for x in leaves)
        jax.block_until_ready([] if is_traced else leaves)
        taken = time.perf_counter() - began
        _spent.append(("tracing s" if is_traced else phase, taken - _inner.seconds))
        _inner.seconds = outer + taken
        return found

    return counted


if __name__ == "__main__":
    lighten()
    import jax

    from jaxdeg.numerics.compiling import Program

    phases = {
        "tracing s": (Program, "_ready"),
        "compiling s": (jax.stages.Lowered, "compile"),
        "running s": (Program, "__call__"),
    }
    for phase, (owner, name) in phases.items():
        setattr(owner, name, _counted(getattr(owner, name), phase))
    code = run()
    print(json.dumps({phase: sum(x for own, x in _spent if own == phase) for phase in phases}))
    raise SystemExit(code)
