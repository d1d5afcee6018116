"""Flags that several commands share."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

import jaxdeg
from jaxdeg.data.writing import require_file_name

Several = Parameter(consume_multiple=False, allow_leading_hyphen=True)
Names = Annotated[list[str] | None, Several]


def items(flags: list[str]) -> list[str]:
    return [item.strip() for flag in flags for item in flag.split(",")]


def numbers(name: str, flags: list[str] | None) -> Any:
    """From "10", "70,50" or "a=70,b=50", in one flag or several."""
    if flags is None:
        return None
    pairs = [item.rpartition("=") for item in items(flags)]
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
    """A preset, or a model at an import path; the working folder counts as part of that path."""
    from jaxdeg.families.specs import from_spec

    if ":" in name + (clock or ""):
        sys.path.append(str(Path.cwd()))
    return from_spec({"name": name} | ({} if clock is None else {"clock": clock}), may_import=True)


def is_saved(path: Path) -> bool:
    """Whether a file is JSON, and so not a table."""
    if not path.is_file():
        return path.suffix == ".json"
    with path.open("rb") as file:
        return file.read(64).lstrip(b"\xef\xbb\xbf \r\n").startswith(b"{")


def require_writable(outputs: list[Path | None], *inputs: Path | None) -> None:
    """Refuse a bad output path before the work, and never write over an input."""
    taken = {path.resolve() for path in inputs if path is not None}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise jaxdeg.DataError(
                f"{path} is already an input or output of this command. Give another name."
            )
        require_file_name(path)
        taken.add(path.resolve())


@Parameter(name="*", group=Group("Life"))
@dataclass(frozen=True, kw_only=True)
class Life:
    """What counts as failure, and the conditions in service.

    Attributes:
        threshold: The level that means failure. For several signals: 70,50 or a=70,b=50.
        usage_rate: Usage per unit of time in service. By default, the observed rate.
    """

    threshold: Names = None
    usage_rate: float | None = None

    def limit(self) -> Any:
        return numbers("threshold", self.threshold)

    def options(self) -> dict[str, Any]:
        return {} if self.usage_rate is None else {"usage_rate": self.usage_rate}


@Parameter(name="*", group=Group("Reading the file"))
@dataclass(frozen=True, kw_only=True)
class Table:
    """How to read the file.

    Attributes:
        unit: The column that names the unit.
        time: The column of times.
        value: The column of readings; repeat the flag for a column per signal.
        usage: The column of cumulative usage, or none.
        signal: The column that says which signal a row measures.
        block: The column that names the test rig.
        start: The known level at time 0, for units with no reading there.
        layout: long, column_per_unit, row_per_unit or sheet_per_unit.
        sheet: The sheet of a workbook.
        decimal: The decimal mark, . or ,
        dayfirst: Whether the day or the month comes first in a date such as 03/04/2024.
        missing: Another spelling of a missing reading.
        separator: The character between cells, or tab or space.
        encoding: A text file's encoding.
    """

    unit: str | None = None
    time: str | None = None
    value: Names = None
    usage: Names = None
    signal: str | None = None
    block: str | None = None
    start: Names = None
    layout: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: Annotated[bool | None, Parameter(negative="--monthfirst")] = None
    missing: Names = None
    separator: str | None = None
    encoding: str | None = None

    def read(self, file: Path) -> Any:
        options = {name: given for name, given in vars(self).items() if given is not None}
        if self.usage == ["none"]:
            options["usage"] = []
        return jaxdeg.read(file, **options | {"start": numbers("start", self.start)})


PLAIN_TABLE, NO_LIFE = Table(), Life()
