"""What the label of a storage condition says: 25C/60RH, 2-8 °C, 40/75, frozen, accelerated."""

import re
from collections.abc import Iterable

import numpy as np

from jaxdeg.data import headers

_NUMBER = r"[-+−–]?\d+(?:[.,]\d+)?"
_DEGREES = r"\s*(?:°|º|deg\w*\.?)?\s*"
_TEMPERATURE = re.compile(
    rf"(?<![\w.])({_NUMBER})(?:(?:{_DEGREES}C?)\s*(?:-|–|to)\s*({_NUMBER}))?"
    rf"(?:\s*(?:±|\+/-)\s*\d+)?(?:{_DEGREES}([CF])(?![a-z])|\s*[°º℃])",
    re.I,
)
_BARE = re.compile(rf"({_NUMBER})(?:\s*[-–]\s*(\d)|\s*[/_-]\s*(\d\d)\D*)?")
_HUMIDITY = re.compile(r"(\d\d)\s*(?:±\s*\d+\s*)?(?:%|r\.?h)|rh\s*(\d\d)|/\s*(\d\d)\b", re.I)
# The temperature that ICH Q1A gives to a condition of this name.
_WORDS = {
    r"accel|\bacc\b|stress": 40.0,
    "intermediate": 30.0,
    "froz|freez": -20.0,
    "refrig|fridge": 5.0,
    r"room|ambient|\bc?rt\b": 25.0,
}


def _is_named(header: str) -> bool:
    return bool({"condition", "conditions", "storage"} & set(headers.words(header)))


def _number(text: str) -> float:
    return float(re.sub("[−–]", "-", text).replace(",", "."))


def climate(header: str, label: str) -> tuple[float, float]:
    """The temperature in °C and the relative humidity; NaN for what the label does not say."""
    label = label.strip()
    if found := _TEMPERATURE.search(label.replace("_", " ")):
        degrees = float(np.mean([_number(x) for x in found.group(1, 2) if x]))
        if found[2] and _number(found[2]) > _number(found[1]) + 20:  # as in 25C-60RH
            degrees = _number(found[1])
        damp = _HUMIDITY.search(label)
        humidity = float(damp[damp.lastindex or 0]) if damp else np.nan
        return (degrees - 32) / 1.8 if (found[3] or "").upper() == "F" else degrees, humidity
    if _is_named(header) and (found := _BARE.fullmatch(label)):
        return float(np.mean([_number(x) for x in found.group(1, 2) if x])), float(
            found[3] or "nan"
        )
    return next((x for word, x in _WORDS.items() if re.search(word, label, re.I)), np.nan), np.nan


def is_condition(header: str, labels: Iterable[str]) -> bool:
    """Whether a column gives the storage: by its header, or by a temperature in every label."""
    labels = filter(None, labels)
    first = next(labels, "")
    return _is_named(header) or (
        bool(_TEMPERATURE.search(first)) and all(map(_TEMPERATURE.search, labels))
    )
