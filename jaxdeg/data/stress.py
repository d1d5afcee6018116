"""Which columns are stresses, and what their cells and headers say."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import cells
from jaxdeg.data.cells import Conventions, Place
from jaxdeg.data.dataset import is_missing
from jaxdeg.data.errors import DataError, one_of
from jaxdeg.data.roles import plain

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
_MEASURED = re.compile(
    r"([-+−]?\d[\d.,]*) ?(?:°|º|deg\.? ?)?(C|K|F|℃|℉|% ?RH|[km]?V|mA|kN|[kM]Pa|bar|psi|Hz|rpm)",
    re.I,
)
_SPELLINGS = {"℃": "C", "℉": "F", "c": "C", "k": "K", "f": "F", "%rh": "%", "% rh": "%"}


def kind(name: str, unit: str = "") -> str | None:
    """ "temperature", "humidity" or "intensity", where the header or its unit says which."""
    words = set(plain(name).split()) - set(_QUALIFIERS.split())
    for each, known in _KINDS.items():
        if words and words <= set(known.split()):
            return each
    if unit in TEMPERATURES.values() or (not words and re.search("[°º][CF]", name)):
        return "temperature"
    return None


def unit_in_header(name: str) -> str:
    """Such as "K" for "temp_k" or "Temp (K)"; "" where it names none."""
    words = set(re.findall(r"[^\W_]+", name.casefold().replace("℃", " c").replace("℉", " f")))
    found = [unit for unit, known in _SCALES.items() if words & set(known.split())]
    return "%" if "%" in name else found[0] if len(found) == 1 else ""


def measured(column: pd.Series) -> list[re.Match] | None:
    """Each distinct cell as a number and a unit, if all are written so, as in 65C."""
    words = (x for x in map(cells.label, pd.unique(column)) if x.lower() not in cells.MISSING)
    found = []
    for word in itertools.islice(words, 1000):
        if (match := _MEASURED.fullmatch(word)) is None:
            return None
        found.append(match)
    return found or None


def guess(
    frame: pd.DataFrame, names: list[str], paths: np.ndarray | None, style: Conventions
) -> dict[str, bool]:
    """Those of `names` that are stresses, and whether each is held steady as a set point is.

    A current or a voltage that moves at most readings is more likely a signal, and is passed over.
    `paths` labels the rows of each unit.
    """
    found = {}
    for name in names:
        is_measured = measured(frame[name]) is not None
        if not (is_measured or (kind(name) and style.holds_numbers(frame[name]))):
            continue
        codes = pd.Series(pd.factorize(frame[name])[0])
        levels = codes.groupby(np.zeros(len(codes)) if paths is None else paths, sort=False)
        steps = len(codes) - levels.ngroups
        changes = levels.nunique().sum() - levels.ngroups if steps else codes.nunique() - 1
        is_steady = 2 * changes <= (steps or len(codes))
        if is_steady or kind(name) in ("temperature", "humidity"):
            found[name] = bool(is_steady)
    return found


def convert(value: Any, unit: str, to: str) -> Any:
    """A temperature on another scale."""
    kelvin = {"C": value + 273.15, "K": value, "F": (value + 459.67) / 1.8}[unit]
    return (
        value if unit == to else {"C": kelvin - 273.15, "K": kelvin, "F": 1.8 * kelvin - 459.67}[to]
    )


def number(cell: object, unit: str) -> float:
    """One value that a user typed, such as 40 or "40C", in a column's `unit`; NaN if it is none."""
    try:
        if not (found := _MEASURED.fullmatch(str(cell).strip())):
            return float(cell)  # type: ignore[arg-type]
        value, own = float(found[1].replace("−", "-")), _SPELLINGS.get(found[2].lower(), found[2])
    except (TypeError, ValueError):
        return np.nan
    if {own, unit} <= set(TEMPERATURES.values()):
        return convert(value, own, unit)
    return value if own.lower() == unit.lower() else np.nan


def parse(
    column: pd.Series, name: str, place: Place, style: Conventions, temperature: str | None
) -> tuple[np.ndarray, str]:
    """Numbers or else labels, and their unit of measure if the cells or the header give one."""
    unit = unit_in_header(name)
    if (found := measured(column)) is not None:
        units = {_SPELLINGS.get(x[2].lower(), x[2]) for x in found}
        if len({each.lower() for each in units}) > 1:
            raise DataError(
                f"The column {name!r} mixes units of measure ({', '.join(sorted(units))}). Write "
                "it in one."
            )
        unit, column = min(units), column.map(lambda x: _MEASURED.sub(r"\1", cells.label(x)))
    elif not style.holds_numbers(column):
        labels = [cells.label(cell) for cell in column]
        return np.array(["" if x.lower() in cells.MISSING else x for x in labels], object), ""
    if temperature is not None:
        one_of("temperature", temperature, TEMPERATURES)
        if kind(name, unit) in ("temperature", None) and unit in ("", *TEMPERATURES.values()):
            unit = TEMPERATURES[temperature]
    return style.numbers(column, name, place), unit


def filled(column: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, int]:
    """Fill the gaps of each unit that has one level in all its other rows; and count them."""
    gaps = is_missing(column)
    if not gaps.any():
        return column, 0
    known = pd.Series(column).mask(gaps).groupby(owners, sort=False)
    fills = gaps & (known.transform("nunique") == 1).to_numpy()
    return np.where(fills, known.transform("first").to_numpy(column.dtype), column), int(
        fills.sum()
    )
