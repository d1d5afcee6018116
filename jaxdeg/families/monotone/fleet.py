"""Where each of many units starts from, as `origin` finds it for one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdeg.data.dataset import Dataset
from jaxdeg.families.monotone.rising import records
from jaxdeg.families.monotone.usage import observed_rate
from jaxdeg.life.fleet import Fleet, for_all


def fleet_of(
    outlook: Callable, data: Dataset, limit: float, readings: Dataset, options: dict[str, Any]
) -> Fleet | None:
    """`outlook(unit)` gives the pattern for all, and refuses bad options."""
    first, direction = np.flatnonzero(readings.begins_path()), data.directions()[0]
    given = [options[name] for name in ("usage_rate", "usage") if options.get(name) is not None]
    has_gaps = any(np.isnan(column).any() for column in readings.usages.values())
    if has_gaps or len(first) != len(readings.units) or any(isinstance(x, Mapping) for x in given):
        return None
    last = np.append(first[1:], len(readings)) - 1
    peak = np.maximum.accumulate(np.arange(len(readings)) * records(readings, direction))[last]
    is_open = direction * (limit - readings.value[peak]) > 0
    if not is_open.any():
        return None
    first, peak, last = first[is_open], peak[is_open], last[is_open]
    one, scales = for_all(outlook(readings.units[readings.unit[first[0]]]).passage), readings.scales
    rates, elapsed = dict(one.rates), readings.time[last] - readings.time[first]
    for name in () if given else rates.keys() - {"time"}:
        own = (scales[name][last] - scales[name][first]) / np.where(elapsed > 0, elapsed, 1.0)
        rates[name] = np.where(elapsed > 0, own, observed_rate(data, name) or 0.0)
    passages = replace(
        one,
        headroom=direction * (limit - readings.value[peak]),
        origin={name: scales[name][last] for name in one.origin},
        rates=rates,
        seen={name: scales[name][np.column_stack([first, peak])] for name in one.seen},
        seen_rise=np.abs(readings.value[peak] - readings.value[first]),
    )
    return Fleet(readings.unit[first], passages)
