"""`jaxdeg.sample`: the thin shell around the samplers."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxdeg.analysis import accuracy
from jaxdeg.analysis.estimation import ready
from jaxdeg.analysis.posterior import Posterior
from jaxdeg.bayes import chains as engine
from jaxdeg.bayes.log_posterior import blank_sites
from jaxdeg.bayes.priors import resolve
from jaxdeg.contract.model import Model
from jaxdeg.core.declaration import declaration
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, DataWarning, FitWarning
from jaxdeg.data.limits import on_cores
from jaxdeg.families import presets
from jaxdeg.numerics.precision import in_float64
from jaxdeg.solvers.batch import root_key

_REAL_MASS = 1e-4  # a lesser mode with this share of the posterior is sampled too


@issuing
@in_float64
def sample(
    data: Dataset,
    model: str | Model,
    *,
    backend: str = "numpyro",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: int = 0,
    priors: Any = None,
    target_accept: float = 0.9,
    cores: int | None = None,
) -> Posterior:
    """Draw from the posterior, with the random effects integrated out.

    Args:
        data: From `jaxdeg.read`.
        model: A name or a model object.
        backend: "numpyro" or "blackjax" for NUTS; "gibbs" for the inverse Gaussian models.
        chains: The number of chains.
        draws: The draws kept from each.
        warmup: The steps before those.
        seed: The same seed gives the same draws.
        priors: A dict of NumPyro distributions (or functions from `params` to one) to replace
            defaults, under the names that the summary prints; or "paper".
        target_accept: NUTS's target acceptance rate. Raise it if steps diverge.
        cores: The most CPU cores to use. By default, one for each chain.
    """
    how = engine.Sampling(backend, chains, draws, warmup, target_accept)
    with on_cores(cores):
        return _sample(data, presets.model(model), how, seed, priors)


def _sample(data: Dataset, model: Model, how: engine.Sampling, seed: int, priors: Any) -> Posterior:
    how.check(model)
    model, data, arrays, data_notes = ready(model, data)
    sites = blank_sites(model, arrays)
    priors = resolve(priors, [site.name for site in sites])
    found, scales = jax.device_get(engine.find_modes(model, priors, arrays))
    if not found.is_sound:
        raise DataError(
            f"The posterior of {model.name} has no mode that could be found. Check that the priors "
            "allow values near the estimates of jaxdeg.fit, and that the readings have some "
            "scatter."
        )
    masses = found.mass[found.mass > _REAL_MASS]
    run = engine.draw_in_stretches(
        model, priors, how, len(masses) > 1, root_key(seed), arrays, found
    )

    words = {name: str(priors.describe(name)) for name, _ in priors.given}
    for site, (scale, center) in zip(sites, scales, strict=True):
        if site.name not in words and site.name.rpartition(".")[0] not in words:
            words[site.name] = replace(site, scale=scale, center=center).describe()
    notes = [*data.notes, *data_notes]
    if len(masses) > 1:
        shares = ", ".join(f"{mass:.2%}" for mass in masses)
        notes.append(
            f"The posterior has {len(masses)} modes, with roughly {shares} of its mass. The chains "
            "jump between them."
        )
    params = {name: np.asarray(run.params[name]) for name in declaration(model, arrays).declared}
    middle = {name: np.median(x, (0, 1)) for name, x in params.items()}
    doubts = accuracy.alarms(model, arrays, accuracy.excess(model, middle, arrays))
    notes += doubts
    posterior = Posterior(
        model, data, arrays, params, tuple(notes), run.diverging, how.backend, seed, words
    )
    doubts += [posterior.trouble] if posterior.trouble else []
    issue(*map(DataWarning, data_notes), *map(FitWarning, doubts))
    return posterior
