"""Run any sampler on any model: as one pure function, or in stretches from the host."""

import importlib
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.bayes import modes
from jaxdeg.bayes.log_posterior import LogPosterior, blank_sites
from jaxdeg.bayes.priors import Priors, resolve
from jaxdeg.bayes.target import Chain, Sampler, Target
from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError, one_of, probability, whole_number
from jaxdeg.numerics import compiling
from jaxdeg.numerics.cores import available_cores
from jaxdeg.numerics.precision import require_float64
from jaxdeg.numerics.progress import progress_bar
from jaxdeg.numerics.threads import streamed
from jaxdeg.numerics.trees import host_take, select

_STRETCH, _PAUSE = 256, 0.5  # the most steps between pauses, and the seconds that are aimed at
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
    diverging: Any


@compiling.quick(0, 1)
def find_modes(
    model: Model, priors: Priors, arrays: Readings, scales_from: Readings | None = None
) -> tuple[modes.Modes, Any]:
    """The modes, and the scales of the default priors at the heaviest."""
    posterior = LogPosterior(model, arrays, priors, scales_from)
    found = modes.find(posterior)
    return found, posterior.scales(found.center[0])


def _chain(key: Array, density: Any, found: modes.Modes, how: Sampling, jumps: bool) -> Chain:
    target = Target(density, found, how.warmup, how.draws, how.target_accept, jumps)
    sampler: Sampler = importlib.import_module(f"jaxdeg.bayes.{_BACKENDS[how.backend]}").chain
    start_key, run_key = jax.random.split(key)
    x = jax.random.uniform(start_key, found.center.shape[1:], minval=-1.5, maxval=1.5)
    return sampler(run_key, target, x)


@compiling.full(0, 1, 2)
def _draw(
    model: Model,
    priors: Priors,
    how: Sampling,
    key: Array,
    arrays: Readings,
    found: modes.Modes,
    scales_from: Readings | None,
) -> Chains:
    posterior = LogPosterior(model, arrays, priors, scales_from)

    def one(key: Array) -> Chains:
        chain = _chain(key, posterior, found, how, len(found.mass) > 1)

        def step(state: Any, at: Array) -> tuple[Any, Any]:
            state, *shown = chain.step(state, at)
            return state, shown

        steps = jax.lax.scan(step, chain.first, jnp.arange(how.warmup + how.draws))[1]
        points, diverging = (x[how.warmup :] for x in steps)
        return Chains(jax.vmap(posterior.constrain)(found.unwhiten(points)), diverging)

    return jax.lax.map(one, jax.random.split(key, how.chains))


def _is_key(leaf: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(leaf), jax.dtypes.prng_key)


def _packed(state: Any) -> list[Array]:
    return [jax.random.key_data(x) if _is_key(x) else x for x in jax.tree.leaves(state)]


@compiling.quick(0)
def _blank(how: Sampling, key: Array, found: modes.Modes) -> list[Array]:
    state = jax.eval_shape(lambda: _packed(_chain(key, jnp.sum, found, how, False).first))
    return [jnp.zeros(x.shape, x.dtype) for x in state]


@compiling.full(0, 1, 2, 3)
def _stretch(
    model: Model,
    priors: Priors,
    how: Sampling,
    jumps: bool,
    key: Array,
    arrays: Readings,
    found: modes.Modes,
    packed: list[Array],
    place: Array,
) -> tuple[list[Array], Chains]:
    """`place` holds a chain's number, the steps that it has taken, and how many more to take."""
    posterior, (number, done, count) = LogPosterior(model, arrays, priors), place
    chain = _chain(jax.random.split(key, how.chains)[number], posterior, found, how, jumps)
    packed = select(done == 0, _packed(chain.first), packed)
    given = jax.tree.unflatten(jax.tree.structure(chain.first), packed)
    state = jax.tree.map(
        lambda x, y: jax.random.wrap_key_data(x) if _is_key(y) else x, given, chain.first
    )

    def step(at: Array, run: tuple) -> tuple:
        state, point, diverged = chain.step(run[0], done + at)
        return state, run[1].at[at].set(point), run[2].at[at].set(diverged)

    blank = jnp.zeros((_STRETCH, posterior.size)), jnp.zeros(_STRETCH, bool)
    state, points, diverging = jax.lax.fori_loop(0, count, step, (state, *blank))
    return _packed(state), Chains(jax.vmap(posterior.constrain)(found.unwhiten(points)), diverging)


def draw_in_stretches(
    model: Model,
    priors: Priors,
    how: Sampling,
    jumps: bool,
    key: Array,
    arrays: Readings,
    found: modes.Modes,
) -> Chains:
    """The chains side by side, each pausing every so often to show progress or be stopped.

    The draws do not depend on where the pauses fall.
    """
    blank, total = jax.device_get(_blank(how, key, found)), how.warmup + how.draws

    def one(number: int) -> Chains:
        state, done, count, parts = blank, 0, 1, []
        while done < total:
            began, place = time.monotonic(), np.array([number, done, count])
            args = model, priors, how, jumps, key, arrays, found, state, place
            state, part = jax.device_get(_stretch(*args))
            parts.append(host_take(part, np.s_[:count]))
            advance(count)
            done, fitting = done + count, int(count * _PAUSE / (time.monotonic() - began + 1e-6))
            count = min(max(fitting, 1), 2 * count, _STRETCH, total - done)
        return jax.tree.map(lambda *x: np.concatenate(x)[how.warmup :], *parts)

    with progress_bar("Sampling", how.chains * total, "steps") as advance:
        each = list(streamed(one, range(how.chains), min(available_cores(), how.chains), True))
    return jax.tree.map(lambda *x: np.stack(x), *each)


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
    return _draw(model, priors, how, key, arrays, found, scales_from)
