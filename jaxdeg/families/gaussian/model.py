"""The base of the families with a clock per signal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxdeg.contract.model import Model
from jaxdeg.core.clocks import CLOCKS, as_clock, spline_for
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, suggest
from jaxdeg.families.gaussian.clocks import SignalClocks


@dataclass(frozen=True)
class SignalModel(Model):
    """Several signals, each with a linear trend in its own clock.

    Attributes:
        clock: A clock with a shape per signal, or "shared_power" for one exponent for all.
    """

    clock: Any = "linear"

    def __post_init__(self) -> None:
        if isinstance(self.clock, str) and self.clock not in (choices := [*CLOCKS, "shared_power"]):
            raise DataError(
                f"This model has no clock {self.clock!r}. {suggest(self.clock, choices)}"
            )
        self.clocks.form.check()

    @property
    def clocks(self) -> SignalClocks:
        is_tied = self.clock == "shared_power"
        form = as_clock("power" if is_tied else self.clock)
        return SignalClocks(form, is_tied or not form.key)

    def with_knots(self, data: Dataset) -> Model:
        return (
            replace(self, clock=spline_for(data, self.scales)) if self.clock == "spline" else self
        )

    def describe_clock(self) -> str:
        return f"{'shared power' if self.clock == 'shared_power' else self.clocks.form.name} clock"

    def clock_restrictions(self, null: SignalModel) -> list[str] | None:
        """How the clock of `null` is a special case of this one."""
        if null.clock == self.clock:
            return []
        is_tied = (self.clock, null.clock) == ("power", "shared_power")
        return ["interior"] if is_tied or self.clocks.form.contains(null.clocks.form) else None

    def name_signals(self, params: Mapping[str, Any], mean: str, given: Any) -> Sequence[str]:
        """Names for as many signals as the parameter `mean` has."""
        if mean not in params:
            raise DataError(f"No value for {mean!r}, which has a number for each signal.")
        count = np.size(params[mean])
        if given is not None and (len(set(given)) != count or len(given) != count):
            raise DataError(f"Give {count} different names as signals, one for each {mean}.")
        return given or (["value"] if count == 1 else [f"signal{j + 1}" for j in range(count)])
