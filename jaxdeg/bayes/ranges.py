"""From the real line onto a site's range, narrowed to the support of a given prior."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import log_ndtr
from numpyro.distributions import transforms

from jaxdeg.bayes.priors import NormalInverseGamma
from jaxdeg.bayes.sites import Site
from jaxdeg.core.parameters import Params
from jaxdeg.data.errors import DataError


def _ends(prior: Any) -> tuple[Any, Any]:
    support = prior.support if isinstance(prior, dist.Distribution) else None
    support = getattr(support, "base_constraint", support)
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def _ends_of_function(
    name: str, prior: Callable, earlier: Params, shapes: dict[str, tuple]
) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """The ends at these earlier parameters; and at any, which shows whether they are finite."""
    later = {key: np.full(shape, np.nan) for key, shape in shapes.items() if key not in earlier}
    ends = jax.jit(lambda params: _ends(prior(params)))  # traced, so that NaN is not refused
    with jax.ensure_compile_time_eval():
        known = ends({key: np.ones(shapes[key]) for key in earlier} | later)
    if any(np.isnan(end).any() for end in known):
        raise DataError(
            f"The range of the prior of {name} may depend only on the parameters before it "
            f"({', '.join(earlier) or 'there are none'}). Put the bound on the later of the two."
        )
    return ends(earlier | later), known


def transform(
    site: Site, prior: Any, earlier: Params, shapes: dict[str, tuple]
) -> transforms.Transform:
    """`earlier` holds the parameters before the site's own, and `shapes` has those of them all."""
    if site.kind == "correlation":
        return transforms.CorrCholeskyTransform()
    if prior is None or isinstance(prior, dist.Distribution | NormalInverseGamma):
        with jax.ensure_compile_time_eval():
            ends = known = _ends(prior)
    else:
        ends, known = _ends_of_function(site.name, prior, earlier, shapes)
    floor = -np.inf if site.kind == "real" else 0.0
    has_low, has_high = (np.isfinite(x).all() for x in (np.maximum(known[0], floor), known[1]))
    low, high = (np if ends is known else jnp).maximum(ends[0], floor), ends[1]
    if has_low and has_high:
        steps = [transforms.SigmoidTransform(), transforms.AffineTransform(low, high - low)]
    elif has_low:
        steps = [transforms.ExpTransform(), transforms.AffineTransform(low, site.scale)]
    elif has_high:
        steps = [transforms.ExpTransform(), transforms.AffineTransform(high, -site.scale)]
    else:
        steps = [transforms.AffineTransform(site.center, site.scale)]
    return transforms.ComposeTransform(steps)


def log_mass(site: Site, prior: dist.Distribution) -> Any:
    """Of the part of a prior that lies in the site's range, over all of its entries."""
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    low = _ends(prior)[0]
    is_known = not isinstance(low, jax.core.Tracer)
    if site.kind in ("real", "correlation") or (is_known and np.all(np.asarray(low) >= 0)):
        return 0.0
    if isinstance(prior, dist.Normal):
        return jnp.broadcast_to(log_ndtr(prior.loc / prior.scale), site.shape).sum()
    try:
        below = prior.cdf(jnp.maximum(low, 0.0))
    except NotImplementedError:
        raise DataError(
            f"The prior of {site.name} may reach below 0, where that parameter cannot lie, and "
            f"{type(prior).__name__} has no cdf to cut it with. Use one of positive values."
        ) from None
    return jnp.broadcast_to(jnp.log1p(-below), site.shape).sum()
