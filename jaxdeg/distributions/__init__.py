"""Laws of wear that NumPyro lacks, for the `increment` of a `jaxdeg.Process`."""

from jaxdeg.distributions.inverse_gaussian import RIG
from jaxdeg.distributions.sums import Sum
from jaxdeg.distributions.tweedie import Tweedie

__all__ = ["RIG", "Sum", "Tweedie"]
