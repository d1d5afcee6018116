"""A Wiener model behind a gauge. It wires `NoisyVariant` to the contract."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import call, require_uncensored
from jaxdeg.core.parameters import NonNegative, Parameter, Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import listing
from jaxdeg.data.gauge import as_fitted
from jaxdeg.families.wiener import draws, state
from jaxdeg.families.wiener.noisy_paths import NoisyVariant
from jaxdeg.families.wiener.starts import guess
from jaxdeg.gauge import marks
from jaxdeg.gauge.gauged import Gauged
from jaxdeg.life.state import Columns, State
from jaxdeg.numerics.linalg import diagonal, diagonal_matrix
from jaxdeg.numerics.sharing import shared


@dataclass(frozen=True)
class Noisy(Gauged):
    """`base` is a `Wiener`."""

    base: Any = field()

    @property
    def variant(self) -> NoisyVariant:
        return NoisyVariant(self.base.clocks, self.base.covariance)

    @property
    def keeps_first(self) -> bool:
        return not self.base.variant.has_levels

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        require_uncensored(data, self.name)
        return marks.marked(self.base.layout(data)[0], data), []

    def check(self, data: Dataset, arrays: Readings) -> None:
        self.base.check(data, replace(arrays, marks={}, scales=self._lines(arrays)))
        Model.check(self, data, arrays)

    def _lines(self, arrays: Readings) -> dict[str, Any]:
        """A line of times for each unit, with which the base needs no summary."""
        return {"time": np.broadcast_to(arrays.time, arrays.value.shape)}

    # ---- The likelihood

    @shared
    def _scatter(self, arrays: Readings) -> tuple[Array, Array]:
        """By signal: a step's variance about its path's trend, and the share that errors add."""
        at = self.base.variant.frame(guess(self.base.clocks, self.spaced(arrays)).clocks, arrays)
        rate = (arrays.value[..., -1] - arrays.value[..., 0]) / at.total
        off = jnp.where(arrays.step_mask, jnp.diff(arrays.value) - rate[..., None] * at.steps, 0.0)
        squares, products = (off**2).sum((0, 2)), (off[..., 1:] * off[..., :-1]).sum((0, 2))
        found = squares / arrays.step_mask.sum((0, 2)), jnp.clip(-2 * products / squares, 0.1, 0.9)
        return jax.lax.stop_gradient(found)

    def parameters(self, arrays: Readings) -> dict[str, Parameter]:
        declared = self.base.parameters(self.spaced(arrays))
        plain = declared["sigma2"]
        diffusion = NonNegative(scale=plain.scale, shape=plain.shape, about=plain.about)
        return (
            declared
            | {"sigma2": diffusion}
            | self.declare_noise(jnp.sqrt(self._scatter(arrays)[0]))
        )

    def starts(self, arrays: Readings) -> Params:
        found, (variance, share) = self.base.starts(self.spaced(arrays)), self._scatter(arrays)
        noise = {"noise_sd": jnp.sqrt(variance * share / 2)[None]} if self.noise else {}
        sigma2 = found["sigma2"] * (1 - share)
        # The base put too much of the rates' spread down to diffusion, and perhaps all of it.
        total = self.base.variant.frame({k: x[0] for k, x in found.items()}, arrays).total
        rate, is_read = (arrays.value[..., -1] - arrays.value[..., 0]) / total, arrays.step_mask
        spread = jnp.var(rate, 0, where=is_read.any(-1))
        chance = jnp.mean(
            sigma2[0] / total + variance * share / total**2 + 0 * rate, 0, where=is_read.any(-1)
        )
        wanted = jnp.append(0 * spread, jnp.maximum(spread - chance, spread / 20))
        cov = found["cov"] + diagonal_matrix(jnp.maximum(wanted - diagonal(found["cov"][0]), 0))
        return found | {"sigma2": sigma2, "cov": cov} | noise

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        return self.variant.log_likelihoods(params, arrays)

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        return draws.effects(key, self.variant, params, arrays)

    # ---- Tables and predictions

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        notes = self.base.remarks(
            params, data, replace(arrays, marks={}, scales=self._lines(arrays))
        )
        if data.resolution:
            notes.append(
                "A Wiener model takes rounding as a normal error of known variance, the resolution "
                f"squared over 12 ({listing(f'{x**2 / 12:.3g}' for x in data.resolution)}). That "
                "is close where a step's scatter is at least half the resolution."
            )
        return notes

    def _smoothed(self, params: Params, arrays: Readings) -> tuple[Array, Array]:
        return self.variant.smoothed(params, arrays)

    def true_levels(self, params: Params, arrays: Readings, level: float) -> Columns:
        mean, variance = jax.device_get(call(self, "_smoothed", params, arrays))
        sd = np.sqrt(np.maximum(variance, 0.0))
        half = ndtri(0.5 + level / 2) * sd
        return {"mean": mean, "sd": sd, "lower": mean - half, "upper": mean + half}

    def reading_scores(self, params: Params, arrays: Readings) -> np.ndarray:
        return np.asarray(state.innovations(self.variant, params, arrays))

    def unit_effects(self, params: Params, arrays: Readings) -> Columns:
        return state.effects(self.variant, params, arrays)

    def unit_state(self, data: Dataset, readings: Dataset | None, **options: Any) -> State:
        readings = None if readings is None else as_fitted(readings, data)
        return state.state(self.variant, self.layout, self.name, data, readings, **options)
