"""`jaxdeg.Model`: the base of every family, and of a model of one's own."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from jax import Array

from jaxdeg.core.capabilities import Every
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.life import survival
from jaxdeg.life.passage import Outlook


@dataclass(frozen=True)
class Model(Every):
    """A degradation model: frozen and hashable, so static under `jit`.

    Write `parameters` and `log_likelihood`. Everything else has a default, which a subclass may
    call or override, and life follows from a plain `survival` function.
    """

    _holds_defaults = True

    def survival(self, params: Params, time: Array, threshold: Array) -> Array:
        """The probability of not reaching `threshold` by each `time`: the easy way to `outlook`."""
        raise self._lacks("survival function")

    def remaining_survival(
        self, params: Params, time: Array, threshold: Array, unit: Readings
    ) -> Array:
        """The same for one `unit`, with `time` counted from its last reading."""
        raise self._lacks("remaining_survival function")

    def outlook(
        self,
        data: Dataset,
        threshold: PerSignal,
        unit: Hashable | None = None,
        readings: Dataset | None = None,
        **options: Any,
    ) -> Outlook:
        if not self.provides("survival"):
            raise self._lacks("survival function")
        if unit is not None and not self.provides("remaining_survival"):
            raise self._lacks("remaining_survival function")
        return survival.outlook(self, data, threshold, unit, readings, **options)
