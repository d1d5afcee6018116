"""jaxdeg's parts inside a NumPyro model of one's own."""

import numpyro
from jax import Array

from jaxdeg.bayes.log_posterior import walk
from jaxdeg.bayes.sites import Site
from jaxdeg.contract.model import Model
from jaxdeg.contract.wrapper import process_of
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.numerics.precision import require_float64


def sample_params(model: Model, arrays: Readings, prefix: str = "") -> Params:
    """Draw the model's parameters from their default priors, as NumPyro sample sites."""
    require_float64()

    def value_at(site: Site, _: Params) -> Array:
        prior = site.default()
        return numpyro.sample(
            prefix + site.name,
            prior.expand(site.shape[: len(site.shape) - prior.event_dim]).to_event(),
        )

    return walk(model.parameters(arrays), value_at)


def observe(model: Model, params: Params, arrays: Readings, name: str = "readings") -> None:
    """Add the model's marginal likelihood to the enclosing NumPyro model, a term for each unit."""
    if not model.has_unit_terms:
        numpyro.factor(name, model.log_likelihood(params, arrays))
        return
    terms = model.unit_log_likelihoods(params, arrays)
    if not process_of(model).provides("unit_log_likelihoods"):  # the whole may be more than these
        terms += (model.log_likelihood(params, arrays) - terms.sum()) / len(terms)
    numpyro.factor(name, terms)
