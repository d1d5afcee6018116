"""The seam at which a gauge stands between the true path and the readings."""

from abc import abstractmethod
from dataclasses import dataclass

import jax
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.core.wrapper import Wrapper
from jaxdeg.data.dataset import Dataset


@dataclass(frozen=True)
class Gauged(Wrapper):
    """Any process, seen through `read`. No reading is skipped, and life is the true path's."""

    @abstractmethod
    def read(self, key: Array, params: Params, true: Readings) -> Array:
        """What the gauge shows for these true levels."""

    @abstractmethod
    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        """The likelihood of the readings, with the true path integrated out."""

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        return self.inner.layout_all(data)

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        path_key, gauge_key = jax.random.split(key)
        true = self.inner.simulate(path_key, params, self.base.refill(arrays))
        return self.refill(arrays, self.read(gauge_key, params, true))
