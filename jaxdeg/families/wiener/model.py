"""Fang and Pan's hierarchical Wiener process: y(t) = a + b·Λ(t) + σ·B(Λ(t)) for each signal."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract.model import Feature, Model
from jaxdeg.contract.preparing import call
from jaxdeg.core.covariance import correlations
from jaxdeg.core.objective import Objective
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings, collapse, ignores_scales, require_paths, tabulate
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.design import blank
from jaxdeg.data.errors import DataError, listing, one_of
from jaxdeg.families.gaussian.model import SignalModel
from jaxdeg.families.wiener import checks, common, draws, em, life, likelihood, starts, state
from jaxdeg.families.wiener.noisy import Noisy
from jaxdeg.families.wiener.objective import PooledObjective
from jaxdeg.families.wiener.variant import Variant
from jaxdeg.life.state import Columns, State
from jaxdeg.life.threshold import Moments, Threshold, WearSurvival
from jaxdeg.numerics.linalg import outer

STRUCTURES = {
    "full": "random levels and rates, all correlated",
    "separate": "random levels, and random rates that do not depend on them",
    "rates": "given initial levels and random rates",
    "per_signal": "random levels and rates, with independent signals",
    "common": "one random factor for all levels and one for all rates",
}


@dataclass(frozen=True)
class Wiener(SignalModel):
    """Each unit draws its initial levels a and rates b from N((mu_a, mu_b), cov).

    Attributes:
        covariance: The structure of `cov`: "full" (M0), "separate" (M1), "rates" (M2),
            "per_signal" (M3) or "common" (M4). With "none" all units have one rate.
    """

    covariance: str = "full"

    padded_axes = (0, -1)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("covariance", self.covariance, [*STRUCTURES, "none"])

    @property
    def name(self) -> str:
        if self.covariance == "none":
            return "wiener.M2 (fixed rate)"
        return f"wiener.M{list(STRUCTURES).index(self.covariance)}"

    def describe(self) -> str:
        units = STRUCTURES.get(self.covariance, "given initial levels, and one rate for all units")
        return f"Wiener process ({self.describe_clock()}), {units}"

    def provides(self, method: Feature) -> bool:
        needs_spread = method in ("e_step", "m_step", "rate_scaled_m_step", "derived")
        return super().provides(method) and not (needs_spread and self.covariance == "none")

    @property
    def variant(self) -> Variant:
        return Variant(self.clocks, self.covariance)

    def blocks(self, size: int) -> tuple[tuple[int, ...], ...]:
        return self.variant.blocks(size)

    # ---- From a table to arrays

    def design(self, params: Mapping[str, Any], units: int, times: Any, **options: Any) -> Dataset:
        if "start" in options:
            raise DataError(f"{self.name} takes its initial levels from mu_a; leave start out.")
        options["signals"] = self.name_signals(params, "mu_a", options.get("signals"))
        return blank(units, times, start=params["mu_a"], **options)

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        require_paths(data, self.name)
        shape = (len(data.units), len(data.signals))
        path = data.unit * shape[1] + data.signal
        rows = np.argsort(path, kind="stable")
        row, mask = (
            x.reshape(*shape, -1) for x in tabulate(data, path[rows], rows, shape[0] * shape[1])
        )
        is_shared = mask[:, :, 1].all() and (mask == mask[0]).all()
        time = collapse(data.time[row], [0] if is_shared else [])
        return Readings(data.value[row], {"time": time}, mask, row), []

    @ignores_scales
    def summarize(self, arrays: Readings) -> likelihood.Pooled | None:
        return likelihood.pool(arrays) if len(arrays.time) == 1 < len(arrays.value) else None

    def behind_gauge(self, noise: bool = False, filter_nodes: int | None = None) -> Model:
        if filter_nodes:
            raise DataError(f"The likelihood of {self.name} is exact; leave filter_nodes out.")
        return Noisy(self, noise)

    def modelled(self, arrays: Readings) -> Any:
        return arrays.mask if self.variant.has_levels else super().modelled(arrays)

    def check(self, data: Dataset, arrays: Readings) -> None:
        checks.require_steps(self.name, data, arrays)
        if self.variant.has_levels:
            jointly = self.covariance in ("full", "separate")
            checks.require_levels_to_vary(self.name, data, arrays, jointly)
        width = 2 if self.covariance == "common" else len(self.blocks(len(data.signals))[0])
        checks.require_units(self.name, data, width)
        super().check(data, arrays)

    # ---- Pure functions

    def parameters(self, arrays: Readings) -> dict[str, Any]:
        return starts.declare(self.variant, arrays)

    def starts(self, arrays: Readings) -> Params:
        return starts.first(self.clocks, self.parameters(arrays), arrays)

    def objective_on(self, arrays: Readings) -> Objective:
        """One signal has too few coordinates to gain by the closed form."""
        is_pooled = type(self) is Wiener and arrays.summary is not None and not self.clocks.form.key
        is_closed = is_pooled and self.covariance in ("full", "rates") and arrays.value.shape[1] > 1
        return (PooledObjective if is_closed else Objective)(self, arrays)

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        at = self.variant.frame(params, arrays)
        squares = likelihood.residual_squares(at, arrays)
        each = likelihood.log_density(params, at, likelihood.ends(arrays), None, squares)
        return jnp.where(arrays.mask.any((1, 2)), each, 0.0)

    def log_likelihood(self, params: Params, arrays: Readings) -> Array:
        pooled = arrays.summary
        if pooled is None:
            return super().log_likelihood(params, arrays)
        at, units = self.variant.frame(params, arrays), pooled.units
        squares = likelihood.pooled_squares(at, pooled) / units
        return (
            units
            * likelihood.log_density(params, at, pooled.mean, pooled.scatter / units, squares)[0]
        )

    def expected_log_likelihood(self, params: Params, truth: Params, arrays: Readings) -> Array:
        return self.expected_across(params, arrays, truth, arrays)

    def expected_across(
        self, params: Params, arrays: Readings, truth: Params, lived: Readings
    ) -> Array:
        at, true = self.variant.frame(params, arrays), self.variant.frame(truth, lived)
        each = likelihood.expected_log_density(params, at, truth, true)
        return jnp.where(arrays.mask.any((1, 2)), each, 0.0).sum()

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        return self.refill(arrays, draws.paths(key, self.variant, params, arrays))

    def simulate_statistics(self, key: Array, params: Params, arrays: Readings) -> Readings:
        if type(self) is not Wiener or arrays.summary is None or self.clocks.form.key:
            return self.simulate(key, params, arrays)
        at = self.variant.frame(params, arrays)
        return replace(arrays, summary=draws.statistics(key, params, at, arrays.summary))

    def wear_survival(
        self, params: Params, arrays: Readings, at: Moments, threshold: Threshold | None
    ) -> WearSurvival:
        assert threshold is not None
        sound = life.exactly_read(self.variant, params, arrays, at, threshold)
        return WearSurvival(self.unit_log_likelihoods(params, arrays)[:, None], sound[:, None])

    def draw_wear(self, key: Array, params: Params, arrays: Readings, way: Array) -> tuple:
        path_key, peak_key = jax.random.split(key)
        drawn = self.simulate(path_key, params, arrays)
        furthest = life.furthest(peak_key, self.variant, params, drawn)
        return drawn.value, life.way_of(params), furthest, None

    def e_step(self, params: Params, arrays: Readings) -> em.Moments:
        return em.e_step(self.variant, params, arrays)

    def m_step(self, params: Params, moments: em.Moments, arrays: Readings) -> Params:
        return self.rate_scaled_m_step(params, moments, arrays, jnp.ones(len(arrays.value)))

    def faster(self, params: Params, factor: Array) -> Params:
        both = jnp.append(jnp.ones_like(params["mu_a"]), factor * jnp.ones_like(params["mu_b"]))
        return params | {"mu_b": params["mu_b"] * factor, "cov": params["cov"] * outer(both, both)}

    def rate_scaled_m_step(
        self, params: Params, moments: em.Moments, arrays: Readings, factors: Array
    ) -> Params:
        declared = self.parameters(arrays)["cov"]
        return em.m_step(self.variant, declared, self.improve, params, moments, arrays, factors)

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        return draws.effects(key, self.variant, params, arrays)

    # ---- Beside other models

    def shares_arrays(self, other: Model) -> bool:
        return type(other) is type(self)

    def restrictions(self, null: Model) -> list[str] | None:
        if not isinstance(null, Wiener) or (found := self.clock_restrictions(null)) is None:
            return None
        if null.covariance == self.covariance:
            return found
        if (self.covariance, null.covariance) == ("rates", "none"):
            return [*found, "other"]
        if self.covariance != "full" or not null.variant.has_levels:
            return None
        return [*found, "other" if null.covariance == "common" else "interior"]

    def first_readings(self, params: Params, arrays: Readings) -> tuple[float, int] | None:
        from scipy import stats

        first, size = arrays.value[arrays.mask.any((1, 2)), :, 0], arrays.value.shape[1]
        is_plain = (
            arrays.mask[: len(first), :, 0].all() and not arrays.time[: len(first), :, 0].any()
        )
        if not (self.variant.has_levels and is_plain) or self.variant.has_factors(arrays):
            return None
        sd = np.sqrt(np.diag(params["cov"])[:size])
        law = stats.multivariate_normal(cov=params["cov"][:size, :size] / np.outer(sd, sd))
        loglik = np.sum(law.logpdf((first - params["mu_a"]) / sd)) - len(first) * np.log(sd).sum()
        return loglik, size + (size if self.covariance == "per_signal" else size * (size + 1) // 2)

    # ---- Predictions, tables and words

    def reading_scores(self, params: Params, arrays: Readings) -> np.ndarray:
        return np.asarray(state.innovations(self.variant, params, arrays))

    def unit_effects(self, params: Params, arrays: Readings) -> Columns:
        return state.effects(self.variant, params, arrays)

    def unit_state(self, data: Dataset, readings: Dataset | None, **options: Any) -> State:
        return state.state(self.variant, self.layout, self.name, data, readings, **options)

    def axis_labels(self, signals: Sequence[str], size: int) -> Sequence[str]:
        if size == len(signals):
            return signals
        return [
            f"{kind} {signal}" if len(signals) > 1 else kind
            for kind in ("level", "rate")
            for signal in signals
        ]

    def derived(self, params: Params, signals: Sequence[str]) -> Params:
        blocks, labels = self.blocks(len(signals)), self.axis_labels(signals, 2 * len(signals))
        sd, corr = correlations(params["cov"])
        pairs = [pair for block in blocks for pair in itertools.combinations(block, 2)]
        pairs.sort(key=lambda pair: [0, 2, 1][sum(i >= len(signals) for i in pair)])
        values = {f"sd[{labels[i]}]": sd[i] for i in sorted(itertools.chain(*blocks))}
        return values | {f"corr[{labels[i]}, {labels[j]}]": corr[i, j] for i, j in pairs}

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        is_singular, at_floor = jax.device_get(call(self, "_edges", params, arrays))
        notes = []
        if not self.variant.has_levels:
            levels = listing((f"{x:g}" for x in params["mu_a"]), 20)
            notes.append(f"Each path starts from its first reading; their mean is mu_a ({levels}).")
        if at_floor.any():
            notes.append(
                "The independent initial scatter eta of "
                f"{listing(np.array(data.signals)[at_floor])} is held at its floor, "
                f"{common.FLOOR:g} of the initial levels' sd. If the initial readings are exactly "
                "proportional, the log-likelihood depends on that floor: do not compare it with "
                "other models'."
            )
        elif is_singular:
            notes.append(
                "cov is singular: some combination of the random effects does not vary between "
                "units. That is usual with few units; correlations near ±1 are then imprecise."
            )
        return notes

    def _edges(self, params: Params, arrays: Readings) -> tuple[Array, Array]:
        """Whether `cov` is on its boundary, and which η are at their floor."""
        cov = self.parameters(arrays)["cov"]
        at_floor = jnp.zeros(arrays.value.shape[1], bool)
        if self.variant.has_factors(arrays):
            at_floor = cov.unconstrain(params["cov"], params)[3:] < 1e-4
        return cov.on_boundary(params["cov"], params).any(), at_floor
