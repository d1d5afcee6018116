"""How time and usage will go on, for predictions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, suggest
from jaxdeg.life.passage import Passage


@dataclass(frozen=True)
class UsageFunction:
    """A user's cumulative usage by age. Plain Python or NumPy runs through a host callback."""

    function: Callable[[Any], Any]

    def on_host(self, t: Any) -> np.ndarray:
        return np.array([float(self.function(x)) for x in np.ravel(t).tolist()]).reshape(t.shape)

    def __call__(self, t: Array) -> Array:
        try:
            return jax.vmap(lambda x: jnp.asarray(self.function(x), float))(t)
        except TypeError:  # as are all of JAX's errors for a tracer that met NumPy or an `if`
            return self._by_callback(t)

    def _by_callback(self, t: Array) -> Array:
        # Float64 is on only for the calling thread, so the numbers cross as pairs of words.
        def host(words: Any) -> np.ndarray:
            times = np.ascontiguousarray(words).view(np.float64)
            return self.on_host(times).view(np.uint32)

        @jax.custom_jvp
        def usage(t: Array) -> Array:
            words = jax.lax.bitcast_convert_type(t, jnp.uint32)
            like = jax.ShapeDtypeStruct(words.shape, words.dtype)
            words = jax.pure_callback(host, like, words, vmap_method="expand_dims")
            return jax.lax.bitcast_convert_type(words, jnp.float64)

        def slope(dt: Array, _: Array, t: Array) -> Array:
            return dt * (usage(t * (1 + 1e-6)) - usage(t * (1 - 1e-6))) / (2e-6 * t)

        usage.defjvps(slope)
        return usage(t)


@dataclass(frozen=True, kw_only=True)
class AlongScales(Passage):
    """A passage from the point `origin` on each scale, which goes on at a rate or by a function."""

    origin: dict[str, Any]
    rates: dict[str, Any]
    functions: tuple[tuple[str, UsageFunction], ...] = field(metadata={"static": True})

    def gain(self, scale: str, elapsed: Array) -> Array:
        """How far a scale moves in that much time."""
        if scale in self.rates:
            rate = self.rates[scale]
            return rate * jnp.where(rate > 0, elapsed, 1.0)
        far = 1e9 * self.typical
        probes = jnp.append(jnp.minimum(elapsed, far), jnp.array([0.0, far / 2, far]))
        used = dict(self.functions)[scale](self.origin["time"] + probes)
        late_rate = (used[-1] - used[-2]) / (far / 2)
        beyond = late_rate * jnp.where((elapsed > far) & (late_rate > 0), elapsed - far, 0.0)
        return jnp.maximum(used[:-3] - used[-3], 0.0) + beyond

    def reached(self, params: Params, scale: str, elapsed: Array) -> Array:
        """A scale after each time, as an age under any stress. A last axis runs over signals."""
        origin, gain = jnp.asarray(self.origin[scale])[None], self.gain(scale, elapsed)[:, None]
        if scale != self.exposure.scale:
            return origin + gain
        return self.exposure.age(params, origin) + self.exposure.gain(params, origin, gain)


def _observed_rates(data: Dataset, readings: Dataset | None, scale: str) -> np.ndarray:
    """Usage over time: each unit's own if it shows one, and otherwise that of the fitted data."""

    def totals(source: Dataset) -> tuple[np.ndarray, np.ndarray]:
        used, elapsed = np.diff(source.scales[scale]), np.diff(source.time)
        known = ~source.begins_path()[1:] & ~np.isnan(used)
        owner, count = source.unit[1:][known], len(source.units)
        return np.bincount(owner, used[known], count), np.bincount(owner, elapsed[known], count)

    used, elapsed = totals(data)
    usual = np.array([used.sum() / elapsed.sum()])
    if readings is None:
        return usual
    used, elapsed = totals(readings)
    return np.where(elapsed > 0, used / np.where(elapsed > 0, elapsed, 1.0), usual)


def _by_scale(given: Any, scales: Sequence[str], argument: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not scales:
        raise DataError(f"This model has no usage scale, so {argument} would change nothing.")
    if not isinstance(given, Mapping):
        if len(scales) > 1:
            raise DataError(f"Give {argument} as a dict, with keys from {', '.join(scales)}.")
        return {scales[0]: given}
    for key in given.keys() - set(scales):
        raise DataError(f"{argument} names no usage scale {key!r}. {suggest(key, scales)}")
    return dict(given)


def _checked(function: Any, scale: str, times: np.ndarray) -> UsageFunction:
    if not callable(function):
        raise DataError("usage must be a function of time. For a steady rate use usage_rate.")
    usage = UsageFunction(function)
    values = usage.on_host(times)
    for at in np.flatnonzero(~np.isfinite(values[1:]) | ~(np.diff(values) >= 0)):
        raise DataError(
            f"The {scale} function goes from {values[at]:g} to {values[at + 1]:g} at time "
            f"{times[at + 1]:g}. It must give the running total, which is finite and never falls."
        )
    return usage


def future_usage(
    scales: Sequence[str],
    data: Dataset,
    readings: Dataset | None,
    ages: np.ndarray,
    usage_rate: Any,
    usage: Any,
) -> tuple[dict[str, np.ndarray], dict[str, UsageFunction], list[str]]:
    """For each scale a rate, by unit or for all, or a function; and notes on the first unit."""
    usages = [scale for scale in scales if scale != "time"]
    rates = _by_scale(usage_rate, usages, "usage_rate")
    functions = _by_scale(usage, usages, "usage")
    notes = []
    for scale in usages:
        if scale in functions:
            if scale in rates:
                raise DataError("Give usage_rate or usage, not both.")
            times = np.linspace(ages.min(), ages.max() + 3 * data.time.max(), 61)
            functions[scale] = _checked(functions[scale], scale, times)
            notes.append(f"The {scale} follows the given function of age.")
            continue
        if scale not in rates:
            rates[scale], origin = _observed_rates(data, readings, scale), "as observed"
        elif isinstance(rates[scale], int | float | np.number) and 0 <= rates[scale] < np.inf:
            rates[scale], origin = np.array([rates[scale]], float), "as given"
        else:
            raise DataError(f"usage_rate must be a number, 0 or more, not {rates[scale]!r}.")
        notes.append(f"The {scale} grows by {rates[scale][0]:.6g} per unit of time, {origin}.")
    return {"time": np.ones(1)} | rates, functions, notes
