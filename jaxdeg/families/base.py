"""`jaxdeg.Model`: the base of every family, and of a model of one's own."""

import inspect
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

_LIKELIHOODS = {"log_likelihood", "unit_log_likelihoods"}
_FROM_LIKELIHOOD = (
    "surface",
    "surface_under",
    "e_step",
    "m_step",
    "paced_m_step",
    "expected_log_likelihood",
    "expected_across",
    "is_conjugate",
    "conjugate_update",
    "first_readings",
    "first_log_likelihoods",
    "restrictions",
)


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "jaxdeg"


def _owner(cls: type, name: str) -> type:
    return next(kind for kind in cls.__mro__ if name in vars(kind))


def _without_gauge(model: "Model", noise: bool = False, filter_nodes: int | None = None) -> "Model":
    if noise or filter_nodes:
        raise model._lacks("form with noise, since its likelihood is its own")
    return model


@dataclass(frozen=True)
class Model(Every):
    """A degradation model: frozen and hashable, so static under `jit`.

    Write `parameters` and `log_likelihood`. Everything else has a default, which a subclass may
    call or override, and life follows from a plain `survival` function.
    """

    _holds_defaults = True

    def __init_subclass__(cls) -> None:
        """A subclass of a preset's class that writes its own likelihood does not inherit what was
        worked out from its parent's."""
        super().__init_subclass__()
        owners = [kind for kind in cls.__mro__ if "_holds_defaults" not in vars(kind)]
        owners = [kind for kind in owners if vars(kind).keys() & _LIKELIHOODS]
        if not owners or _is_ours(owners[0]) or not any(map(_is_ours, owners)):
            return
        names = [*_FROM_LIKELIHOOD, "log_likelihood"]
        cls._withdrawn = frozenset(name for name in names if _is_ours(_owner(cls, name)))
        for name in cls._withdrawn:
            setattr(cls, name, inspect.getattr_static(Model, name))
        cls._has_unit_terms = not _is_ours(_owner(cls, "unit_log_likelihoods"))
        if _is_ours(_owner(cls, "behind_gauge")):
            cls.behind_gauge = _without_gauge  # type: ignore[method-assign, assignment]

    def survival(self, params: Params, time: Array, threshold: Array) -> Array:
        """The probability of not reaching `threshold` by each `time`: the easy way to `outlook`.

        Add an argument `start` to be given the level at time 0. Without it, that must be 0.
        """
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
