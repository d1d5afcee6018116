"""Flags that several commands share."""

import contextlib
import os
import re
import sys
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

import jaxdeg
from jaxdeg.cli.output import warn
from jaxdeg.data import measures
from jaxdeg.data.errors import Question
from jaxdeg.data.limits import on_cores
from jaxdeg.data.writing import require_file_name
from jaxdeg.numerics.cores import pin_process

until_the_end = contextlib.ExitStack()
words: list[str] = []  # of the present command
owns_process = threading.Event()  # set where the process ends with the command

Several = Parameter(consume_multiple=False, allow_leading_hyphen=True)
Names = Annotated[list[str] | None, Several]


def items(flags: list[str]) -> list[str]:
    return [item.strip() for flag in flags for item in flag.split(",")]


def numbers(name: str, flags: list[str] | None, may_have_units: bool = False) -> Any:
    """From "10", "70,50" or "a=70,b=50", in one flag or several. One with a unit stays text."""
    if flags is None:
        return None
    pairs = [item.rpartition("=") for item in items(flags)]
    try:
        values = [
            x if may_have_units and re.fullmatch(measures.QUANTITY, x) else float(x)
            for _, _, x in pairs
        ]
    except ValueError:
        raise jaxdeg.DataError(
            f"--{name} takes numbers, such as 10 or 70,50 or wear=70, not {' '.join(flags)!r}."
        ) from None
    if any(key for key, _, _ in pairs):
        return {key: value for (key, _, _), value in zip(pairs, values, strict=True)}
    return values[0] if len(values) == 1 else values


def settings(name: str, flags: list[str] | None) -> dict[str, str]:
    """From "a=1,b=2", in one flag or several."""
    pairs = [item.partition("=") for item in items(flags or [])]
    for key, _, _ in (pair for pair in pairs if not pair[2]):
        raise jaxdeg.DataError(f"--{name} takes name=value, such as temp_c=40, not {key!r}.")
    return {key.strip(): value.strip() for key, _, value in pairs}


def lists(name: str, flags: list[str] | None) -> dict[str, list] | None:
    """From "a=1,2,3", with a flag for each name."""
    found: dict[str, list] = {}
    for key, _, values in (flag.partition("=") for flag in flags or []):
        if not values:
            raise jaxdeg.DataError(
                f"--{name} takes name=values, such as temp_c=60,100, not {key!r}."
            )
        try:
            found[key.strip()] = [float(x) for x in items([values])]
        except ValueError:
            found[key.strip()] = items([values])
    return found or None


def choose(name: str, clock: str | None, **stress: Any) -> Any:
    """A preset, or a model at an import path; the working folder counts as part of that path."""
    from jaxdeg.families.specs import from_spec, with_effect

    effect = stress.pop("random_effect", None)
    if ":" in name + (clock or ""):
        sys.path.append(str(Path.cwd()))
    options = {} if clock is None else {"clock": clock}
    model = from_spec({"name": name} | options | stress, may_import=True)
    return model if effect is None else with_effect(model, effect)


def use_cores(cores: int | None) -> None:
    """Until the command ends."""
    until_the_end.enter_context(on_cores(cores))
    if cores and owns_process.is_set():
        pin_process(cores)


def is_saved(path: Path) -> bool:
    """Whether a file is JSON, and so not a table."""
    if not path.is_file():
        return path.suffix == ".json"
    with path.open("rb") as file:
        return file.read(64).lstrip(b"\xef\xbb\xbf \r\n").startswith(b"{")


def _identity(path: Path) -> Any:
    """The same for any two names of one file. One that is yet to be made goes by its folder and its
    name in any letter case, as a disk may not tell those apart."""
    path = Path(os.path.realpath(path))
    if path.exists():
        return (status := path.stat()).st_dev, status.st_ino
    return _identity(path.parent), path.name.casefold()


def _files_named(word: str) -> list[Path]:
    """By one word of a command: itself, what follows a flag, and the module of `module:name`."""
    modules = [x.replace(".", "/") + ".py" for x in re.findall(r"([\w.]+):\w", word)]
    return [Path(x) for x in (word, word.partition("=")[2], *modules) if os.path.isfile(x)]


