"""Predictions of each unit's remaining life, scored against a simulated future.

A unit is met at its last reading up to some age. Its future is drawn from the true model, given its
readings so far. So that future takes no part in the fit, as a real one would not.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.analysis.fleet import alike
from jaxdeg.contract.model import Model
from jaxdeg.contract.states import lives_of
from jaxdeg.core.parameters import Params
from jaxdeg.data.dataset import Dataset
from jaxdeg.life import fleet
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers import replicates
from jaxdeg.sweeps.setting import Setting

PARTS = ("truth", "square", "covers", "length")


def label_of(age: float) -> str:
    return f"remaining({age:g})"


@dataclass(frozen=True)
class _Quantiles(replicates.Job):
    """A task is a unit's passage, its replicate's parameters, and some shares."""

    is_costly: bool = False

    def __call__(self, inputs: Any, task: Any) -> Array:
        passage, params, shares = task
        return jnp.asarray(passage.quantile(params, shares))

    def cpu_width(self, inputs: Any) -> int:
        return 1 if self.is_costly else 8


def together(each: list[Dataset]) -> Dataset:
    """Replicates of one design as one table, whose units are numbered in turn."""
    first, count = each[0], len(each[0].units)
    whole = first.take(np.tile(np.arange(len(first)), len(each)))
    columns = {x: np.concatenate([getattr(y, x) for y in each]) for x in ("time", "value", "sides")}
    sides = columns.pop("sides")
    return replace(
        whole,
        unit=whole.unit + count * np.repeat(np.arange(len(each)), len(first)),
        units=tuple(range(count * len(each))),
        usages={name: np.concatenate([x.usages[name] for x in each]) for name in first.usages},
        censored=sides if sides.any() else None,
        **columns,  # type: ignore[arg-type]
    )


def _quantiles(
    setting: Setting,
    model: Model,
    seen: Dataset,
    threshold: Any,
    params: Params,
    shares: np.ndarray,
    first: int,
) -> np.ndarray:
    """By unit, from `params` by replicate. A unit that is past the threshold has NaN."""
    found, count = np.full(shares.shape, np.nan), len(setting.template.units)
    is_fitted = np.isfinite(jax.tree.leaves(params)[0].reshape(len(shares) // count, -1)).all(1)
    for positions, readings in alike(seen, np.repeat(is_fitted, count)):
        own = fleet.unfailed(lives_of(model, setting.sample, threshold, readings, {}), positions)
        if size := len(own.units):
            passages = jax.tree.map(lambda x, n=size: np.broadcast_to(x, (n, *x.shape[1:])), own[1])
            tasks = passages, host_take(params, own.units // count), shares[own.units]
            job = _Quantiles(model.is_costly or own.passages.is_sampled)
            found[own.units] = replicates.run_tasks(job, (), tasks, first * count + own.units, None)
    return found


def columns(
    setting: Setting,
    data: Dataset,
    start: int,
    ages: list[float],
    thresholds: dict[str, Any],
    level: float,
    fits: dict[int, Params],
) -> dict[int, dict[str, np.ndarray]]:
    """For the estimates of some entries: by replicate, means over the units that are still running.

    `data` has the replicates from `start` on, `together`. Failed fits have NaN as their estimates.
    """
    count, found = len(setting.template.units), {which: dict[str, np.ndarray]() for which in fits}
    owner = np.arange(len(data.units)) // count
    keys = ([*setting.inputs.key, start + at, 1] for at in range(owner[-1] + 1))
    luck = np.concatenate([np.random.default_rng(key).random((count, 1)) for key in keys])
    band = np.tile(0.5 + level * np.array([-0.5, 0, 0.5]), (len(owner), 1))
    truth = {
        k: np.broadcast_to(x, (owner[-1] + 1, *x.shape)) for k, x in setting.inputs.truth.items()
    }
    for age in ages:
        seen = data.take(np.flatnonzero(data.time <= age))
        for suffix, limit in thresholds.items():
            true = _quantiles(setting, setting.program.truth, seen, limit, truth, luck, start)[:, 0]
            for which, params in fits.items():
                model, label = setting.program.fitters[which].model, label_of(age) + suffix
                lower, median, upper = _quantiles(
                    setting, model, seen, limit, params, band, start
                ).T
                with np.errstate(invalid="ignore"):
                    covers = (lower <= true) & (true <= upper)
                    each = median, true, (median - true) ** 2, covers, upper - lower
                table = pd.DataFrame(np.column_stack(each), columns=["", *PARTS])
                table[np.isnan(median) | ~(true > 0)] = np.nan
                table.loc[np.isinf(true), ["", "truth", "square"]] = np.nan  # it never fails
                for part, x in table.groupby(owner).mean().items():
                    found[which][f"{label}:{part}" if part else label] = x.to_numpy()
    return found
