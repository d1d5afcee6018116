"""Units of measure: which one a header states, and how two of them relate."""

import re
from collections.abc import Collection

from jaxdeg.data.errors import DataError
from jaxdeg.data.headers import plain

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_SYMBOLS = {
    prefix + symbol: (symbol, size)
    for symbol in ("m", "g", "V", "A", "Ah", "W", "Wh", "N", "Pa", "Hz", "ohm")
    for prefix, size in _PREFIXES.items()
} | {f"{prefix}F": ("F", _PREFIXES[prefix]) for prefix in "pnum"}
_DAY = 86_400.0
_OTHERS = {
    ("s", 1e-9): "ns nanosecond",
    ("s", 1e-6): "us microsecond",
    ("s", 1e-3): "ms millisecond",
    ("s", 1.0): "s sec second",
    ("s", 60.0): "min minute",
    ("s", 3600.0): "h hr hour",
    ("s", 3.6e6): "kh khr kilohour",
    ("s", _DAY): "d day",
    ("s", 7 * _DAY): "wk week",
    ("s", 365.25 / 12 * _DAY): "mo month",
    ("s", 365.25 * _DAY): "a y yr year",
    ("cycle", 1.0): "cycle",
    ("cycle", 1e3): "kcycle kilocycle",
    ("cycle", 1e6): "megacycle",
    ("revolution", 1.0): "rev revolution",
    ("m", 1e-6): "micron",
    ("m", 25.4e-6): "mil",
    ("m", 0.01): "cm",
    ("m", 0.0254): "in inch inche",
    ("m", 0.3048): "ft",
    ("m", 1609.344): "mi mile",
    ("g", 1.0): "gram",
    ("V", 1.0): "volt",
    ("A", 1.0): "amp",
    ("Pa", 1e5): "bar",
    ("Pa", 6894.757293168): "psi",
    ("Hz", 1 / 60): "rpm",
    ("%", 1.0): "% pct percent",
    ("%", 1e-4): "ppm",
}
_NAMES = {name: size for size, names in _OTHERS.items() for name in names.split()}
_SMALL = {name.lower(): x for name, x in _SYMBOLS.items() if name[0] not in "MG"}
_NO_SUFFIX = {"a", "y", "in", "mi", "mo", "us", "rev", "pm", "ma", "pa"}  # more often other words


def _size(unit: str) -> tuple[str, float] | None:
    """What a unit measures, and how much of it. In small letters, m is milli."""
    unit = re.sub("[µμ]", "u", re.sub("[Ω\u2126]|[Oo]hms?", "ohm", unit.strip().rstrip(".")))
    small = unit.lower()
    names = (_NAMES.get(x) for x in (small, small.removesuffix("s") if len(small) > 2 else ""))
    return _SYMBOLS.get(unit) or next(filter(None, names), None) or _SMALL.get(small)


# A number and a unit of measure, in a cell, a header, a threshold or a condition.
_SIGN = r"[^\W\d_]|[°º%Ω/²³]"
QUANTITY = rf"([-+−]?[\d.,][\d.,' ]*?(?:[eE][-+]?\d+)?) ?\(?((?:{_SIGN})(?:{_SIGN}| ){{0,11}})\)?"
_LETTERS = {"M": "months", "W": "weeks", "w": "weeks", "mth": "months", "mths": "months"}


def as_time(units: Collection[str]) -> dict[str, str]:
    """What each of some times' units stands for. An m is a month beside days or years, and a minute
    beside hours or seconds."""
    sizes = [
        x[1]
        for unit in units
        if (x := _size(_LETTERS.get(unit, unit))) and x[0] == "s" and unit != "M"
    ]
    short = {"m": "months" if min(sizes) >= _DAY else "min"} if sizes else {}
    short |= {"M": "min"} if sizes and min(sizes) < _DAY else {}
    return {unit: short.get(unit) or _LETTERS.get(unit, unit) for unit in units}


def are_times(units: Collection[str]) -> bool:
    return all((_size(x) or "?")[0] == "s" for x in as_time(units).values())


def are_related(units: Collection[str]) -> bool:
    """Whether one column could hold them all."""
    return len({(_size(x) or (x,))[0] for x in units}) < 2 or are_times(units)


def common(units: Collection[str], wanted: str, what: str) -> tuple[str, dict[str, float]]:
    """One unit for a column, which is the `wanted` or else its smallest; and each one's factor."""
    unit = wanted or min(sorted(units), key=lambda x: (_size(x) or ("", 0.0))[1])
    return unit, {x: factor(x, unit, what) for x in units}


def number_in(given: object, unit: str, what: str) -> float:
    """One value that a user typed, such as 0.5 or "500 µm", in this unit."""
    if not (found := re.fullmatch(QUANTITY, str(given).strip())) or not isinstance(given, str):
        return float(given)  # type: ignore[arg-type]
    if not unit:
        raise DataError(
            f"{what} is in {found[2]}, but the data states no unit of measure. Give a plain "
            "number, or put the unit in the header."
        )
    return float(found[1].replace("−", "-")) * factor(found[2], unit, what)


def is_known(unit: str) -> bool:
    return _size(unit) is not None


def stated(header: str, is_time: bool = False) -> str:
    """The unit in brackets, or a known one that ends the header: "hours", "TimeH", "drop_mV"."""
    if bracket := re.search(r"[(\[]\s*([^)\]]{1,20})[)\]]", header):
        return bracket[1].strip()
    parts = re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", header))
    last = parts[-1] if parts else ""
    if is_time:  # also "cycle_number"; never "time_min" for a length of a metre
        known = [x.lower() for x in parts if len(x) > 3 or x is last]
        known = [x for x in known if (_size(x) or "?")[0] in ("s", "cycle", "revolution")]
        known += [last.lower()] if last.lower() in ("km", "mile", "miles") else []
        word = next((x for x in reversed(known) if x not in _NO_SUFFIX), "")
        return word + (
            "s" if len(word) > 2 and word not in ("sec", "min") and word[-1] != "s" else ""
        )
    size = _size(last)
    is_unit = size and size[0] not in ("s", "cycle") and (len(parts) > 1 or len(last) > 3)
    is_doubtful = last in _NO_SUFFIX and plain(header).split()[0] != "current"
    return last if is_unit and not is_doubtful else ""


def factor(unit: str, to: str, what: str) -> float:
    """What turns a number in `unit` into one in `to`; 1 if either is not stated."""
    own, other = _size(unit), _size(to)
    if not unit or not to or unit == to or (unit.lower() == to.lower() and not own):
        return 1.0
    if own is None or other is None or own[0] != other[0]:
        raise DataError(
            f"{what} is in {unit}, and is needed in {to}. One cannot be turned into the other; "
            "convert the column, or correct its header."
        )
    return own[1] / other[1]
