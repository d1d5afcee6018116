"""The static choices that tell the Wiener models apart."""

from dataclasses import dataclass

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.gaussian.clocks import SignalClocks
from jaxdeg.families.wiener import likelihood


@dataclass(frozen=True)
class Variant:
    """The clocks, and the structure of the covariance between units."""

    clocks: SignalClocks
    covariance: str

    @property
    def has_levels(self) -> bool:
        """Whether the first readings are modelled, and not conditioned on."""
        return self.covariance != "rates"

    def has_factors(self, arrays: Readings) -> bool:
        """With one signal, M4 is M0."""
        return self.covariance == "common" and arrays.value.shape[1] > 1

    def frame(self, params: Params, arrays: Readings) -> likelihood.Frame:
        return likelihood.frame(self.clocks(params, arrays.time), arrays, self.has_levels)
