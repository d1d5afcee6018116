"""Profiles of stress as arrays, and the ages that follow: τ(t) = ∫ AF ds."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params

ENDLESS = 1e250  # where the last segment ends

# For each law: its parameter, and for a factor the levels that have a θ.
Slots = tuple[tuple[str, tuple[str, ...]], ...]


def coefficients(slots: Slots, params: Params, xp: Any = jnp) -> Any:
    """Every θ, shaped (feature, signal)."""
    return xp.concatenate([xp.reshape(params[name], (len(x) or 1, -1)) for name, x in slots])


def named(slots: Slots, theta: Array) -> Params:
    """The inverse of `coefficients`."""
    params, at = {}, 0
    for name, levels in slots:
        part = theta[at : at + len(levels)] if levels else theta[at]
        params[name], at = part if theta.shape[1] > 1 else part[..., 0], at + (len(levels) or 1)
    return params


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Segments:
    """Some profiles, padded to one number of segments.

    Attributes:
        begins: Shaped (profile, segment). The first is 0, and padding begins at `ENDLESS`.
        features: g(x) - g(x₀), shaped (profile, segment, feature).
    """

    begins: Any
    features: Any
    slots: Slots = field(metadata={"static": True})

    @property
    def is_steady(self) -> bool:
        return self.begins.shape[1] == 1

    def factors(self, params: Params) -> Array:
        """AF, shaped (profile, segment, signal)."""
        return jnp.exp((self.features[..., None] * coefficients(self.slots, params)).sum(-2))

    def integral(self, rates: Array, profile_id: Array, time: Array) -> Array:
        """∫ rates ds up to each `time`, with the last axis of `rates` added last.

        `rates` is shaped (profile, segment, anything).
        """
        if self.is_steady:
            return rates[profile_id, 0] * time[..., None]
        if profile_id.shape[-1] > 1:  # specimens of one batch, each on its own profile
            return self.integral(rates, profile_id[..., None], time[..., None])[..., 0, :]
        begins = jnp.asarray(self.begins)
        lengths = jnp.where(begins[:, 1:] < ENDLESS, jnp.diff(begins), 0.0)[..., None]
        before = jnp.cumulative_sum(rates[:, :-1] * lengths, axis=1, include_initial=True)
        profile_id = jnp.broadcast_to(profile_id, (*time.shape[:-1], 1))
        lines = jax.lax.stop_gradient(
            (begins[profile_id.ravel(), 1:], time.reshape(profile_id.size, -1))
        )
        at = jax.vmap(jnp.searchsorted)(*lines).reshape(time.shape)
        return (
            before[profile_id, at]
            + rates[profile_id, at] * (time - begins[profile_id, at])[..., None]
        )

    def gained(self, params: Params, origin: Array, elapsed: Array) -> Array:
        """On the first profile, the age added in `elapsed` after `origin`; signals come last.

        It is a sum over segments and not a difference of ages, so a short time keeps its digits.
        """
        begins = jnp.maximum(self.begins[0][:, None] - origin, 0.0)
        lengths = jnp.diff(begins, axis=0, append=jnp.full_like(begins[:1], ENDLESS))
        inside = elapsed[..., None, :] - begins
        spent = jnp.where(inside < 0, 0.0, jnp.where(inside < lengths, inside, lengths))
        return (spent * self.factors(params)[0]).sum(-2)
