"""The case of one specimen to a rig, whose readings have the covariance C = Σⱼ + κ²11' + ω²mm'.

With few rigs behind the data, the maximum often has κ = 0 and a singular Σ. C is then invertible
where the V of `likelihood` is not, so the rig effect is counted as part of the specimen's scatter.
"""

import jax.numpy as jnp
from jax import Array

from jaxdeg.families.block.cells import Cells
from jaxdeg.families.block.likelihood import Effects, Law, residual_forms
from jaxdeg.numerics.linalg import outer


def merged(law: Law) -> Law:
    """The same law of the readings, with no separate rig effect."""
    return law._replace(cov=law.cov + law.omega2 * outer(law.mean, law.mean), omega2=jnp.zeros(()))


def effects(law: Law, cells: Cells) -> Effects:
    f, omega2 = residual_forms(merged(law), cells), law.omega2
    return Effects(
        1 + omega2 * f.mx[:, 0, 0],
        jnp.broadcast_to(omega2 * jnp.maximum(1 - omega2 * f.mm[:, 0, 0], 0.0), len(cells.mean)),
        f.gauge_x[..., 0],
        f.variance[..., 0],
        -omega2 * f.gauge_m[..., 0],
    )


def distances(law: Law, cells: Cells) -> Array:
    """The residual from the estimated line is VC⁻¹r, so its squared length is r'C⁻¹VC⁻¹r."""
    f = residual_forms(merged(law), cells)
    return (f.xx - law.omega2 * f.mx**2)[..., 0]
