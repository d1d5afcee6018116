"""Sun, Ye and Hong's destructive test: Y = ζ·H(t)μ + ε·1 + N(0, Σ^½ H(t) Σ^½) for a specimen."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import call
from jaxdeg.core.covariance import Covariance, correlations
from jaxdeg.core.parameters import NonNegative, Params, Real
from jaxdeg.core.readings import Readings, ignores_scales
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.design import blank_destructive
from jaxdeg.data.errors import DataError
from jaxdeg.data.wording import argument
from jaxdeg.families.block import cells, em, life, likelihood, starts, tables, unblocked
from jaxdeg.families.gaussian.model import SignalModel
from jaxdeg.life.state import State
from jaxdeg.numerics import sampling
from jaxdeg.numerics.linalg import cholesky

_NAMES = {
    (True, True): "both",
    (True, False): "rig",
    (False, True): "gauge",
    (False, False): "none",
}


@dataclass(frozen=True)
class Blocked(SignalModel):
    """Each specimen is measured once. Specimens share a rig, and a measuring occasion.

    Attributes:
        rig: Whether a factor ζ ~ N(1, omega²) scales the rates of a whole rig.
        gauge: Whether an error ε ~ N(0, kappa²) shifts all that one rig measures at one time.
        per_specimen: Give every specimen its own ζ and ε, and so ignore the blocks.
    """

    rig: bool = True
    gauge: bool = True
    per_specimen: bool = False

    padded_axes = (0, 1, -1)
    follows_units = has_forecasts = False

    @property
    def name(self) -> str:
        kind = _NAMES[self.rig, self.gauge]
        if self.per_specimen:
            return "block.unblocked" if kind == "both" else f"block.unblocked ({kind})"
        return f"block.{kind}"

    def describe(self) -> str:
        effects = (
            " and ".join((["rig"] if self.rig else []) + (["gauge"] if self.gauge else []))
            or "no block"
        )
        drawn = " drawn anew for each specimen" if self.per_specimen else ""
        return f"destructive test ({self.describe_clock()}), {effects} effects{drawn}"

    # ---- From a table to arrays

    def design(self, params: Mapping[str, Any], units: int, times: Any, **options: Any) -> Dataset:
        options["signals"] = self.name_signals(params, "mu", options.get("signals"))
        return blank_destructive(units, times, **options)

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        if not data.blocks and not self.per_specimen and (self.rig or self.gauge):
            raise DataError(
                f"{self.name} needs a block column, which names each specimen's rig. Name it with "
                f"{argument('block')}, or use block.none or block.unblocked."
            )
        return cells.layout(data, self.name, self.per_specimen)

    @ignores_scales
    def summarize(self, arrays: Readings) -> cells.Cells:
        return cells.summarize(arrays)

    def modelled(self, arrays: Readings) -> Any:
        return arrays.mask

    def check(self, data: Dataset, arrays: Readings) -> None:
        specimens, size = int(arrays.summary.count.sum()), len(data.signals)
        if specimens <= size + 1:
            raise DataError(
                f"Too few readings: the covariance of {size} signals needs at least {size + 2} "
                f"specimens after time 0, and the data has {specimens}. Add some, or drop signals."
            )
        super().check(data, arrays)

    # ---- Pure functions

    def law(self, params: Params, arrays: Readings) -> likelihood.Law:
        return likelihood.law_of(self.clocks, params, arrays.time)

    def _guess(self, arrays: Readings) -> starts.Guess:
        has_lines = self.rig and not self.per_specimen
        return starts.guess(self.clocks, arrays, self.rig or self.gauge, has_lines)

    def _law_of_readings(self, params: Params, arrays: Readings) -> likelihood.Law:
        law = self.law(params, arrays)
        return unblocked.merged(law) if self.per_specimen else law

    def parameters(self, arrays: Readings) -> dict[str, Any]:
        rough, size = self._guess(arrays), arrays.value.shape[-2]
        spread = jnp.sqrt(jnp.diag(rough.cov) + (rough.omega * rough.mu) ** 2 + rough.kappa**2)
        declared = self.clocks.declare(arrays) | {
            "mu": Real(
                center=lambda earlier: rough.mu / self.clocks.at_end(earlier, arrays),
                scale=lambda earlier: spread / self.clocks.at_end(earlier, arrays),
                shape=(size,),
                about="mean rate",
            ),
            "cov": Covariance(
                scale=lambda earlier: self.clocks.at_end(earlier, arrays) ** -0.5,
                shape=(size, size),
                total=rough.cov,
                symmetric=arrays.value.shape[-1] == 1,  # only replicates keep it invertible
                about="covariance between specimens, per unit of clock",
            ),
        }
        if self.rig:
            declared["omega"] = NonNegative(
                scale=rough.omega, is_sd=True, about="sd of the rig's factor on the rates"
            )
        if self.gauge:
            declared["kappa"] = NonNegative(
                scale=rough.kappa, is_sd=True, about="sd of the gauge error"
            )
        return declared

    def starts(self, arrays: Readings) -> Params:
        params, declared = dict(self._guess(arrays).clocks), self.parameters(arrays)
        params["mu"] = declared["mu"].center_given(params)
        params["cov"] = declared["cov"].estimate(params, 0.0)
        params |= {name: declared[name].scale for name in ("omega", "kappa") if name in declared}
        return {name: value[None] for name, value in params.items()}

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        each = likelihood.log_density(self._law_of_readings(params, arrays), arrays.summary)
        return jnp.where(arrays.summary.count.any((1, 2)), each, 0.0)

    def _is_replicated(self, arrays: Readings) -> bool:
        """Whether cells have several whole specimens, and signals one clock."""
        patterns, _, specimens = arrays.value.shape[2:]
        agree = self.clocks.agree(arrays.time)
        is_plain = agree or (self.clocks.is_shared and len(arrays.time) == 1)
        return is_plain and patterns == 1 and specimens > 1

    def log_likelihood(self, params: Params, arrays: Readings) -> Array:
        if not self._is_replicated(arrays):
            return super().log_likelihood(params, arrays)
        clock, law = self.clocks(params, arrays.time)[:, :, 0, :, 0], self.law(params, arrays)
        rest = jnp.asarray(params["mu"]), jnp.asarray(params["cov"]), law.omega2, law.kappa2
        if self.clocks.agree(arrays.time):
            return likelihood.replicated_log_likelihood(clock[..., 0], *rest, arrays.summary)
        return likelihood.rescaled_log_likelihood(clock[0], *rest, arrays.summary)

    def expected_log_likelihood(self, params: Params, truth: Params, arrays: Readings) -> Array:
        return self.expected_across(params, arrays, truth, arrays)

    def expected_across(
        self, params: Params, arrays: Readings, truth: Params, lived: Readings
    ) -> Array:
        laws = self._law_of_readings(params, arrays), self._law_of_readings(truth, lived)
        each = likelihood.expected_log_density(*laws, arrays.summary)
        return jnp.where(arrays.summary.count.any((1, 2)), each, 0.0).sum()

    def _drawn(self, key: Array, params: Params, arrays: Readings) -> tuple[Array, Array, Array]:
        """Each cell's own mean, a root of a specimen's covariance about it, and a key for that."""
        law, shape, keys = self.law(params, arrays), arrays.value.shape, jax.random.split(key, 3)
        rig = 1 + params.get("omega", 0.0) * sampling.normal(keys[0], (shape[0], 1, 1))
        gauge = params.get("kappa", 0.0) * sampling.normal(keys[1], (*shape[:2], 1))
        return rig * law.mean + gauge, cholesky(law.cov), keys[2]

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        mean, root, key = self._drawn(key, params, arrays)
        normals = sampling.normal(key, arrays.value.shape)
        noise = (root[:, :, None, :, :, None] * normals[:, :, :, None]).sum(-2)
        return self.refill(arrays, mean[:, :, None, :, None] + noise)

    def simulate_statistics(self, key: Array, params: Params, arrays: Readings) -> Readings:
        if type(self) is not Blocked or len(arrays.time) > 1 or not self._is_replicated(arrays):
            return self.simulate(key, params, arrays)
        mean, root, key = self._drawn(key, params, arrays)
        return replace(arrays, summary=cells.draw(key, mean, root[0], arrays.summary))

    def e_step(self, params: Params, arrays: Readings) -> likelihood.Effects:
        effects = unblocked.effects if self.per_specimen else likelihood.effects
        return effects(self.law(params, arrays), arrays.summary)

    def m_step(self, params: Params, moments: likelihood.Effects, arrays: Readings) -> Params:
        is_linear = not self.clocks.form.key and self.clocks.agree(arrays.time)
        if is_linear and arrays.value.shape[2] == 1:
            return em.closed(moments, arrays) | em.spreads(params, moments, arrays.summary)
        return self.rate_scaled_m_step(params, moments, arrays, jnp.ones(len(arrays.value)))

    def faster(self, params: Params, factor: Array) -> Params:
        return params | {"mu": params["mu"] * factor}

    def rate_scaled_m_step(
        self, params: Params, moments: likelihood.Effects, arrays: Readings, factors: Array
    ) -> Params:
        def expected(params: Params, arrays: Readings, effects: Any, factors: Array) -> Array:
            law = self.law(params, arrays)
            paced = law._replace(mean=law.mean * factors.reshape(len(factors), 1, -1))
            return em.expected(paced, effects, arrays.summary)

        spreads = em.spreads(params, moments, arrays.summary)
        names = [name for name in params if name not in spreads]
        return self.improve(names, expected, params, arrays, moments, factors) | spreads

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        found = self.e_step(params, arrays)
        normal = sampling.normal(key, (len(found.rig_mean), 1 + found.gauge_mean.shape[1]))
        sd = jnp.sqrt(found.rig_variance)
        slope = found.covariance / jnp.where(sd > 0, sd, 1.0)[:, None]
        own = sampling.standard_deviation(found.gauge_variance - slope**2)
        gauge = found.gauge_mean + slope * normal[:, :1] + own * normal[:, 1:]
        return {"rig": found.rig_mean + sd * normal[:, 0], "gauge": gauge}

    # ---- Tables and words

    def derived(self, params: Params, signals: Sequence[str]) -> Params:
        sd, corr = correlations(params["cov"])
        pairs = itertools.combinations(enumerate(signals), 2)
        values = {f"sd[{signal}]": sd[j] for j, signal in enumerate(signals)}
        return values | {f"corr[{a}, {b}]": corr[i, j] for (i, a), (j, b) in pairs}

    def unit_state(self, data: Dataset, readings: Dataset | None, **options: Any) -> State:
        return life.BlockState(self.name, data, readings, self.clocks, **options)

    def shares_arrays(self, other: Model) -> bool:
        return isinstance(other, Blocked) and other.per_specimen == self.per_specimen

    def restrictions(self, null: Model) -> list[str] | None:
        if not isinstance(null, Blocked) or (found := self.clock_restrictions(null)) is None:
            return None
        is_regrouped = null.per_specimen != self.per_specimen and (null.rig or null.gauge)
        if is_regrouped or null.rig > self.rig or null.gauge > self.gauge:
            return None
        return found + ["boundary"] * ((self.rig > null.rig) + (self.gauge > null.gauge))

    def unit_index(self, data: Dataset, arrays: Readings) -> pd.Index:
        return tables.unit_index(data, arrays, self.per_specimen)

    def effects(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        found = jax.device_get(call(self, "_given_data", params, arrays))[0]
        return tables.effects(found, data, arrays, self.per_specimen)

    def residuals(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        distance = np.asarray(call(self, "_given_data", params, arrays)[1])
        return tables.residuals(distance, data, arrays, self.per_specimen)

    def _given_data(self, params: Params, arrays: Readings) -> tuple[likelihood.Effects, Array]:
        distances = unblocked.distances if self.per_specimen else likelihood.distances
        return self.e_step(params, arrays), distances(self.law(params, arrays), arrays.summary)
