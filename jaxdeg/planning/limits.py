"""What a test may do, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxdeg.contract.model import Model
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError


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
