"""Where a prediction starts from, and the life that follows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, listing, suggest, whole_number
from jaxdeg.models.gaussian.crossing import SystemPassage, choose_signals, random_gap_tails
from jaxdeg.models.parameters import Params
from jaxdeg.models.passage import Outlook, headroom
from jaxdeg.models.readings import Readings, padded
from jaxdeg.models.wiener import likelihood
from jaxdeg.numerics.linalg import cholesky, outer
from jaxdeg.numerics.normal import reflection
from jaxdeg.numerics.quadrature import sobol_normals

if TYPE_CHECKING:
    from jaxdeg.models.wiener.model import Wiener


class Start(NamedTuple):
    """For each signal, the time from which it is predicted; and the unit's readings, if any."""

    time: Any
    history: Readings | None

    def state(self, model: Wiener, params: Params) -> tuple[Array, Array]:
        """The mean and covariance of the levels at `time` and the rates."""
        if self.history is None:
            return likelihood.joint(params)
        at = model.frame(params, self.history)
        mean, cov = (x[0] for x in likelihood.posterior(params, at, self.history))
        was_read = self.history.mask[0, :, 0]
        is_known = jnp.append(was_read, jnp.zeros_like(was_read))
        last = jnp.tile(self.history.value[0, :, -1], 2)
        return jnp.where(is_known, last, mean), jnp.where(outer(~is_known, ~is_known), cov, 0.0)


def _mean_first(data: Dataset, column: np.ndarray) -> np.ndarray:
    """By signal, the mean of a column over the paths' first readings."""
    first = data.begins_path()
    return np.bincount(data.signal[first], column[first]) / np.bincount(data.signal[first])


def start_of(
    model: Wiener, data: Dataset, unit: Hashable | None, readings: Dataset | None
) -> Start:
    """A unit starts from its last readings; the population from time 0, or in M2 its first ones."""
    time = np.zeros(len(data.signals)) if model.has_levels else _mean_first(data, data.time)
    if unit is None:
        return Start(time, None)
    one = (data if readings is None else readings).only(unit)
    names = data.signals if len(data.signals) == len(one.signals) == 1 else one.signals
    for name in set(names) - set(data.signals):
        raise DataError(f"The fit has no signal {name!r}. {suggest(name, data.signals)}")
    signal = np.array([data.signals.index(name) for name in names])[one.signal]
    one = replace(one, signal=signal, signals=data.signals).take(np.argsort(signal, kind="stable"))
    history = padded(model.layout(one)[0], [-1])
    return Start(np.where(history.mask[0, :, 0], history.time[0, :, -1], time), history)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WienerPassage(SystemPassage):
    """Given its levels and rates a unit's signals are independent; Sobol points average that.

    `lead` is how long each signal has been running when the prediction starts.
    """

    start: Start
    lead: Any

    may_fail_at_start = True

    def _setting(self, params: Params, elapsed: Array) -> tuple[Array, Array, Array, Array]:
        """The law of the chosen signals' (rates, gaps) towards failure, their σ² and clocks."""
        mean, cov = self.start.state(self.model, params)  # type: ignore[arg-type]
        chosen = np.array(self.chosen)
        order = np.append(chosen + len(mean) // 2, chosen)
        sign = jnp.append(self.direction, -self.direction)
        mean = sign * (mean[order] - jnp.append(jnp.zeros(len(chosen)), self.threshold))
        clocks = self.advance(params, self.start.time, elapsed[:, None] + self.lead)[:, chosen]
        return (
            mean,
            cov[np.ix_(order, order)] * outer(sign, sign),
            jnp.asarray(params["sigma2"])[chosen],
            clocks,
        )

    def marginal_tails(self, params: Params, elapsed: Array) -> tuple[Array, Array]:
        mean, cov, sigma2, clocks = self._setting(params, elapsed)
        pairs = np.arange(len(mean)).reshape(2, -1)[::-1].T
        over_times = jax.vmap(random_gap_tails, (None, None, None, 0))
        return jax.vmap(over_times)(
            mean[pairs], cov[pairs[:, :, None], pairs[:, None]], sigma2, clocks.T
        )

    def failures(self, params: Params, elapsed: Array) -> Array:
        mean, cov, sigma2, clocks = self._setting(params, elapsed)
        draws = mean[:, None, None] + jnp.tensordot(cholesky(cov), self.points, 1)
        rate, gap = jnp.split(draws, 2)
        is_open = gap > 0
        gap = jnp.where(is_open, gap, 1.0)

        @jax.checkpoint
        def at(clock: Array) -> Array:
            inverse = jax.lax.rsqrt(sigma2 * clock)[:, None, None]
            each = reflection((rate * clock[:, None, None] - gap) * inverse, 2 * gap * inverse)
            failed = jnp.zeros(each.shape[1:])
            for signal in jnp.where(is_open, jnp.minimum(each, 1.0), 1.0):
                failed += signal * (1 - failed)
            return failed.mean(-1)

        return jax.lax.map(at, clocks)


def outlook(
    model: Wiener,
    data: Dataset,
    threshold: PerSignal,
    unit: Hashable | None,
    readings: Dataset | None,
    *,
    signal: Any = None,
    points: int = 2**16,
) -> Outlook:
    chosen, limits, note = choose_signals(data, threshold, signal)
    start, direction = start_of(model, data, unit, readings), data.directions()[list(chosen)]
    first, levels = data.begins_path(), _mean_first(data, data.value)
    if start.history is not None:
        levels = np.where(start.history.mask[0, :, 0], start.history.value[0, :, -1], np.nan)
    is_drawn = unit is None and model.has_levels
    for j, limit, sign in zip(chosen, limits, direction, strict=True):
        who = "the population starts" if unit is None else f"unit {unit} is"
        # A fitted level at time 0 may be short of a threshold that later first readings are past.
        if not (is_drawn and data.time[first & (data.signal == j)].any()):
            headroom(
                limit, levels[j], sign, who if len(levels) == 1 else f"in {data.signals[j]}, {who}"
            )
    now = float(start.time.min() if unit is None else start.time.max())
    shown = listing((f"{level:g}" for level in levels[list(chosen)]), 20)
    if unit is not None:
        origin = f"Counted from the last reading of unit {unit}, at time {now:g}."
    elif is_drawn:
        origin = "Life starts at time 0, from the fitted distribution of initial levels."
    else:
        origin = f"Life starts from the mean first reading ({shown}), at time {now:g}."
    passage = WienerPassage(
        delay=now if unit is None else 0.0,
        typical=float(data.time.max()),
        threshold=limits,
        direction=direction,
        points=sobol_normals(2 * len(chosen), whole_number("points", points, 16))
        if len(chosen) > 1
        else None,
        model=model,
        chosen=chosen,
        start=start,
        lead=now - start.time,
    )
    notes = (note, origin) if len(data.signals) > 1 else (origin,)
    return Outlook(passage, limits, None if is_drawn else levels[list(chosen)], now, notes)
