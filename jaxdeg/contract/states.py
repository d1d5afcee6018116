"""The way from a model and a user's options to what is known of some units, and their lives."""

from collections.abc import Hashable, Mapping
from typing import Any, Protocol

from jaxdeg.contract.preparing import Preparer, adapted
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, call_with
from jaxdeg.life.state import OF_THRESHOLD, Lives, State


class HasStates(Preparer, Protocol):
    """All that this asks of a model. `jaxdeg.Model` documents the members."""

    @property
    def follows_units(self) -> bool: ...

    def unit_state(self, data: Dataset, readings: Dataset | None, **options: Any) -> State: ...


def one_unit(
    model: HasStates, data: Dataset, unit: Hashable | None, readings: Dataset | None
) -> Dataset | None:
    """A unit's own readings, from `readings` if given; None for a new unit."""
    if unit is None:
        return None
    if not adapted(model, data).follows_units:
        raise DataError(
            "Remaining life has no meaning in a destructive test: a specimen is destroyed when it "
            "is measured. Ask for the population's life with lifetime()."
        )
    return (data if readings is None else readings).only(unit)


def state_of(
    model: HasStates, data: Dataset, readings: Dataset | None, options: Mapping[str, Any]
) -> State:
    """`model.unit_state`, with a user's options."""
    return call_with(
        adapted(model, data, readings).unit_state, model.name, data, readings, **options
    )


def lives_of(
    model: HasStates,
    data: Dataset,
    threshold: PerSignal,
    readings: Dataset | None,
    options: Mapping[str, Any],
) -> Lives:
    """Of the units in `readings`, or of a new one, with a user's options."""
    of_use = {name: x for name, x in options.items() if name not in OF_THRESHOLD}
    of_threshold = {name: x for name, x in options.items() if name in OF_THRESHOLD}
    return state_of(model, data, readings, of_use).lives_with(threshold, of_threshold)