def require_writable(*outputs: Path | None) -> None:
    """Refuse a bad output path before the work. No output may replace a file that the command names
    in any other place, so no kind of input can be forgotten here."""
    paths = [path for path in outputs if path is not None]
    for path in paths:
        require_file_name(path)
    named = Counter(_identity(x) for word in words for x in _files_named(word))
    written = Counter(map(_identity, paths))
    for path in paths:
        if max(named[_identity(path)], written[_identity(path)]) > 1:
            raise jaxdeg.DataError(
                f"{path} is already an input or output of this command. Give another name."
            )


@Parameter(name="*", group=Group("Life"))
@dataclass(frozen=True, kw_only=True)
class Life:
    """What counts as failure, and the conditions in service.

    Attributes:
        threshold: The level that means failure. For several signals: 70,50 or a=70,b=50.
        usage_rate: Usage per unit of time in service. By default, the observed rate.
        relative: For a path: the threshold is a share of the level at time 0, such as 0.7.
        at: The stress in service, as temp_c=40,volts=5; or a file with a table of it by time.
    """

    threshold: Names = None
    usage_rate: float | None = None
    at: Names = None
    relative: bool = False

    def limit(self) -> Any:
        return numbers("threshold", self.threshold, not self.relative)

    def options(self) -> dict[str, Any]:
        options: dict[str, Any] = {} if self.usage_rate is None else {"usage_rate": self.usage_rate}
        options |= {"relative": True} if self.relative else {}
        if self.at:
            is_file = len(self.at) == 1 and Path(self.at[0]).is_file()
            options["at"] = Path(self.at[0]) if is_file else settings("at", self.at)
        return options


@Parameter(name="*", group=Group("Options of the model"))
@dataclass(frozen=True, kw_only=True)
class Setup:
    """The stress that accelerated the test, the gauge's error, and the options of a path.

    Attributes:
        stress: A column and its law, as temp_c=arrhenius; a column alone for the usual law; or
            none. The laws are arrhenius, power, exponential, humidity, factor and module:function.
        stress_on: time, rate or usage.
        reference: Where the other parameters hold, as temp_c=25. By default, the lowest tested.
        response: For a path: identity, log or sqrt.
        random: For a path: the parameters that vary between units, or none.
        positive: For a path: the parameters that are above 0, and so vary in logs; or none.
        fixed: For a path: parameters to hold, as level=0.
        robust: For a path: Student-t errors, so that a dip or a typo costs little.
        noise: Give each reading a normal error, for a gauge that scatters.
        random_effect: lognormal, for an inverse Gaussian or gamma model; or none.
        failure: wear, for a threshold of each unit's own; sudden; or both. With --failed and no
            threshold, it is chosen.
        link: For a path: whether the hazard of a sudden failure depends on the level.
        adjust_for: Columns, such as load, whose effect is taken out of the sensors of an index.
    """

    stress: Names = None
    stress_on: str | None = None
    reference: Names = None
    noise: bool = False
    random_effect: str | None = None
    response: str | None = None
    random: Names = None
    fixed: Names = None
    robust: bool = False
    positive: Names = None
    failure: str | None = None
    link: Annotated[bool | None, Parameter(negative="--no-link")] = None
    adjust_for: Names = None

    def laws(self) -> dict[str, str] | None:
        if self.stress is None or self.stress == ["none"]:
            return None if self.stress is None else {}
        pairs = (item.partition("=") for item in items(self.stress))
        return {name.strip(): law.strip() or "auto" for name, _, law in pairs}

    def options(self, data: Any = None, at: Any = None) -> dict[str, Any]:
        """For `jaxdeg.model`. With no laws given, other flags may imply the data's stresses."""
        from jaxdeg.families.specs import imported_laws

        laws = self.laws()
        options: dict[str, Any] = {} if self.stress_on is None else {"stress_on": self.stress_on}
        reference = {"reference": settings("reference", self.reference)} if self.reference else {}
        if laws is None and data is not None and (at or options or reference):
            laws = dict.fromkeys(data.stresses or data.conditions, "auto") or None
        if laws and isinstance(at, Path):  # conditions that vary rule out stress on the rate
            options.setdefault("stress_on", "time")
        if any(":" in law for law in (laws or {}).values()):
            sys.path.append(str(Path.cwd()))
        options |= {"robust": True} if self.robust else {}
        options |= {"noise": True} if self.noise else {}
        options |= {"random_effect": self.random_effect} if self.random_effect else {}
        options |= {"failure": self.failure} if self.failure else {}
        options |= {} if self.link is None else {"link": self.link}
        options |= {"response": self.response} if self.response else {}
        for name, given in (("random", self.random), ("positive", self.positive)):
            options |= {name: [x for x in items(given) if x != "none"]} if given else {}
        options |= {"fixed": numbers("fixed", self.fixed)} if self.fixed else {}
        return options | reference | ({} if laws is None else {"stress": imported_laws(laws, True)})


