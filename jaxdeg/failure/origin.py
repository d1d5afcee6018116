"""Where a life with failures starts from, and what a reader is told about it."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from jaxdeg.core.capabilities import Every
from jaxdeg.data import endings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import AlreadyPassed
from jaxdeg.data.memory import remembered
from jaxdeg.data.shape import last_time
from jaxdeg.failure.life import FailurePassage
from jaxdeg.life.exposure import CALENDAR
from jaxdeg.life.passage import Outlook


@remembered
def _out_of_reach(data: Dataset) -> float:
    """A level for the base's passage that no unit has passed. On a log scale it is positive."""
    way, span = data.directions()[0], np.ptp(data.value) or 1.0
    return float(data.value[0] + way * 100 * span)


def outlook(
    base: Every,
    needs_wear: bool,
    data: Dataset,
    threshold: Any,
    unit: Hashable | None,
    readings: Dataset | None,
    options: dict[str, Any],
) -> Outlook:
    now = lead = 0.0
    notes = []
    if unit is not None:
        one = (data if readings is None else readings).only(unit)
        _, [now], [cause] = one.endings()
        if cause != endings.RUNNING:
            raise AlreadyPassed(f"Unit {unit} has failed already, by {data.when(now)}.")
        lead = now - one.time.max()
        notes.append(
            f"Unit {unit} is known to have lasted to {data.when(now)}; life counts from then."
        )
    is_capped = not endings.is_own(threshold)
    limit = data.per_signal("threshold", threshold)[0] if is_capped else _out_of_reach(data)
    if getattr(base, "response", "identity") != "identity" and not is_capped:
        limit = max(limit, 1e-6 * data.value.min())
    plain = level = None
    if needs_wear or is_capped:
        found = base.outlook(data, limit, unit, readings, **options)
        plain, level = found.passage, found.start_level
        notes = [*found.notes[bool(lead) :], *notes]
    exposure = options.get("exposure", CALENDAR)
    passage = FailurePassage(
        0.0,
        last_time(data),
        plain,
        float(limit),
        float(data.directions()[0]),
        float(now),
        float(lead),
        is_capped,
        unit is not None,
        exposure=exposure if exposure.scale == "time" else CALENDAR,
    )
    if is_capped:
        notes.append(f"A unit also fails at the level {limit:g}, if nothing ends it sooner.")
    return Outlook(passage, np.array([limit if is_capped else np.nan]), level, now, tuple(notes))
