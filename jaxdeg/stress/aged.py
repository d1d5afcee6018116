"""The seam at which an age that depends on the parameters takes the place of time."""

from abc import abstractmethod
from dataclasses import dataclass, replace

from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.core.wrapper import Wrapper


@dataclass(frozen=True)
class Aged(Wrapper):
    """Any model, run on `ages`. Its life takes the same ages as a `life.exposure.Exposure`."""

    @abstractmethod
    def ages(self, params: Params, arrays: Readings) -> Array:
        """What the base is given as the time of each reading."""

    def aged(self, params: Params, arrays: Readings) -> Readings:
        return self.base.refill(replace(arrays, conditions=None), time=self.ages(params, arrays))

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        return self.base.unit_log_likelihoods(params, self.aged(params, arrays))

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        return self.refill(
            arrays, self.inner.simulate(key, params, self.aged(params, arrays)).value
        )
