"""A process behind a gauge. Each kind of process writes the likelihood of the readings."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.contract.model import Feature, Model
from jaxdeg.contract.wrapper import Wrapper
from jaxdeg.core.parameters import NonNegative, Parameter, Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.gauge import marks
from jaxdeg.numerics.linalg import running_total
from jaxdeg.numerics.sharing import shared

OPTIONS = ("noise", "filter_nodes")
_LOST = (
    "e_step",
    "m_step",
    "rate_scaled_m_step",
    "expected_log_likelihood",
    "expected_across",
    "conjugate_update",
)


@dataclass(frozen=True)
class Gauged(Wrapper):
    """No reading is skipped, and life is the true path's. Rounding and limits come with the data.

    Attributes:
        noise: Whether each reading has a normal error, of standard deviation `noise_sd`.
        filter_nodes: The size of a numerical filter, if there is one and the user chose it.
    """

    noise: bool = False
    filter_nodes: int | None = None

    @abstractmethod
    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        """The likelihood of the readings, with the true path integrated out."""

    def describe(self) -> str:
        return self.base.describe() + (", read with a normal error" if self.noise else "")

    @property
    def takes_repeats(self) -> bool:
        return self.noise

    def provides(self, method: Feature) -> bool:
        if method in ("log_likelihood", "unit_log_likelihoods", "true_levels", "wear_survival"):
            return super().provides(method)
        return method not in _LOST and self.base.provides(method)

    def behind_gauge(self, noise: bool = False, filter_nodes: int | None = None) -> Model:
        return self

    def suited_to(self, readings: Dataset | Readings) -> Model:
        return self

    @abstractmethod
    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        """With the readings that a true path could not have had, and the gauge's marks."""

    @shared
    def plain(self, arrays: Readings) -> Readings:
        """Arrays that the base could have had, for sizes, starting values and simulation."""
        return self.base.refill(replace(arrays, marks={}))

    @shared
    def spaced(self, arrays: Readings) -> Readings:
        """`plain`, with repeated assays moved apart in time, for sizes and starting values."""

        def apart(scale: Array) -> Array:
            steps, count = jnp.diff(scale), arrays.step_mask[: len(scale)].sum(-1, keepdims=True)
            is_real, total = arrays.step_mask[: len(scale)], steps.sum(-1, keepdims=True)
            added = (is_real & (jnp.diff(arrays.time)[: len(scale)] == 0)) / jnp.maximum(count, 1)
            moved = running_total(steps + added * total) / (1 + added.sum(-1, keepdims=True))
            return jnp.where(added.any(), scale[..., :1] + moved, scale)

        scales = {name: apart(jnp.asarray(x)) for name, x in arrays.scales.items()}
        return self.plain(replace(arrays, scales=scales) if self.noise else arrays)

    def own(self, params: Params) -> Params:
        """The base's share of `params`."""
        return {name: x for name, x in params.items() if name != "noise_sd"}

    def declare_noise(self, scale: Array) -> dict[str, Parameter]:
        about = "standard deviation of a reading's error"
        noise = NonNegative(scale=scale, shape=scale.shape, is_sd=True, about=about)
        return {"noise_sd": noise} if self.noise else {}

    def read(self, key: Array, params: Params, arrays: Readings, true: Array) -> Array:
        """What the gauge shows for these true levels."""
        sd = jnp.asarray(params.get("noise_sd", 0.0))[..., None]
        return marks.read(key, arrays, true, sd, self.keeps_first)

    @property
    def keeps_first(self) -> bool:
        """Whether the likelihood conditions on first readings."""
        return True

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        path_key, gauge_key = jax.random.split(key)
        true = self.base.simulate(path_key, self.own(params), self.plain(arrays))
        return self.refill(arrays, self.read(gauge_key, params, arrays, true.value))

    def e_step(self, params: Params, arrays: Readings) -> Any:
        raise self._lacks('EM algorithm for noisy, rounded or censored readings; use method="auto"')

    def faster(self, params: Params, factor: Array) -> Params:
        return params | self.base.faster(params, factor)

    def restrictions(self, null: Model) -> list[str] | None:
        base, has_noise = (null.base, null.noise) if isinstance(null, Gauged) else (null, False)
        found = [] if base == self.base else self.base.restrictions(base)
        if found is None or has_noise > self.noise:
            return None
        return found + (["boundary"] if self.noise > has_noise else [])


def taken_apart(model: Model) -> tuple[Model, dict[str, Any]]:
    """The process, and the options of `behind_gauge` that are not at their defaults."""
    if not isinstance(model, Gauged):
        return model, {}
    return model.base, {name: getattr(model, name) for name in OPTIONS if getattr(model, name)}
