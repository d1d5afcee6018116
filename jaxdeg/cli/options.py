"""Flags that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

import jaxdeg

Several = Parameter(consume_multiple=False, allow_leading_hyphen=True)
Threshold = Annotated[list[str] | None, Several]


def _items(flags: list[str]) -> list[str]:
    return [item.strip() for flag in flags for item in flag.split(",")]


def numbers(name: str, flags: list[str] | None) -> Any:
    """From "10", "70,50" or "a=70,b=50", in one flag or several."""
    if flags is None:
        return None
    pairs = [item.rpartition("=") for item in _items(flags)]
    try:
        values = [float(number) for _, _, number in pairs]
    except ValueError:
        raise jaxdeg.DataError(
            f"--{name} takes numbers, such as 10 or 70,50 or wear=70, not {' '.join(flags)!r}."
        ) from None
    if any(key for key, _, _ in pairs):
        return {key: value for (key, _, _), value in zip(pairs, values, strict=True)}
    return values[0] if len(values) == 1 else values


def choose(name: str, clock: str | None) -> Any:
    return jaxdeg.model(name, **({} if clock is None else {"clock": clock}))


@Parameter(name="*", group=Group("Reading the file"))
@dataclass(frozen=True, kw_only=True)
class Table:
    """How to read the file.

    Attributes:
        unit: The column that names the unit.
        time: The column of times.
        value: The column of readings; repeat the flag for a column per signal.
        usage: The column of cumulative usage.
        signal: The column that says which signal a row measures.
        block: The column that names the test rig.
        start: The known level at time 0, for units with no reading there.
    """

    unit: str | None = None
    time: str | None = None
    value: Annotated[list[str] | None, Several] = None
    usage: Annotated[list[str] | None, Several] = None
    signal: str | None = None
    block: str | None = None
    start: Threshold = None

    def read(self, file: Path) -> Any:
        options = {name: given for name, given in vars(self).items() if given is not None}
        for name in ("value", "usage"):
            if len(options.get(name, ())) == 1:
                options[name] = options[name][0]
        return jaxdeg.read(file, **options | {"start": numbers("start", self.start)})


PLAIN_TABLE = Table()
