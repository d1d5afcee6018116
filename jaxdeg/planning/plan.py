"""A test design: what it may do, and the plan as users get it."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from jaxdeg.contract.model import Model
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.display import bullets, printing
from jaxdeg.data.errors import DataError, counted, probability


def least_gap(count: int, length: float, min_gap: float | None) -> float:
    """The least time between inspections."""
    gap = length / (10 * count) if min_gap is None else min_gap
    if not 0 < gap * count <= length < np.inf:
        raise DataError(
            f"{count} inspections at least {gap:g} apart do not fit a test of length {length:g}. "
            "Both must be positive, with min_gap at most length/inspections."
        )
    return float(gap)


def rate_limits(model: Model, given: Any, pilot: Dataset | None) -> dict[str, np.ndarray]:
    scales = [scale for scale in model.scales if scale != "time"]
    if given is not None and not scales:
        raise DataError(f"{model.name} has no usage scale, so usage_rates would change nothing.")
    limits = {}
    for scale in scales:
        pair: Any = given.get(scale) if isinstance(given, Mapping) else given
        if pair is None and pilot is not None:
            last = np.roll(pilot.begins_path(), -1) & (pilot.time > 0)
            seen = pilot.scales[scale][last] / pilot.time[last]
            pair = seen.min(), seen.max()
        limits[scale] = np.resize(np.asarray(np.nan if pair is None else pair, float), 2)
        if (
            np.size(pair) > 2
            or not 0 <= limits[scale][0] <= limits[scale][1] < np.inf
            or not limits[scale][1]
        ):
            raise DataError(
                f"Give usage_rates=(lowest, highest): the rates of {scale} that the test can run "
                "at."
            )
    return limits


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A test design, and what it is expected to deliver.

    Attributes:
        times: The inspection times after time 0.
        usage_rates: For each usage scale, a rate per unit.
        units: The number of units planned for.
        criterion: What was optimised: a quantity's label, or "determinant".
        gain: How many times as many units equal spacing would need to do as well; under stress,
            with the units shared equally between the limits.
        estimate: The quantity at the planning values.
        se: Its predicted standard error.
        notes: What the plan assumes.
        stress: For each stress, a level per unit, as `simulate` and a sweep's design take it.
    """

    times: np.ndarray
    usage_rates: dict[str, np.ndarray]
    units: int
    criterion: str
    gain: float
    estimate: float
    se: float
    notes: tuple[str, ...]
    stress: dict[str, np.ndarray] = field(default_factory=dict)

    def units_needed(self, precision: float, level: float = 0.95) -> int:
        """The units for an interval of ± `precision` times the estimate; 0.1 means ±10%."""
        if self.criterion == "determinant":
            raise DataError("A precision belongs to one quantity: plan for one, such as B10.")
        half = ndtri(0.5 + probability("level", level) / 2) * self.se / abs(self.estimate)
        return math.ceil(self.units * (half / probability("precision", precision)) ** 2)

    def __repr__(self) -> str:
        return self.summary()

    @printing
    def summary(self) -> str:
        lines = [
            f"Test {counted(self.units, 'unit')}, and inspect at times",
            "  " + ", ".join(f"{t:.5g}" for t in self.times),
        ]
        for scale, rates in self.usage_rates.items():
            groups = Counter(float(f"{rate:.3g}") for rate in np.sort(rates))
            lines += [
                f"Rates of {scale}",
                "  " + ", ".join(f"{counted(n, 'unit')} at {r:g}" for r, n in groups.items()),
            ]
        levels = Counter(
            ", ".join(f"{name} {x:.4g}" for name, x in zip(self.stress, level, strict=True))
            for level in sorted(zip(*self.stress.values(), strict=True))
        )
        lines += ["Stress"] if levels else []
        lines += [f"  {counted(n, 'unit')} at {level}" for level, n in levels.items()]
        plain = "Equal spacing, with equal shares at the limits," if levels else "Equal spacing"
        if self.criterion != "determinant":
            lines.append(
                f"{self.criterion} is {self.estimate:.5g}, with a standard error of {self.se:.3g}."
            )
        lines.append(
            f"{plain} would need {self.gain:.3f} times as many units for the same "
            f"{'information' if self.criterion == 'determinant' else 'precision'}."
        )
        return "\n".join([*lines, *bullets(self.notes)])
