"""What jaxdeg raises and warns with, and the wording that its messages share."""

import difflib
import numbers
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

T = TypeVar("T")


_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Labels come from files, so control characters are spelt out and never reach a terminal."""
    return _CONTROL.sub(lambda found: ascii(found.group())[1:-1], text)


def encodable(text: str, stream: object) -> str:
    """Spell out what the stream could not encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


class _Printable(Exception):
    def __str__(self) -> str:
        return printable(super().__str__())


class DataError(_Printable, ValueError):
    """The input cannot be used. The message names the cause, the place and the remedy."""


class Question(DataError):
    """The input could be taken in several ways. `answers` holds the likeliest arguments."""

    def __init__(self, text: str, answers: dict[str, Any] | None = None) -> None:
        super().__init__(text)
        self.answers = answers or {}

    def ending_in(self, call: Callable[[dict[str, Any]], str]) -> DataError:
        """With a call that gives the likeliest answers, if there are any."""
        end = f"\nIf the likeliest is right:\n  {call(self.answers)}" if self.answers else ""
        return DataError(f"{self}{end}")


class AlreadyPassed(DataError):
    """A threshold lies behind the level that a prediction starts from."""


class DataWarning(_Printable, UserWarning):
    """The input was used, but not exactly as given."""


class FitWarning(_Printable, UserWarning):
    """A result exists, but needs care before it is relied on."""


def listing(items: Iterable[object], most: int = 5) -> str:
    """A comma-separated list that stops after `most` items and counts the rest."""
    items = list(items)
    text = ", ".join(str(item) for item in items[:most])
    return text if len(items) <= most else f"{text} and {len(items) - most} more"


def counted(count: int, noun: str) -> str:
    """Such as "1 unit" or "1,200 units"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest of `choices`, and then lists them."""
    names = [str(choice) for choice in choices]
    lowered = {choice.lower(): choice for choice in names}
    near = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    guess = f"Did you mean {lowered[near[0]]!r}? " if near else ""
    return f"{guess}The choices are {listing(names, 25)}."


def one_of(name: str, given: object, choices: Collection[object]) -> None:
    """Refuse an option that is not among `choices`."""
    if given not in tuple(choices):
        raise DataError(f"Unknown {name} {given!r}. {suggest(given, choices)}")


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, or an error that names the argument."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value.__index__())


def amount(name: str, value: Any, is_positive: bool = False) -> float:
    """`value` as a finite float that is not negative, or an error that names the argument."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 <= value < float("inf")) or (is_positive and not value):
        least = "above 0" if is_positive else "of 0 or more"
        raise DataError(f"{name} must be a number {least}, not {value!r}.")
    return float(value)


def call_with(function: Callable[..., T], owner: str, *args: Any, **options: Any) -> T:
    """Call with a user's options, and name any that `owner` does not take."""
    try:
        return function(*args, **options)
    except TypeError as error:
        for name in options:
            if f"unexpected keyword argument {name!r}" in str(error):
                raise DataError(f"{owner} does not take {name} here; leave it out.") from None
        raise


def probability(name: str, value: Any) -> float:
    """`value` as a float strictly between 0 and 1, or an error that names the argument."""
    if not isinstance(value, float) or not 0 < value < 1:
        raise DataError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return value
