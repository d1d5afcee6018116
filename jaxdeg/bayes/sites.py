"""The pieces that priors are put on, their default priors, and their ranges.

Most parameters are one piece. A covariance is its standard deviations and its correlations. Every
default is scaled by the parameter's declared size, so it does not depend on the units of measure.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import log_ndtr
from numpyro.distributions import transforms

from jaxdeg.bayes.priors import NormalInverseGamma
from jaxdeg.core.covariance import Covariance
from jaxdeg.core.parameters import Between, NonNegative, Parameter, Params, Positive, Real
from jaxdeg.data.errors import DataError
from jaxdeg.numerics.linalg import cholesky, diagonal

_WIDTH = 3.0  # a half-normal's scale, in declared standard deviations
_CONCENTRATION = 2.0


@dataclass(frozen=True)
class Site:
    """One piece. `kind` is "real", "positive", "sd", "variance" or "correlation" (as a factor); or
    "above" its `center`; or "between" that and `scale` more."""

    name: str
    kind: str
    shape: tuple[int, ...]
    scale: Any = 1.0
    center: Any = 0.0
    spread: float = _WIDTH

    @property
    def size(self) -> int:
        if self.kind == "correlation":
            return self.shape[0] * self.shape[1] * (self.shape[1] - 1) // 2
        return int(np.prod(self.shape))

    def default(self) -> dist.Distribution:
        off: dict[str, Any] = {"validate_args": False}
        if self.kind == "correlation":
            return dist.LKJCholesky(self.shape[1], _CONCENTRATION, **off)
        if self.kind == "real":
            return dist.Normal(self.center, self.spread * self.scale, **off)
        if self.kind == "positive":
            return dist.LogNormal(jnp.log(self.scale), self.spread, **off)
        if self.kind == "between":
            return dist.Uniform(self.center, self.center + self.scale, **off)
        if self.kind == "above":
            away = transforms.AffineTransform(self.center, self.scale, dist.constraints.positive)
            return dist.TransformedDistribution(dist.HalfNormal(self.spread, **off), away, **off)
        if self.kind == "sd":
            return dist.HalfNormal(self.spread * self.scale, **off)
        return dist.Gamma(0.5, 0.5 / (self.spread**2 * self.scale), **off)  # a half-normal, squared

    def describe(self) -> str:
        """The default prior in words; for concrete values only."""

        def text(x: Any) -> str:
            return ", ".join(dict.fromkeys(f"{v:.3g}" for v in np.ravel(x)))

        if self.kind == "correlation":
            return f"LKJ with concentration {_CONCENTRATION:g}"
        if self.kind == "real":
            return f"normal with mean {text(self.center)} and sd {text(self.spread * self.scale)}"
        if self.kind == "positive":
            return f"lognormal with median {text(self.scale)} and log-sd {self.spread:g}"
        if self.kind == "between":
            return f"uniform from {text(self.center)} to {text(self.center + self.scale)}"
        if self.kind == "above":
            return (
                f"{text(self.center)} plus a half-normal of scale {text(self.spread * self.scale)}"
            )
        sd = self.scale if self.kind == "sd" else np.sqrt(self.scale)
        return (
            f"{'' if self.kind == 'sd' else 'its root '}half-normal with scale "
            f"{text(self.spread * sd)}"
        )


Assemble = Callable[[list[Array]], Array]


def _of_covariance(
    name: str, parameter: Covariance, earlier: Params
) -> tuple[list[Site], Assemble]:
    sd, own = parameter.piece_scales(earlier)
    sites = [Site(f"{name}.sd", "sd", sd.shape, sd)]
    if sd.shape[1] > 1:
        sites.append(Site(f"{name}.corr", "correlation", (*sd.shape, sd.shape[1])))
    if own is not None:
        sites.append(Site(f"{name}.eta", "sd", own.shape, own))

    def assemble(values: list[Array]) -> Array:
        root = values[0][..., None] * (values[1] if sd.shape[1] > 1 else 1.0)
        return parameter.from_pieces(root @ root.mT, values[-1], earlier)

    return sites, assemble


def sites_of(name: str, parameter: Parameter, earlier: Params) -> tuple[list[Site], Assemble]:
    """A parameter's sites, given the parameters before it, and how they make up its value."""
    if isinstance(parameter, Covariance):
        return _of_covariance(name, parameter, earlier)
    shape = parameter.free_shape

    def own(x: Array) -> Array:
        return parameter.free(jnp.broadcast_to(x, parameter.shape)).reshape(shape)

    scale = parameter.scale_given(earlier)
    if isinstance(parameter, Real):
        site = Site(
            name, "real", shape, own(scale), own(parameter.center_given(earlier)), parameter.spread
        )
    elif isinstance(parameter, Positive):
        site = Site(name, "positive", shape, own(scale), spread=parameter.spread)
    elif isinstance(parameter, NonNegative):
        site = Site(name, "sd" if parameter.is_sd else "variance", shape, own(scale))
    elif isinstance(parameter, Between):
        low, width = map(own, parameter.ends(earlier))
        site = Site(name, "above" if parameter.is_open else "between", shape, width, low)
    else:
        return [], lambda _: scale
    return [site], lambda values: parameter.completed(values[0], earlier)


def values_of(parameter: Parameter, value: Array, params: Params) -> list[Array]:
    """The inverse of the assembly, moved just off any boundary."""
    if not isinstance(parameter, Covariance):
        return [parameter.free(value).reshape(parameter.free_shape)] if parameter.size else []
    blocks, own = parameter.to_pieces(value, params)
    sd = jnp.sqrt(diagonal(blocks) + 1e-16 * parameter.piece_scales(params)[0] ** 2)
    identity = np.eye(sd.shape[1])
    corr = jnp.where(identity > 0, 1.0, (1 - 1e-9) * blocks / sd[..., None] / sd[:, None])
    return [sd] + ([cholesky(corr)] if len(identity) > 1 else []) + ([] if own is None else [own])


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
    if site.kind == "above":
        low, has_low = (
            jnp.where(site.scale < 0, site.center, jnp.maximum(ends[0], site.center)),
            True,
        )
    if site.kind == "between":
        low, high = jnp.maximum(ends[0], site.center), jnp.minimum(high, site.center + site.scale)
        has_low = has_high = True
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
    if site.kind in ("above", "between"):
        top = prior.cdf(site.center + site.scale) if site.kind == "between" else site.scale > 0
        return jnp.broadcast_to(jnp.log(jnp.abs(top - prior.cdf(site.center))), site.shape).sum()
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
