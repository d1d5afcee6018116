"""The M-step of Sun, Ye and Hong's EM, whose missing data are the rig and gauge effects.

With a linear clock and no gaps it is closed; otherwise Newton finds μ, Σ and the clocks together.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array

from jaxdeg.models.block.cells import Cells
from jaxdeg.models.block.likelihood import Effects
from jaxdeg.models.parameters import Params
from jaxdeg.models.readings import Readings
from jaxdeg.numerics.linalg import invert, outer, restrict

if TYPE_CHECKING:
    from jaxdeg.models.block.model import Blocked


def _residual_products(mean: Array, effects: Effects, cells: Cells) -> Array:
    """Σ E[rr'] over each group's specimens, for r = Y - ζ·mean - ε·1."""
    rig, rig_variance = (x[:, None, None, None] for x in effects[:2])
    gauge, gauge_variance, both = (x[..., None, None] for x in effects[2:])
    mean = mean[:, :, None]
    off, cross = cells.mean - rig * mean - gauge, both * mean
    products = outer(off, off) + outer(rig_variance * mean, mean)
    products += cross[..., None] + cross[..., None, :] + gauge_variance[..., None]
    return (cells.scatter + cells.count[..., None, None] * products) * outer(
        cells.observed, cells.observed
    )


def _closed(effects: Effects, arrays: Readings) -> Params:
    cells, time = arrays.summary, arrays.time[:, :, 0, 0]
    count, rig = cells.count, effects.rig_mean[:, None, None]
    product = rig * effects.gauge_mean[..., None] + effects.covariance[..., None]
    square = rig**2 + effects.rig_variance[:, None, None]
    mu = (count * (rig * cells.mean[:, :, 0] - product)).sum((0, 1)) / (count * square * time).sum()
    products = _residual_products(time * mu, effects, cells)[:, :, 0]
    return {"mu": mu, "cov": (products / time[..., None]).sum((0, 1)) / count.sum()}


def _by_newton(model: Blocked, params: Params, effects: Effects, arrays: Readings) -> Params:
    def expected(params: Params, arrays: Readings, effects: Effects) -> Array:
        law, cells = model.law(params, arrays), arrays.summary
        precision, log_det = invert(restrict(law.cov[:, :, None], cells.observed[: len(law.cov)]))
        products = _residual_products(law.mean, effects, cells)
        return -0.5 * ((cells.count * log_det).sum() + (precision * products).sum())

    names = [name for name in params if name not in ("omega", "kappa")]
    return model.improve(names, expected, params, arrays, effects)


def m_step(model: Blocked, params: Params, effects: Effects, arrays: Readings) -> Params:
    is_closed = not model.form.key and arrays.value.shape[2] == 1
    new = _closed(effects, arrays) if is_closed else _by_newton(model, params, effects, arrays)
    live = arrays.summary.count.sum(2) > 0
    if model.rig:
        squares = (effects.rig_mean - 1) ** 2 + effects.rig_variance
        new["omega"] = jnp.sqrt(jnp.mean(squares, where=live.any(1)))
    if model.gauge:
        squares = effects.gauge_mean**2 + effects.gauge_variance
        new["kappa"] = jnp.sqrt(jnp.mean(squares, where=live))
    return new
