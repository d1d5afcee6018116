"""Life that ends at a unit's own threshold, at a sudden failure, or at the first of them."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.contract.states import state_of
from jaxdeg.core.parameters import Params
from jaxdeg.data import endings
from jaxdeg.failure.likelihood import cumulative_hazard
from jaxdeg.life.exposure import CALENDAR
from jaxdeg.life.passage import Drawn, Passage
from jaxdeg.life.state import NONE_PASSED, Each, Lives, Passed, State, Wrapped, last_by_unit
from jaxdeg.numerics.linalg import running_total
from jaxdeg.numerics.normal import log_complement

_ENDLESS = 1e12  # lengths of the test
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FailurePassage(Passage):
    """The parameters say which causes there are.

    Attributes:
        plain: The base's passage to `limit`, if wear matters at all. With `is_capped` that level is
            one more way to fail, and otherwise it only stands in for one.
        way: 1 if the readings rise, and -1 if they fall.
        now: The time from which life counts, which is `lead` after the last reading.
        is_running: Whether the unit is known to have lasted until then.
    """

    plain: Any
    limit: Any
    way: Any
    now: Any
    lead: Any
    is_capped: bool = field(metadata=_STATIC)
    is_running: bool = field(metadata=_STATIC)

    may_fail_at_start = True

    @property
    def is_sampled(self) -> bool:
        return self.plain is not None and self.plain.is_sampled

    def _hazard(self, params: Params, elapsed: Array, curve: Any = None) -> Array:
        if "sudden_shape" not in params:
            return 0 * elapsed
        now = jnp.reshape(self.now, (1,))
        age = self.exposure.age(params, now) + self.exposure.gain(params, now, elapsed[..., None])
        return cumulative_hazard(params, age.reshape(elapsed.shape), curve)

    def log_lasting(self, params: Params, worn: Array, struck: Array, is_capped: bool) -> Array:
        """Of not being worn out by each time in `worn`, nor struck by its like in `struck`."""
        if self.plain is None:
            return -self._hazard(params, struck)
        own = None
        if "threshold_mean" in params:
            own = self.way * (params["threshold_mean"] - self.limit), params["threshold_sd"]
        worn = jnp.maximum(worn + self.lead - self.plain.delay, 0.0)
        if "sudden_link" in params:

            def one(times: tuple[Array, Array]) -> Array:
                def spared(curve: Any) -> Array:
                    return -self._hazard(params, times[1], curve)

                return self.plain.log_survival(params, times[0][None], own, is_capped, spared)[0]

            return jax.lax.map(one, (worn, struck))
        if own is not None:
            sound = self.plain.log_survival(params, worn, own, is_capped)
        else:
            sound = self.plain.tails_after(params, worn)[0] if is_capped else 0.0
        return jnp.maximum(sound, -1e100) - self._hazard(params, struck)

    @property
    def datum(self) -> float:
        return self.limit

    def draw(self, params: Params, key: Array, times: Array, count: int) -> Drawn:
        keys, nothing = jax.random.split(key, 3), jnp.full((count, len(times)), -1.0)
        plain = Drawn(nothing[:, None], nothing)
        if self.plain is not None:
            plain = self.plain.draw(params, keys[0], times, count)
        wear, shock = plain.wear if self.is_capped else nothing, None
        if "threshold_mean" in params:
            own = params["threshold_sd"] * jax.random.normal(keys[1], (count, 1))
            own = plain.wear - self.way * (params["threshold_mean"] - self.limit) - own
            wear = jnp.maximum(wear, own) if self.is_capped else own
        if "sudden_shape" in params:
            level = self.limit + self.way * (plain.wear[:, 1:] + plain.wear[:, :-1]) / 2
            pull = jnp.exp(jnp.minimum(params.get("sudden_link", 0.0) * level, 300.0))
            hazard = running_total(jnp.diff(self._hazard(params, times)) * pull)
            shock = hazard - jax.random.exponential(keys[2], (count, 1))
        return Drawn(plain.reading, wear, shock)

    def _given(self, params: Params, worn: Array, struck: Array) -> Array:
        worn, struck = (jnp.minimum(x, _ENDLESS * self.typical) for x in (worn, struck))
        if not self.is_running:
            return self.log_lasting(params, worn, struck, self.is_capped)
        if self.is_capped:
            so_far = self.log_lasting(params, jnp.zeros(1), jnp.zeros(1), False)
            return self.log_lasting(params, worn, struck, True) - so_far
        found = self.log_lasting(params, jnp.append(worn, 0.0), jnp.append(struck, 0.0), False)
        return found[:-1] - found[-1]

    def elapsed_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        log_sf = jnp.minimum(self._given(params, elapsed, elapsed), -1e-100)
        return jnp.where(log_sf < -1e30, -jnp.inf, log_sf), log_complement(log_sf)

    def falls(self, params: Params, t: Array) -> tuple[Array, Array]:
        early, late = (t * x for x in np.array([0.999, 1.001]))
        worn, struck = jnp.concatenate([early, late, early]), jnp.concatenate([early, early, late])
        before, *after = jnp.split(self._given(params, worn, struck), 3)
        by_wear, sudden = (-jnp.exp(before) * jnp.expm1(jnp.minimum(x - before, 0)) for x in after)
        return by_wear, sudden


@dataclass(frozen=True, eq=False)
class FailureState(Wrapped):
    """`model` is that of the readings, and `options` are for its state. It need have none, if
    neither a threshold nor the level plays a part: unless it `needs_wear`."""

    model: Model
    options: dict[str, Any]
    needs_wear: bool

    @property
    def base(self) -> State:
        return state_of(self.model, self.data, self.readings, self.options)

    def _out_of_reach(self) -> float:
        """A level for the base's passage that no unit has passed."""
        value, way = self.data.value, self.data.directions()[0]
        level = float(value[0] + way * 100 * (np.ptp(value) or 1.0))
        return max(level, 1e-6 * value.min()) if self.model.needs_positive_levels else level

    def lives(self, threshold: Any, **options: Any) -> Lives:
        data, readings = self.data, self.readings
        now, lead, passed, notes = np.zeros(1), np.zeros(1), NONE_PASSED, []
        if readings is not None:
            _, now, cause = readings.endings()
            lead = now - last_by_unit(readings, readings.time)
            unit, when = readings.units[0], data.when(now[0])
            passed = Passed(cause != endings.RUNNING, f"Unit {unit} has failed already, by {when}.")
            notes = [f"Unit {unit} is known to have lasted to {when}; life counts from then."]
        is_capped = not endings.is_own(threshold)
        limit = data.per_signal("threshold", threshold)[0] if is_capped else self._out_of_reach()
        plain = level = None
        if self.needs_wear or is_capped:
            found = self.base.lives_with(limit, options)
            plain, level, passed = found.passage, found.level, passed.also(found.passed)
            notes = [*(found.notes[1:] if lead[0] else found.notes), *notes]
        exposure = self.options.get("exposure", CALENDAR)
        passage = FailurePassage(
            0.0,
            float(data.time.max()),
            plain,
            float(limit),
            float(data.directions()[0]),
            Each(now),
            Each(lead),
            is_capped,
            readings is not None,
            exposure=exposure if exposure.scale == "time" else CALENDAR,
        )
        if is_capped:
            notes.append(f"A unit also fails at the level {limit:g}, if nothing ends it sooner.")
        return Lives(passage, np.array([limit if is_capped else np.nan]), level, now, notes, passed)
