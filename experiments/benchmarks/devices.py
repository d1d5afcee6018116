"""Whether an accelerator gives the CPU's numbers, and how much sooner. It stops within 8 minutes.

With no accelerator both sides are the CPU, which tests only this script.
"""

import functools
import json
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import jaxdeg
from experiments.benchmarks import paths, stories
from experiments.benchmarks.cases import SWEEPS
from experiments.benchmarks.measure import Figures, seconds

_FITS = Path(__file__).parents[2] / "tests" / "reference" / "fits.json"
_FOR_FITS, _FOR_ALL = 150.0, 390.0  # seconds, after which nothing more is begun
_COMPARED = 256  # replicates


def _misses(row: dict[str, Any], folder: Path) -> bool:
    model = jaxdeg.model(row["model"], **({"clock": row["clock"]} if row["clock"] else {}))
    with warnings.catch_warnings(action="ignore"):
        fit = jaxdeg.fit(jaxdeg.read(folder / row["data"]), model)
    return not (fit.converged and abs(fit.loglik - row["loglik"]) < 1e-4)


def _timed(config: dict[str, Any], device: Any, count: int) -> tuple[float, Any]:
    """The milliseconds of a replicate once compiled, and the first ones."""
    import jax

    with jax.default_device(device):
        run = functools.partial(jaxdeg.sweep, config, replications=count)
        first = run().replicates()[:_COMPARED]
        return 1e3 * seconds(run) / count, first


def beside_the_cpu(folder: Path) -> Figures:
    import jax

    device, cpu, began = jax.local_devices()[0], jax.local_devices(backend="cpu")[0], time.time()
    rows = json.loads(_FITS.read_text(encoding="utf-8"))
    with jax.default_device(device):  # which one small fit would otherwise leave for the CPU
        missed = [_misses(row, folder) for row in rows if time.time() - began < _FOR_FITS]
    figures: Figures = {"fits": len(missed), "of": len(rows), "missed": sum(missed)}
    print(f"  reference fits on {device.device_kind}: {figures}", flush=True)
    design = {"units": 30, "inspections": 20}
    others = {"story": (stories.frail(), stories.TRUTH), "path": paths.BOOTSTRAPS["saturating"][:2]}
    configs = {name: x for name, (x, _) in SWEEPS.items()} | {
        name: {"model": model, "truth": truth, "design": design, "replications": 1024}
        for name, (model, truth) in others.items()
    }
    for name, config in configs.items():
        if time.time() - began > _FOR_ALL:
            print(f"  {name}: skipped, for want of time")
            continue
        count = config["replications"]
        own, found = _timed(config, device, count if device == cpu else min(8 * count, 2**17))
        base, wanted = _timed(config, cpu, count)
        gap = np.nanmax(np.abs(found["loglik"] - wanted["loglik"]))
        differ = int((found["status"] != wanted["status"]).sum())
        print(
            f"  {name}: {own:.3g} ms, against {base:.3g} on the CPU. Log-likelihoods differ by up "
            f"to {gap:.1g}, and {differ} statuses differ.",
            flush=True,
        )
        figures |= {f"{name} ×": base / own}
        figures["missed"] += differ + (not gap < 1e-5)
    return figures | {"s": time.time() - began}
