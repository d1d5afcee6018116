"""The M-step of Sun, Ye and Hong's EM, whose missing data are the rig and gauge effects.

With a linear clock and no gaps it is closed; otherwise Newton finds μ, Σ and the clocks together.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.block.cells import Cells
from jaxdeg.families.block.likelihood import Effects, Law
from jaxdeg.numerics.linalg import invert, outer, restrict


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


def closed(effects: Effects, arrays: Readings) -> Params:
    """μ and Σ, for a linear clock and no gaps."""
    cells, time = arrays.summary, arrays.time[:, :, 0, 0]
    count, rig = cells.count, effects.rig_mean[:, None, None]
    product = rig * effects.gauge_mean[..., None] + effects.covariance[..., None]
    square = rig**2 + effects.rig_variance[:, None, None]
    mu = (count * (rig * cells.mean[:, :, 0] - product)).sum((0, 1)) / (count * square * time).sum()
    products = _residual_products(time * mu, effects, cells)[:, :, 0]
    return {"mu": mu, "cov": (products / time[..., None]).sum((0, 1)) / count.sum()}


def expected(law: Law, effects: Effects, cells: Cells) -> Array:
    """The part of Q that holds μ, Σ and the clocks."""
    precision, log_det = invert(restrict(law.cov[:, :, None], cells.observed[: len(law.cov)]))
    products = _residual_products(law.mean, effects, cells)
    return -0.5 * ((cells.count * log_det).sum() + (precision * products).sum())


def spreads(params: Params, effects: Effects, cells: Cells) -> Params:
    """ω and κ, where `params` has them."""
    live = cells.count.sum(2) > 0
    rig = (effects.rig_mean - 1) ** 2 + effects.rig_variance
    gauge = effects.gauge_mean**2 + effects.gauge_variance
    both = {
        "omega": jnp.sqrt(jnp.mean(rig, where=live.any(1))),
        "kappa": jnp.sqrt(jnp.mean(gauge, where=live)),
    }
    return {name: x for name, x in both.items() if name in params}
