"""Sun, Ye and Hong's destructive test: Y = ζ·H(t)μ + ε·1 + N(0, Σ^½ H(t) Σ^½) for a specimen."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import chdtr, chdtrc, ndtri

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.design import blank_destructive
from jaxdeg.data.errors import DataError
from jaxdeg.models.block import cells, em, life, likelihood, unblocked
from jaxdeg.models.block.starts import guess
from jaxdeg.models.covariance import Covariance, correlations
from jaxdeg.models.gaussian.model import SignalModel
from jaxdeg.models.parameters import NonNegative, Params, Real
from jaxdeg.models.passage import Outlook
from jaxdeg.models.protocol import Model
from jaxdeg.models.readings import Readings
from jaxdeg.numerics import sampling
from jaxdeg.numerics.linalg import cholesky, symmetric_root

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
    follows_units = False

    @property
    def name(self) -> str:
        kind = _NAMES[self.rig, self.gauge]
        if self.per_specimen:
            return "block.unblocked" if kind == "both" else f"block.unblocked ({kind})"
        return f"block.{kind}"

    def describe(self) -> str:
        effects = " and ".join(["rig"] * self.rig + ["gauge"] * self.gauge) or "no block"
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
                "block= (--block on the command line), or use block.none or block.unblocked."
            )
        return cells.layout(data, self.name, self.per_specimen)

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
        clock, cov = self.clocks(params, arrays.time)[:, :, 0, :, 0], jnp.asarray(params["cov"])
        if self.has_one_clock:
            spread = clock[..., :1, None] * cov
        else:
            root = symmetric_root(cov)
            spread = (root * clock[..., None, :]) @ root
        omega, kappa = (jnp.asarray(params.get(name, 0.0), float) for name in ("omega", "kappa"))
        return likelihood.Law(clock * params["mu"], spread, omega**2, kappa**2)

    def _law_of_readings(self, params: Params, arrays: Readings) -> likelihood.Law:
        law = self.law(params, arrays)
        return unblocked.merged(law) if self.per_specimen else law

    def parameters(self, arrays: Readings) -> dict[str, Any]:
        rough, size = guess(self, arrays), arrays.value.shape[-2]
        spread = jnp.sqrt(jnp.diag(rough.cov) + (rough.omega * rough.mu) ** 2 + rough.kappa**2)
        declared = self.clock_parameters(arrays) | {
            "mu": Real(
                center=lambda earlier: rough.mu / self.at_end(earlier, arrays),
                scale=lambda earlier: spread / self.at_end(earlier, arrays),
                shape=(size,),
                about="mean rate",
            ),
            "cov": Covariance(
                scale=lambda earlier: self.at_end(earlier, arrays) ** -0.5,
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
        params, declared = dict(guess(self, arrays).clocks), self.parameters(arrays)
        params["mu"] = declared["mu"].center_given(params)
        params["cov"] = declared["cov"].estimate(params, 0.0)
        params |= {name: declared[name].scale for name in ("omega", "kappa") if name in declared}
        return {name: value[None] for name, value in params.items()}

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        each = likelihood.log_density(self._law_of_readings(params, arrays), arrays.summary)
        return jnp.where(arrays.summary.count.any((1, 2)), each, 0.0)

    def log_likelihood(self, params: Params, arrays: Readings) -> Array:
        patterns, _, specimens = arrays.value.shape[2:]
        if not (self.has_one_clock and patterns == 1 and specimens > 1):
            return super().log_likelihood(params, arrays)
        clock, law = self.clocks(params, arrays.time)[:, :, 0, 0, 0], self.law(params, arrays)
        mu, cov = jnp.asarray(params["mu"]), jnp.asarray(params["cov"])
        return likelihood.replicated_log_likelihood(
            clock, mu, cov, law.omega2, law.kappa2, arrays.summary
        )

    def expected_log_likelihood(self, params: Params, truth: Params, arrays: Readings) -> Array:
        laws = self._law_of_readings(params, arrays), self._law_of_readings(truth, arrays)
        each = likelihood.expected_log_density(*laws, arrays.summary)
        return jnp.where(arrays.summary.count.any((1, 2)), each, 0.0).sum()

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        law, shape, keys = self.law(params, arrays), arrays.value.shape, jax.random.split(key, 3)
        rig = 1 + params.get("omega", 0.0) * sampling.normal(keys[0], (shape[0], 1, 1))
        gauge = params.get("kappa", 0.0) * sampling.normal(keys[1], (*shape[:2], 1))
        normals = sampling.normal(keys[2], shape)
        noise = (cholesky(law.cov)[:, :, None, :, :, None] * normals[:, :, :, None]).sum(-2)
        return self.refill(arrays, (rig * law.mean + gauge)[:, :, None, :, None] + noise)

    def e_step(self, params: Params, arrays: Readings) -> likelihood.Effects:
        effects = unblocked.effects if self.per_specimen else likelihood.effects
        return effects(self.law(params, arrays), arrays.summary)

    def m_step(self, params: Params, moments: likelihood.Effects, arrays: Readings) -> Params:
        return em.m_step(self, params, moments, arrays)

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

    def outlook(
        self,
        data: Dataset,
        threshold: PerSignal,
        unit: Hashable | None = None,
        readings: Dataset | None = None,
        **options: Any,
    ) -> Outlook:
        if unit is not None:
            raise DataError(
                "Remaining life has no meaning in a destructive test: a specimen is destroyed "
                "when it is measured. Ask for the population's life with lifetime()."
            )
        return life.outlook(self, data, threshold, **options)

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
        if not self.per_specimen:
            return pd.Index(data.blocks or ["all"], name="block")
        return pd.MultiIndex.from_frame(self._by_cell(data, arrays))

    def _by_cell(self, data: Dataset, arrays: Readings, **columns: Any) -> pd.DataFrame:
        live = arrays.summary.count.any(2)
        rows = np.where(arrays.mask, arrays.row, -1).max((2, 3, 4))[live]
        keys = ["block"] * bool(data.blocks) + ["unit"] * self.per_specimen + ["time"]
        columns = {name: np.broadcast_to(x, live.shape)[live] for name, x in columns.items()}
        return data.take(rows).to_frame()[keys].assign(**columns)

    def effects(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        found = jax.device_get(_given_data(self, params, arrays))[0]
        columns = {
            "rig": found.rig_mean[:, None],
            "rig_sd": np.sqrt(found.rig_variance[:, None]),
            "gauge": found.gauge_mean,
            "gauge_sd": np.sqrt(found.gauge_variance),
        }
        table = self._by_cell(data, arrays, **columns)
        return table.set_index(list(table.columns.drop(list(columns))))

    def residuals(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        distance = np.asarray(_given_data(self, params, arrays)[1])
        table = self._by_cell(data, arrays, distance=distance, df=arrays.mask.sum((2, 3, 4)))
        below, above = (tail(table["df"], table["distance"]) for tail in (chdtr, chdtrc))
        return table.assign(
            pit=below, residual=np.where(below < above, ndtri(below), -ndtri(above))
        )


@functools.partial(jax.jit, static_argnums=0)
def _given_data(
    model: Blocked, params: Params, arrays: Readings
) -> tuple[likelihood.Effects, Array]:
    distances = unblocked.distances if model.per_specimen else likelihood.distances
    return model.e_step(params, arrays), distances(model.law(params, arrays), arrays.summary)
