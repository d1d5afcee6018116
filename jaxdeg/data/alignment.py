"""New readings in the units of measure of those that were fitted."""

from dataclasses import replace

import numpy as np

from jaxdeg.data import headers, measures, stress
from jaxdeg.data.dataset import Dataset

CONVERTED = "To match the fit, converted"


def stress_unit(data: Dataset, name: str) -> str:
    """The unit of measure that the data states for a stress, or ""."""
    own = [x for x in {**data.conditions, **data.history} if headers.has(name, [x])]
    return data.stress_units.get(own[0]) or measures.stated(own[0]) if own else ""


def units_of(data: Dataset) -> dict[str, str]:
    return {
        "time": data.names.get("time_unit", ""),
        "value": measures.stated(data.names.get("value", "")),
        "usage": measures.stated(data.names.get("usage", ""), is_time=True),
    }


def aligned(readings: Dataset, fitted: Dataset) -> Dataset:
    """Converted where both state a unit, with a note; refused where the two are unrelated."""
    own, wanted = units_of(readings), units_of(fitted)
    sizes = {x: measures.factor(own[x], wanted[x], f"The {x} of the new readings") for x in own}
    changed = [f"{x} from {own[x]} into {wanted[x]}" for x in own if sizes[x] != 1]
    units = dict(readings.stress_units)

    def expressed(name: str, values: np.ndarray) -> np.ndarray:
        unit, to = stress_unit(readings, name), stress_unit(fitted, name)
        found = stress.expressed(values, name, unit, to)
        if not np.array_equal(found, values, equal_nan=values.dtype != object):
            changed.append(f"{name} from {unit} into {to}")
            units[name] = to
        return found

    conditions = {name: expressed(name, x) for name, x in readings.conditions.items()}
    history = {
        name: x._replace(time=x.time * sizes["time"], value=expressed(name, x.value))
        for name, x in readings.history.items()
    }
    if not changed:
        return readings
    return replace(
        readings,
        time=readings.time * sizes["time"],
        value=readings.value * sizes["value"],
        usages={name: x * sizes["usage"] for name, x in readings.usages.items()},
        conditions=conditions,
        history=history,
        stress_units=units,
        resolution=tuple(x * sizes["value"] for x in readings.resolution),
        start=tuple(x * sizes["value"] for x in readings.start),
        names=fitted.names,
        failures=readings.failures
        and {k: x.moved(0, sizes["time"]) for k, x in readings.failures.items()},
        notes=(*readings.notes, f"{CONVERTED} {'; '.join(dict.fromkeys(changed))}."),
    )
