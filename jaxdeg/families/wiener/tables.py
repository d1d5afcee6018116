"""The Wiener family's tables and sentences."""

from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtr, ndtri

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing, one_of
from jaxdeg.families.wiener import common, moments
from jaxdeg.families.wiener.distributions import Normal
from jaxdeg.families.wiener.life import Start
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.life.exposure import CALENDAR, Exposure


def _labelled(mean: Array, cov: Array, signals: Sequence[str]) -> Normal:
    index = pd.Index(signals, name="signal")
    return Normal(pd.Series(np.asarray(mean), index), pd.DataFrame(np.asarray(cov), index, index))


def signals_at(
    variant: Variant,
    params: Params,
    start: Start,
    signals: Sequence[str],
    times: np.ndarray,
    change: bool = False,
    exposure: Exposure = CALENDAR,
) -> list[Normal]:
    if (times < start.time.max()).any():
        raise DataError(
            f"This prediction starts at time {start.time.max():g}; ask for later times."
        )
    found = moments.signals(variant, params, start, exposure, times, float(not change))
    means, covs = jax.device_get(found)
    if start.spread is not None and not change:
        offsets = start.spread.true_offsets(params, np)
        covs = covs + offsets.T * start.spread.weights @ offsets
    return [_labelled(mean, cov, signals) for mean, cov in zip(means, covs, strict=True)]


def table(times: np.ndarray, laws: Sequence[Normal], level: float | None = None) -> pd.DataFrame:
    """A row per time and signal, with a band if `level` is given."""
    parts = [pd.DataFrame({"mean": law.mean, "sd": law.sd}) for law in laws]
    rows = pd.concat(parts, keys=times, names=["time"]).reset_index()
    return rows if level is None else with_band(rows, level)


def with_band(rows: pd.DataFrame, level: float) -> pd.DataFrame:
    half = ndtri(0.5 + level / 2) * rows["sd"]
    return rows.assign(median=rows["mean"], lower=rows["mean"] - half, upper=rows["mean"] + half)


def rates(
    variant: Variant, params: Params, history: Readings, signals: Sequence[str], using: str
) -> Normal:
    one_of("using", using, moments.USING)
    mean, cov = jax.device_get(moments.posterior(variant, params, history, using))
    return _labelled(mean[0, len(signals) :], cov[0, len(signals) :, len(signals) :], signals)


def effects(variant: Variant, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
    mean, cov = jax.device_get(moments.posterior(variant, params, arrays, "both"))
    sd = np.broadcast_to(np.sqrt(np.maximum(np.diagonal(cov, 0, 1, 2), 0.0)), mean.shape)
    columns = {}
    for name, half in [("level", 0)] * variant.has_levels + [("rate", 1)]:
        for suffix, values in (("", mean), ("_sd", sd)):
            columns[name + suffix] = np.split(values[: len(data.units)], 2, 1)[half].ravel()
    index = pd.MultiIndex.from_product([data.units, data.signals], names=["unit", "signal"])
    return pd.DataFrame(columns, index)


def residuals(
    variant: Variant, params: Params, data: Dataset, arrays: Readings, used: np.ndarray
) -> pd.DataFrame:
    score = np.asarray(moments.innovations(variant, params, arrays))[used]
    return data.take(arrays.row[used]).by_reading().assign(pit=ndtr(score), residual=score)


def remarks(
    variant: Variant, params: Params, data: Dataset, is_singular: bool, at_floor: np.ndarray
) -> list[str]:
    notes = []
    if not variant.has_levels:
        levels = listing((f"{x:g}" for x in params["mu_a"]), 20)
        notes.append(f"Each path starts from its first reading; their mean is mu_a ({levels}).")
    if at_floor.any():
        notes.append(
            f"The independent initial scatter eta of {listing(np.array(data.signals)[at_floor])} "
            f"is held at its floor, {common.FLOOR:g} of the initial levels' sd. "
            "If the initial readings are exactly proportional, the log-likelihood depends on "
            "that floor: do not compare it with other models'."
        )
    elif is_singular:
        notes.append(
            "cov is singular: some combination of the random effects does not vary between "
            "units. That is usual with few units; correlations near ±1 are then imprecise."
        )
    return notes
