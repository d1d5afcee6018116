"""Life under the blocked model. The gauge effect is measurement error, so it has no part."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.data.dataset import PerSignal
from jaxdeg.data.errors import whole_number
from jaxdeg.families.gaussian.clocks import SignalClocks
from jaxdeg.families.gaussian.life import SystemPassage
from jaxdeg.life.crossing import known_gap_tails
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.state import NONE_PASSED, Lives, State, choose_signals
from jaxdeg.numerics.linalg import symmetric_root
from jaxdeg.numerics.quadrature import sobol_normals
from jaxdeg.numerics.sampling import standard_deviation

# The paths that decide R(t) are those near a threshold shortly before t, so the grid crowds there.
STEPS = 32
_GRID = 1 - np.linspace(0, 1, STEPS + 1) ** 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BlockPassage(SystemPassage):
    """Paths are built backwards from t. Between grid points each signal is a Brownian bridge.

    The bridges of different signals are taken as independent within a step.
    """

    def _gaps_and_rates(self, params: Params) -> tuple[Array, Array]:
        rates = jnp.asarray(params["mu"])[np.array(self.chosen)]
        return self.direction * self.threshold, self.direction * rates

    def marginal_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array] | None:
        if not self.clocks.is_shared and len(params["mu"]) > 1:
            return None  # a signal's variance then mixes all the clocks, unlike its mean
        gap, rate = (x[:, None] for x in self._gaps_and_rates(params))
        sigma2 = jnp.diag(params["cov"])[np.array(self.chosen), None]
        clocks = self.advance(params, jnp.zeros(1), elapsed[:, None]).T
        clock = clocks[np.array(self.chosen)] if len(clocks) > 1 else clocks
        return known_gap_tails(gap, rate, (params.get("omega", 0.0) * rate) ** 2, sigma2, clock)

    def failures(self, params: Params, elapsed: Array) -> Array:
        chosen, size = np.array(self.chosen), len(params["mu"])
        gap, rate = (x[:, None] for x in self._gaps_and_rates(params))
        # Where each signal has an age of its own, no result may depend on the units of those ages.
        is_scaled, cov = (
            self.clocks.is_shared and self.exposure.differs_by_signal,
            jnp.asarray(params["cov"]),
        )
        sd = jnp.sqrt(jnp.diag(cov))[:, None] if is_scaled else 1.0
        mix = self.direction[:, None] * (sd * symmetric_root((cov / sd).T / sd))[chosen]
        points = self.points.reshape(len(self.points), -1)
        drift = rate * (1 + params.get("omega", 0.0) * points[0])
        normals = points[1:].reshape(STEPS, size, -1)

        @jax.checkpoint
        def at(t: Array) -> Array:
            times = jnp.minimum(t, 1e200) * _GRID[:, None]
            own = jnp.broadcast_to(self.advance(params, jnp.zeros(1), times), (STEPS + 1, size))
            clocks, blend = own, mix
            if is_scaled:
                # One motion serves all signals, each scaled to its own variance at t. That is
                # exact while their ages keep in proportion, as under a constant stress.
                clocks = jnp.broadcast_to(own[:, :1], own.shape)
                blend = mix * jnp.sqrt(own[0, chosen] / own[0, 0])[:, None]

            def room(clock: Array, motion: Array) -> Array:
                return jnp.maximum(gap - drift * clock[chosen, None] - blend @ motion, 0.0)

            def back(later: tuple, step: tuple[Array, Array, Array]) -> tuple[tuple, None]:
                (end, motion, room_after, alive), (clock, trend, normal) = later, step
                share = clock / end
                motion = (
                    share[:, None] * motion
                    + standard_deviation(share * (end - clock))[:, None] * normal
                )
                room_before = room(trend, motion)
                variance = blend**2 @ jnp.maximum(end - clock, 1e-14 * end)
                for stays in 1 - jnp.exp(room_before * room_after * (-2 / variance)[:, None]):
                    alive *= stays
                return (clock, motion, room_before, alive), None

            motion = jnp.sqrt(clocks[0])[:, None] * normals[0]
            last = (clocks[0], motion, room(own[0], motion), jnp.ones(points.shape[1]))
            # The last step ends at time 0, where the normal that it is handed has no weight.
            steps = (clocks[1:], own[1:], jnp.roll(normals, -1, 0))
            alive = jax.lax.scan(back, last, steps)[0][-1]
            return 1 - alive.reshape(self.points.shape[1:]).mean(-1)

        return jax.lax.map(at, elapsed)


@dataclass(frozen=True, eq=False)
class BlockState(State):
    """A new specimen in a new rig."""

    clocks: SignalClocks
    exposure: Exposure = CALENDAR

    def lives(self, threshold: PerSignal, signal: Any = None, points: int = 2**14) -> Lives:
        data, size, passed = self.data, len(self.data.signals), NONE_PASSED
        chosen, limits, note = choose_signals(data, threshold, signal)
        trends = np.bincount(data.signal, data.value * data.time)[list(chosen)]
        direction, level = np.where(trends < 0, -1.0, 1.0), np.zeros((1, len(chosen)))
        for j, limit, sign in zip(chosen, limits, direction, strict=True):
            passed = passed.also(self.passed(limit, np.zeros(1), sign, f"in {data.signals[j]}, "))
        normals = None
        if len(chosen) > 1 or not (self.clocks.is_shared or size == 1):
            normals = sobol_normals(1 + STEPS * size, whole_number("points", points, 16))
        length = float(data.time.max())
        passage = BlockPassage(
            0.0, length, limits, direction, normals, self.clocks, chosen, exposure=self.exposure
        )
        origin = "Life starts from level 0 in a new rig. Gauge error is not wear, and has no part."
        notes = [note, origin] if size > 1 else [origin]
        return Lives(passage, limits, level, np.zeros(1), notes, passed)
