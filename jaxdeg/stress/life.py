"""Life under stress: an age for the passage of any family, or other rates."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.life.exposure import Exposure
from jaxdeg.life.passage import Drawn, Passage
from jaxdeg.stress.segments import Segments


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ageing(Exposure):
    """Along one `segments`.

    A population's life starts from a level that was read in the test. If that was after time 0,
    `past` is the profile that it was read on, and wear goes on once the same age is reached.
    """

    segments: Segments
    past: Segments | None
    on: str = field(metadata={"static": True})
    signals: int = field(metadata={"static": True})

    @property
    def scale(self) -> str:
        return self.on

    @property
    def differs_by_signal(self) -> bool:
        return self.signals > 1

    def age(self, params: Params, time: Array) -> Array:
        return (self.past or self.segments).gained(params, jnp.zeros(1), jnp.asarray(time))

    def gain(self, params: Params, origin: Array, elapsed: Array) -> Array:
        gained = self.segments.gained(params, origin, elapsed)
        if self.past is None:
            return gained
        lag = self.age(params, origin) - self.segments.gained(params, jnp.zeros(1), origin)
        return jnp.where(gained > lag, gained - lag, 0.0)


def rate_scaled(model: Model, params: Params, factors: Array) -> Params:
    """`model.faster`, from a factor per signal."""
    return model.faster(params, factors if len(factors) > 1 else factors[0])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RateScaledPassage(Passage):
    """Another passage, at the rates of one constant stress."""

    plain: Passage
    segments: Segments
    model: Model = field(metadata={"static": True})

    @property
    def may_fail_at_start(self) -> bool:  # type: ignore[override]
        return self.plain.may_fail_at_start

    @property
    def is_sampled(self) -> bool:
        return self.plain.is_sampled

    def _own(self, params: Params) -> Params:
        return rate_scaled(self.model, params, self.segments.factors(params)[0, 0])

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        return self.plain.elapsed_tails(self._own(params), elapsed)

    def error(self, params: Params, t: Array) -> Array:
        return self.plain.error(self._own(params), t)

    def falls(self, params: Params, t: Array) -> tuple[Array, Array]:
        return self.plain.falls(self._own(params), t)

    def draw(self, params: Params, key: Array, times: Array, count: int) -> Drawn:
        return self.plain.draw(self._own(params), key, times, count)

    @property
    def datum(self) -> float:
        return self.plain.datum

    @property
    def monotone_headroom(self) -> Any:
        return self.plain.monotone_headroom

    def short_of(self, params: Params, time: Array, limits: Array) -> tuple[Array, Any]:
        return self.plain.short_of(self._own(params), time, limits)

    def coarse(self) -> Passage:
        coarse = self.plain.coarse()
        return self if coarse is self.plain else replace(self, plain=coarse)


def at_features(passage: Passage, features: Array) -> Passage:
    """A population's life under one constant stress, moved to another. Differentiable."""
    if isinstance(passage, RateScaledPassage):
        return replace(passage, segments=replace(passage.segments, features=features[None, None]))
    assert isinstance(passage.exposure, Ageing)
    segments = replace(passage.exposure.segments, features=features[None, None])
    return replace(passage, exposure=replace(passage.exposure, segments=segments))
