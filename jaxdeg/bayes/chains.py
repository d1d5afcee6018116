"""Run any sampler on any model, as one pure function."""

import importlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxdeg.bayes import modes
from jaxdeg.bayes.log_posterior import LogPosterior, blank_sites
from jaxdeg.bayes.priors import Priors, resolve
from jaxdeg.bayes.target import Sampler, Target
from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError, one_of, probability, whole_number
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import require_float64

_BACKENDS = {"numpyro": "nuts_numpyro", "blackjax": "nuts_blackjax", "gibbs": "gibbs"}


@dataclass(frozen=True)
class Sampling:
    """The static choices of a run; `jaxdeg.sample` documents them."""

    backend: str = "numpyro"
    chains: int = 4
    draws: int = 1000
    warmup: int = 1000
    target_accept: float = 0.9

    def __post_init__(self) -> None:
        one_of("backend", self.backend, _BACKENDS)
        for name, least in (("chains", 1), ("draws", 4), ("warmup", 20)):
            whole_number(name, getattr(self, name), least)
        probability("target_accept", self.target_accept)

    def check(self, model: Model) -> None:
        if self.backend == "gibbs" and not model.provides("conjugate_update"):
            raise DataError(
                f"The Gibbs sampler is for the inverse Gaussian models. For {model.name} use the "
                "numpyro or blackjax backend."
            )


class Chains(NamedTuple):
    """`params` and `diverging`, each with leading axes (chain, draw)."""

    params: Params
    diverging: Array


@compiling.quick(0, 1)
def find_modes(
    model: Model, priors: Priors, arrays: Readings, scales_from: Readings | None = None
) -> tuple[modes.Modes, Any]:
    """The modes, and the scales of the default priors at the heaviest."""
    posterior = LogPosterior(model, arrays, priors, scales_from)
    found = modes.find(posterior)
    return found, posterior.scales(found.center[0])


@compiling.full(0, 1, 2, 3)
def draw(
    model: Model,
    priors: Priors,
    how: Sampling,
    jumps: bool,
    key: Array,
    arrays: Readings,
    found: modes.Modes,
    scales_from: Readings | None = None,
    which: Array | None = None,
) -> Chains:
    """All the chains, or those whose numbers are in `which`."""
    posterior = LogPosterior(model, arrays, priors, scales_from)
    target = Target(posterior, found, how.warmup, how.draws, how.target_accept, jumps)
    sampler: Sampler = importlib.import_module(f"jaxdeg.bayes.{_BACKENDS[how.backend]}").chain

    def one(key: Array) -> Chains:
        start_key, run_key = jax.random.split(key)
        points, diverging = sampler(
            run_key,
            target,
            jax.random.uniform(start_key, (posterior.size,), minval=-1.5, maxval=1.5),
        )
        return Chains(jax.vmap(posterior.constrain)(found.unwhiten(points)), diverging)

    keys = jax.random.split(key, how.chains)
    return jax.lax.map(one, keys if which is None else keys[which])


def run_chains(
    key: Array,
    model: Model,
    arrays: Readings,
    *,
    priors: Any = None,
    backend: str = "numpyro",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    target_accept: float = 0.9,
    scales_from: Readings | None = None,
) -> Chains:
    """`jaxdeg.sample` as a pure function, for `jit` and for `vmap` over keys and data sets.

    `scales_from` fixes the default priors from other arrays, so that all data sets share them.
    """
    require_float64()
    how = Sampling(backend, chains, draws, warmup, target_accept)
    priors = resolve(priors, [site.name for site in blank_sites(model, arrays)])
    how.check(model)
    found = find_modes(model, priors, arrays, scales_from)[0]
    return draw(model, priors, how, len(found.mass) > 1, key, arrays, found, scales_from)
