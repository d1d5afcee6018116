"""Life under the blocked model. The gauge effect is measurement error, so it has no part."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import whole_number
from jaxdeg.models.gaussian.crossing import SystemPassage, choose_signals, known_gap_tails
from jaxdeg.models.gaussian.model import SignalModel
from jaxdeg.models.parameters import Params
from jaxdeg.models.passage import Outlook, headroom
from jaxdeg.numerics.linalg import symmetric_root
from jaxdeg.numerics.quadrature import sobol_normals
from jaxdeg.numerics.sampling import standard_deviation

# The paths that decide R(t) are those near a threshold shortly before t, so the grid crowds there.
_STEPS = 32
_GRID = 1 - np.linspace(0, 1, _STEPS + 1) ** 3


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
        if not self.model.has_one_clock and len(params["mu"]) > 1:
            return None  # a signal's variance then mixes all the clocks, unlike its mean
        gap, rate = (x[:, None] for x in self._gaps_and_rates(params))
        sigma2 = jnp.diag(params["cov"])[np.array(self.chosen), None]
        clock = self.advance(params, jnp.zeros(1), elapsed[:, None])[:, 0]
        return known_gap_tails(gap, rate, (params.get("omega", 0.0) * rate) ** 2, sigma2, clock)

    def failures(self, params: Params, elapsed: Array) -> Array:
        chosen, size = np.array(self.chosen), len(params["mu"])
        gap, rate = (x[:, None] for x in self._gaps_and_rates(params))
        mix = self.direction[:, None] * symmetric_root(jnp.asarray(params["cov"]))[chosen]
        points = self.points.reshape(len(self.points), -1)
        drift = rate * (1 + params.get("omega", 0.0) * points[0])
        normals = points[1:].reshape(_STEPS, size, -1)

        def room(clock: Array, motion: Array) -> Array:
            return jnp.maximum(gap - drift * clock[chosen, None] - mix @ motion, 0.0)

        def back(later: tuple, step: tuple[Array, Array]) -> tuple[tuple, None]:
            (end, motion, room_after, alive), (clock, normal) = later, step
            share = clock / end
            motion = (
                share[:, None] * motion
                + standard_deviation(share * (end - clock))[:, None] * normal
            )
            room_before = room(clock, motion)
            variance = mix**2 @ jnp.maximum(end - clock, 1e-14 * end)
            for stays in 1 - jnp.exp(room_before * room_after * (-2 / variance)[:, None]):
                alive *= stays
            return (clock, motion, room_before, alive), None

        @jax.checkpoint
        def at(t: Array) -> Array:
            times = jnp.minimum(t, 1e200) * _GRID[:, None]
            clocks = jnp.broadcast_to(self.advance(params, jnp.zeros(1), times), (_STEPS + 1, size))
            motion = jnp.sqrt(clocks[0])[:, None] * normals[0]
            last = (clocks[0], motion, room(clocks[0], motion), jnp.ones(points.shape[1]))
            # The last step ends at time 0, where the normal that it is handed has no weight.
            alive = jax.lax.scan(back, last, (clocks[1:], jnp.roll(normals, -1, 0)))[0][-1]
            return 1 - alive.reshape(self.points.shape[1:]).mean(-1)

        return jax.lax.map(at, elapsed)


def outlook(
    model: SignalModel,
    data: Dataset,
    threshold: PerSignal,
    *,
    signal: Any = None,
    points: int = 2**14,
) -> Outlook:
    chosen, limits, note = choose_signals(data, threshold, signal)
    direction = np.where(np.bincount(data.signal, data.value * data.time) < 0, -1.0, 1.0)[
        list(chosen)
    ]
    for j, limit, sign in zip(chosen, limits, direction, strict=True):
        headroom(limit, 0.0, sign, f"{data.signals[j]} starts")
    size = len(data.signals)
    is_exact = len(chosen) == 1 and (model.has_one_clock or size == 1)
    normals = (
        None if is_exact else sobol_normals(1 + _STEPS * size, whole_number("points", points, 16))
    )
    passage = BlockPassage(0.0, float(data.time.max()), limits, direction, normals, model, chosen)
    origin = "Life starts from level 0 in a new rig. Gauge error is not wear, and has no part."
    return Outlook(
        passage, limits, np.zeros(len(chosen)), 0.0, (note, origin) if size > 1 else (origin,)
    )
