"""Building blocks for Bayesian work. `jaxdeg.sample` is the everyday way in."""

from jaxdeg.bayes.chains import run_chains
from jaxdeg.bayes.in_numpyro import observe, sample_params
from jaxdeg.bayes.log_posterior import LogPosterior
from jaxdeg.bayes.priors import NormalInverseGamma
from jaxdeg.distributions import RIG

__all__ = ["RIG", "LogPosterior", "NormalInverseGamma", "observe", "run_chains", "sample_params"]
