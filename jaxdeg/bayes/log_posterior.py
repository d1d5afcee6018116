"""The log posterior on the whole real space, built on the model's own likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import transforms

from jaxdeg.bayes import sites
from jaxdeg.bayes.priors import NormalInverseGamma, Priors, resolve
from jaxdeg.bayes.sites import Site, sites_of, values_of
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import adapted
from jaxdeg.core.covariance import Covariance
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.numerics.linalg import invert
from jaxdeg.numerics.precision import require_float64


def walk(declared: Any, value_at: Callable[[Site, Params], Array]) -> Params:
    """Visit the sites in order, and build the parameters from the value given for each.

    `value_at` also gets the parameters so far.
    """
    params: Params = {}
    for name, parameter in declared.items():
        sites, assemble = sites_of(name, parameter, params)
        params[name] = assemble([value_at(site, params) for site in sites])
    return params


def blank_sites(model: Model, arrays: Readings) -> list[Site]:
    """The sites, without their scales."""
    sites = []

    def note(site: Site, _: Params) -> Array:
        sites.append(replace(site, scale=1.0, center=0.0))
        return jnp.ones(site.shape)

    jax.eval_shape(lambda arrays: walk(model.parameters(arrays), note), arrays)
    return sites


class LogPosterior:
    """A pure function of a vector `z` of length `size`, up to a constant. Works under `jit`.

    Args:
        model: From `jaxdeg.model`.
        arrays: From `model.prepare`.
        priors: As for `jaxdeg.sample`.
        scales_from: The arrays that set the scale of the default priors, if not `arrays`.
    """

    def __init__(
        self,
        model: Model,
        arrays: Readings,
        priors: Any = None,
        scales_from: Readings | None = None,
    ) -> None:
        require_float64()
        model = adapted(model, arrays)
        self.model, self.arrays = model, arrays
        self.declared = model.parameters(arrays if scales_from is None else scales_from)
        self.sizes = {site.name: site.size for site in blank_sites(model, arrays)}
        self.priors: Priors = resolve(priors, list(self.sizes))
        self.size = sum(self.sizes.values())

    def _transform(self, site: Site, earlier: Params) -> transforms.Transform:
        shapes = {name: parameter.shape for name, parameter in self.declared.items()}
        return sites.transform(site, self.priors.get(site.name), earlier, shapes)

    def _unfold(self, z: Array) -> tuple[Params, list[tuple[Site, Array, Array]]]:
        """The parameters; and each site with its value and the log-Jacobian of its transform."""
        parts = dict(
            zip(self.sizes, jnp.split(z, np.cumsum(list(self.sizes.values()))[:-1]), strict=True)
        )
        visited = []

        def value_at(site: Site, earlier: Params) -> Array:
            free = parts[site.name].reshape(
                (site.shape[0], -1) if site.kind == "correlation" else site.shape
            )
            transform = self._transform(site, earlier)
            value = transform(free)
            visited.append((site, value, transform.log_abs_det_jacobian(free, value).sum()))
            return value

        return walk(self.declared, value_at), visited

    def constrain(self, z: Array) -> Params:
        """The parameters at `z`."""
        return self._unfold(z)[0]

    def unconstrain(self, params: Params) -> Array:
        """The `z` of some parameters. It is not finite where they are outside a prior's support."""
        parts, earlier = [], dict[str, Array]()
        for name, parameter in self.declared.items():
            values = values_of(parameter, jnp.asarray(params[name], float), params)
            for site, value in zip(sites_of(name, parameter, params)[0], values, strict=True):
                parts.append(jnp.ravel(self._transform(site, earlier).inv(value)))
            earlier[name] = jnp.asarray(params[name], float)
        return jnp.concatenate(parts)

    def _given(self, name: str, params: Params) -> Any:
        prior = self.priors.get(name)
        return prior if prior is None or isinstance(prior, dist.Distribution) else prior(params)

    def log_prior(self, z: Array) -> Array:
        """The prior's log-density in `z`."""
        params, visited = self._unfold(z)
        total = jnp.zeros(())
        for site, value, log_jacobian in visited:
            owner = site.name.rpartition(".")[0]
            if self.priors.get(owner) is None:
                prior = self._given(site.name, params)
                total += (site.default() if prior is None else prior).log_prob(
                    value
                ).sum() + log_jacobian
                # What is cut off a function's distribution varies with the other parameters.
                # The conjugate prior is a joint law, which is cut as a whole.
                given = self.priors.get(site.name)
                if not isinstance(given, dist.Distribution | NormalInverseGamma | None):
                    total -= sites.log_mass(site, prior)
        for name, parameter in self.declared.items():
            if (
                isinstance(parameter, Covariance)
                and (prior := self._given(name, params)) is not None
            ):
                total += prior.log_prob(
                    parameter.gather(params[name])
                ).sum() + self._matrix_jacobian(name, z)
        return total

    def _matrix_jacobian(self, name: str, z: Array) -> Array:
        """For a prior on a whole covariance, such as a Wishart."""
        is_own = np.repeat(
            [site.startswith(f"{name}.") for site in self.sizes], list(self.sizes.values())
        )
        rows, columns = np.transpose(self.declared[name].entries())
        slopes = jax.jacfwd(lambda z: self.constrain(z)[name][rows, columns])(z)[:, is_own]
        return invert(slopes @ slopes.T)[1] / 2

    def __call__(self, z: Array) -> Array:
        value = self.model.log_likelihood(self.constrain(z), self.arrays) + self.log_prior(z)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def scales(self, z: Array) -> list[tuple[Array, Array]]:
        """Each site's scale and centre at `z`, from which its default prior follows."""
        return [(site.scale, site.center) for site, _, _ in self._unfold(z)[1]]
