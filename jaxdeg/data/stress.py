"""What a stress measures, from its header and its numbers; and its values on another scale."""

import re
from typing import Any

import numpy as np

from jaxdeg.data import headers, measures
from jaxdeg.data.errors import DataError

_KINDS = {
    "temperature": "temperature temp tempc tempk tempf celsius kelvin fahrenheit degc degf",
    "humidity": "humidity rh",
    "intensity": (
        "voltage volts volt current amps load force pressure stress torque speed rpm frequency uv "
        "irradiance"
    ),
}
_QUALIFIERS = (
    "c k f deg degrees pct percent relative v kv mv a ma n kn kpa mpa bar psi hz test oven chamber "
    "ambient case junction storage aging ageing applied drive forward set setpoint level in"
)
_SCALES = {
    "C": "c celsius degc tempc",
    "K": "k kelvin tempk",
    "F": "f fahrenheit degf tempf",
    "%": "pct percent",
}
TEMPERATURES = {"celsius": "C", "kelvin": "K", "fahrenheit": "F"}
MEASURED = re.compile(
    r"([-+−]?\d[\d.,]*) ?(?:°|º|deg\.? ?)?(C|K|F|℃|℉|% ?RH|[km]?V|m?A|k?N|[kM]Pa|bar|psi|Hz|rpm)",
    re.I,
)
_SPELLINGS = {"℃": "C", "℉": "F", "c": "C", "k": "K", "f": "F", "%rh": "%", "% rh": "%"}
_DEGREES = re.compile("[°º℃℉]|deg", re.I)
_NO_TEMPERATURE = {"C": "C-rate", "K": "thousands", "F": "farads"}  # what the letter is otherwise
_TESTED = {"C": (20.0, 2000.0), "K": (250.0, 2300.0), "F": (60.0, 3600.0)}  # the hottest level


def suffix(found: re.Match) -> str:
    """The unit of a cell that `MEASURED` matched."""
    return _SPELLINGS.get(found[2].lower(), found[2])


def kind(name: str, unit: str = "") -> str | None:
    """ "temperature", "humidity" or "intensity", if the header or its settled unit says so."""
    if unit in TEMPERATURES.values():
        return "temperature"
    words = set(headers.words(name)) - set(_QUALIFIERS.split())
    for each, known in _KINDS.items():
        if words and words <= set(known.split()):
            return each
    return "temperature" if re.search("[°º] ?[CF]|[℃℉]", name) else None


def unit_in_header(name: str) -> str:
    """Such as "K" for "temp_k" or "Temp (K)"; "" where it names none."""
    words = set(re.findall(r"[^\W_]+", name.casefold().replace("℃", " c").replace("℉", " f")))
    words |= set(headers.words(name))
    found = [unit for unit, known in _SCALES.items() if words & set(known.split())]
    return "%" if "%" in name else found[0] if len(found) == 1 else ""


def meaning(name: str, unit: str, values: np.ndarray, written: str = "") -> str | None:
    """What C, K or F after a header or a cell stands for; None if that is in doubt.

    The letter alone is no temperature: that takes a degree sign, a word, or levels that an oven
    could have. `written` is one of the cells.
    """
    if (
        unit not in _NO_TEMPERATURE
        or kind(name) == "temperature"
        or _DEGREES.search(name + written)
    ):
        return unit
    (low, high), top = _TESTED[unit], np.nanmax(values, initial=-np.inf)
    is_other = re.search("charg|rate|resist|ohm|capac", name, re.I) or written.endswith("k")
    if is_other or kind(name):
        return _NO_TEMPERATURE[unit]
    if low <= top <= high or (unit == "C" and (values < 0).any()):
        return unit
    return None if written else _NO_TEMPERATURE[unit]


def convert(value: Any, unit: str, to: str) -> Any:
    """A temperature on another scale."""
    kelvin = {"C": value + 273.15, "K": value, "F": (value + 459.67) / 1.8}[unit]
    return (
        value if unit == to else {"C": kelvin - 273.15, "K": kelvin, "F": 1.8 * kelvin - 459.67}[to]
    )


def expressed(values: np.ndarray, name: str, unit: str, to: str) -> np.ndarray:
    """A stress in another unit of measure, where both are stated."""
    if values.dtype == object or unit == to:
        return values
    if {unit, to} <= set(TEMPERATURES.values()):
        return convert(values, unit, to)
    return values * measures.factor(unit, to, f"The stress {name}")


def require_same_scale(name: str, tested: np.ndarray, given: np.ndarray) -> None:
    """A humidity may be written in per cent or as a fraction, but not as one in the test and the
    other in service."""
    if kind(name) != "humidity" or tested.dtype == object:
        return
    is_percent, top = np.nanmax(tested) > 1, np.nanmax(given)
    if (0 < top < 1) if is_percent else top > 1:
        form, meant = ("in per cent", 100 * top) if is_percent else ("a fraction", top / 100)
        raise DataError(
            f"{name} is {form} in the test, from {np.nanmin(tested):g} to {np.nanmax(tested):g}, "
            f"and {top:g} was given for it. Write it in the same way, as {meant:g}."
        )


def number(cell: object, unit: str) -> float:
    """One value that a user typed, such as 40 or "40C", in a column's `unit`; NaN if it is none."""
    try:
        if not (found := MEASURED.fullmatch(str(cell).strip())):
            return float(cell)  # type: ignore[arg-type]
        value, own = float(found[1].replace("−", "-")), suffix(found)
        if unit.lower() in (own.lower(), _NO_TEMPERATURE.get(own, own).lower()):
            return value
        return float(expressed(np.array(value), "", own, unit)) if unit else np.nan
    except (TypeError, ValueError, DataError):
        return np.nan
