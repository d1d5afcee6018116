"""The normal laws of a unit's signals and rates: Fang and Pan's equations (1) to (9)."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtr, ndtri

from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, one_of, suggest
from jaxdeg.models.parameters import Params
from jaxdeg.models.readings import Readings
from jaxdeg.models.wiener import likelihood
from jaxdeg.models.wiener.life import Start, start_of
from jaxdeg.numerics.linalg import diagonal_matrix, running_total

if TYPE_CHECKING:
    from jaxdeg.models.wiener.model import Wiener

_USING = {"levels": (True, False), "increments": (False, True), "both": (True, True)}


@dataclass(frozen=True, eq=False)
class Normal:
    """A multivariate normal distribution, labelled by signal."""

    mean: pd.Series
    cov: pd.DataFrame

    @property
    def sd(self) -> pd.Series:
        return pd.Series(np.sqrt(np.maximum(np.diag(self.cov), 0.0)), self.mean.index)

    def given(self, values: Mapping[str, float]) -> Normal:
        """The law of the other signals, given these."""
        for name in values.keys() - set(self.mean.index):
            raise DataError(f"given names no signal {name!r}. {suggest(name, self.mean.index)}")
        known = list(values)
        rest = self.mean.index.drop(known)
        if not (self.sd[known] > 0).all():
            raise DataError(
                "A signal that is given has no spread at this time; choose a later one."
            )
        link = self.cov.loc[known, rest].to_numpy()
        gain = np.linalg.solve(self.cov.loc[known, known], link).T
        shift = gain @ (pd.Series(values) - self.mean[known]).to_numpy()
        return Normal(self.mean[rest] + shift, self.cov.loc[rest, rest] - gain @ link)


def _labelled(mean: Array, cov: Array, signals: Sequence[str]) -> Normal:
    index = pd.Index(signals, name="signal")
    return Normal(pd.Series(np.asarray(mean), index), pd.DataFrame(np.asarray(cov), index, index))


@functools.partial(jax.jit, static_argnums=0)
def _signals(
    model: Wiener, params: Params, start: Start, times: Array, weight: float
) -> tuple[Array, Array]:
    mean, cov = start.state(model, params)
    gain = model.form.advance(start.time, times[:, None] - start.time, model.shape(params))
    reach = jnp.concatenate(
        [diagonal_matrix(jnp.full_like(gain, weight)), diagonal_matrix(gain)], -1
    )
    return reach @ mean, reach @ cov @ reach.mT + diagonal_matrix(params["sigma2"] * gain)


def signals_at(
    model: Wiener,
    params: Params,
    data: Dataset,
    times: np.ndarray,
    unit: Hashable | None = None,
    readings: Dataset | None = None,
    change: bool = False,
) -> list[Normal]:
    start = start_of(model, data, unit, readings)
    if (times < start.time.max()).any():
        raise DataError(
            f"This prediction starts at time {start.time.max():g}; ask for later times."
        )
    means, covs = jax.device_get(_signals(model, params, start, times, float(not change)))
    return [_labelled(mean, cov, data.signals) for mean, cov in zip(means, covs, strict=True)]


def table(times: np.ndarray, laws: Sequence[Normal], level: float | None = None) -> pd.DataFrame:
    """A row per time and signal, with a band if `level` is given."""
    parts = [pd.DataFrame({"mean": law.mean, "sd": law.sd}) for law in laws]
    rows = pd.concat(parts, keys=times, names=["time"]).reset_index()
    if level is None:
        return rows
    half = ndtri(0.5 + level / 2) * rows["sd"]
    return rows.assign(median=rows["mean"], lower=rows["mean"] - half, upper=rows["mean"] + half)


@functools.partial(jax.jit, static_argnums=(0, 3))
def _posterior(model: Wiener, params: Params, arrays: Readings, using: str) -> tuple[Array, Array]:
    at = model.frame(params, arrays)
    used = np.repeat(_USING[using], arrays.value.shape[1])
    return likelihood.posterior(params, at._replace(observed=at.observed & used), arrays)


def rates(
    model: Wiener,
    params: Params,
    data: Dataset,
    unit: Hashable,
    using: str,
    readings: Dataset | None,
) -> Normal:
    one_of("using", using, _USING)
    history, size = start_of(model, data, unit, readings).history, len(data.signals)
    mean, cov = jax.device_get(_posterior(model, params, history, using))
    return _labelled(mean[0, size:], cov[0, size:, size:], data.signals)


def effects(model: Wiener, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
    mean, cov = jax.device_get(_posterior(model, params, arrays, "both"))
    sd = np.broadcast_to(np.sqrt(np.maximum(np.diagonal(cov, 0, 1, 2), 0.0)), mean.shape)
    columns = {}
    for name, half in [("level", 0)] * model.has_levels + [("rate", 1)]:
        for suffix, values in (("", mean), ("_sd", sd)):
            columns[name + suffix] = np.split(values[: len(data.units)], 2, 1)[half].ravel()
    index = pd.MultiIndex.from_product([data.units, data.signals], names=["unit", "signal"])
    return pd.DataFrame(columns, index)


@functools.partial(jax.jit, static_argnums=0)
def _innovations(model: Wiener, params: Params, arrays: Readings) -> Array:
    """Each reading, standardised given the unit's earlier readings of the same signal."""
    at, sigma2 = model.frame(params, arrays), params["sigma2"]
    level, rate = jnp.split(jnp.diag(params["cov"]), 2)
    both = jnp.diag(params["cov"], len(sigma2))
    off = arrays.value[..., 0] - params["mu_a"] - params["mu_b"] * at.first
    spread = level + at.first * (2 * both + at.first * rate + sigma2)
    link = both + at.first * rate
    gain = link / spread if model.has_levels else jnp.zeros_like(link)
    mean, variance = (params["mu_b"] + gain * off)[..., None], (rate - gain * link)[..., None]
    clock, rise = running_total(at.steps)[..., :-1], arrays.value[..., :-1] - arrays.value[..., :1]
    weight = variance / (sigma2[:, None] + variance * clock)
    misfit = jnp.diff(arrays.value) - at.steps * (mean + weight * (rise - mean * clock))
    later = misfit / jnp.sqrt(sigma2[:, None] * at.steps * (1 + weight * at.steps))
    return jnp.concatenate([(off / jnp.sqrt(spread))[..., None], later], -1)


def residuals(model: Wiener, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
    used = model.modelled(arrays)
    score = np.asarray(_innovations(model, params, arrays))[used]
    return data.take(arrays.row[used]).to_frame().assign(pit=ndtr(score), residual=score)