@Parameter(name="*", group=Group("Reading the file"))
@dataclass(frozen=True, kw_only=True)
class Table:
    """How to read the file.

    Attributes:
        unit: The column that names the unit; or several, as oven,unit; or none.
        time: The column of times.
        value: The column of readings; repeat the flag for a column per signal.
        usage: The column of cumulative usage, or none.
        signal: The column that says which signal a row measures.
        block: The column that names the test rig.
        start: The known level at time 0, for units with no reading there.
        layout: long; destructive or consecutive, with no unit column; column_per_unit,
            column_per_unit_and_signal, row_per_unit, times_at_levels or sheet_per_unit.
        sheet: The sheet of a workbook.
        decimal: The decimal mark, . or ,
        dayfirst: Whether the day or the month comes first in a date such as 03/04/2024.
        missing: Another spelling of a missing reading.
        separator: The character between cells, or tab or space.
        encoding: A text file's encoding.
        history: A file with a finer record of the stresses, by unit and time.
        temperature: celsius, kelvin or fahrenheit, where the header does not say.
        resolution: The gauge's smallest step, if it rounds the readings.
        censored: The column that says exact, left (the level was below the reading) or right;
            or a limit, as '<2.5'.
        leave_out: suspects, for readings that look like mistakes; a unit; or a reading, as U3@800.
        renewals: auto, to go on from each renewal as a new unit; or the reading after, as U3@600.
        keep_all: Fit every reading as it stands, mistakes and renewals included.
        header: Whether there is one. If not, the columns are called 1, 2 and so on.
        step: The time between readings, for a table with no times.
        first_time: With --step, the time of each unit's first reading. By default 0.
        failed: The column that says which units failed; or last, if each did on its last row.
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
    history: Path | None = None
    temperature: str | None = None
    resolution: Names = None
    censored: str | None = None
    leave_out: Names = None
    renewals: Names = None
    keep_all: bool | None = None
    header: Annotated[bool | None, Parameter(negative="--no-header")] = None
    step: float | None = None
    first_time: float | None = None
    failed: str | None = None

    def reading(
        self,
        file: Path,
        stress: Iterable[str] | None = None,
        life: Life | None = None,
        names: tuple = (),
        tells_alerts: bool = True,
    ) -> tuple[Any, dict[str, Any]]:
        """The data, and the arguments that read it so. `life` is evidence, and is checked too."""
        from jaxdeg.data import request
        from jaxdeg.data.reader import read_quietly, vetted
        from jaxdeg.data.remarks import Remarks
        from jaxdeg.data.tables.evidence import Clues

        options = {name: given for name, given in vars(self).items() if given is not None}
        options |= {} if stress is None else {"stress": list(stress)}
        options |= {x: [] for x in ("unit", "usage") if options.get(x) in ("none", ["none"])}
        options |= {x: numbers(x, options[x]) for x in ("start", "resolution") if x in options}
        options |= {x: items(options[x]) for x in ("leave_out", "renewals") if x in options}
        life, remarks = life or Life(), Remarks()
        limit, at = life.limit(), life.options().get("at")
        named = tuple(at) if isinstance(at, dict) else ()
        clues = Clues(limit if isinstance(limit, float) else None, life.relative, named, names)
        try:
            data = read_quietly(file, options, clues, remarks)
            is_indexed = data.failures and len(data.signals) > 1
            asked = None if is_indexed else limit, life.relative, at
            request.check(data, *asked, remarks, bool(self.keep_all))
            remarks.settle()
        except Question as question:
            raise vetted(question, file, options, clues) from None
        for alert in (*remarks.warnings, *(data.alerts if tells_alerts else ())):
            warn(alert)
        return data, remarks.options | {
            x: own for x, own in options.items() if x != "unit" or x not in remarks.options
        }

    def read(
        self, file: Path, stress: Iterable[str] | None = None, life: Life | None = None
    ) -> Any:
        return self.reading(file, stress, life)[0]


PLAIN_TABLE, NO_LIFE, USUAL = Table(), Life(), Setup()
