"""From a file or a data frame to a `Dataset`."""

from __future__ import annotations

import inspect
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdeg.data import gauge, headers, wording
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.building import with_start
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, DataWarning, Question, counted, listing, one_of
from jaxdeg.data.files import source as files
from jaxdeg.data.files.cells import UNCOMPUTED, uncomputed
from jaxdeg.data.files.header import Form
from jaxdeg.data.quality import mending
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import (
    assembly,
    cells,
    censoring,
    layouts,
    plausibility,
    reshaping,
    roles,
    sheets,
    stress_columns,
)
from jaxdeg.data.tables.cells import Conventions
from jaxdeg.data.tables.evidence import Clues
from jaxdeg.data.tables.history import read_history
from jaxdeg.data.wording import argument

_ROLES = ("unit", "time", "value", "usage", "signal", "block")


@issuing
def read(
    source: str | os.PathLike[str] | Any,
    *,
    unit: str | Sequence[str] | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    usage: str | Sequence[str] | None = None,
    signal: str | None = None,
    block: str | None = None,
    start: PerSignal | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: str | float | Sequence[str | float] = (),
    separator: str | None = None,
    encoding: str | None = None,
    stress: str | Sequence[str] | None = None,
    history: Any = None,
    temperature: str | None = None,
    resolution: PerSignal | None = None,
    censored: str | None = None,
    leave_out: Any = None,
    renewals: Any = None,
    keep_all: bool = False,
    header: bool = True,
    step: float | None = None,
    first_time: float = 0.0,
    failed: str | None = None,
) -> Dataset:
    """Read text, xlsx or Parquet, or a pandas or Polars frame.

    What is not given is worked out and listed in the result's `notes`. What could be read two ways
    raises one `DataError` that lists it all, and ends with the likeliest call.

    Args:
        source: A path or a data frame.
        unit: The column that names the unit or specimen, or a list of those that do so together.
            [] says that there is none.
        time: The column of times or dates.
        value: The column of readings, or a list with a column per signal.
        usage: The column of cumulative usage; a list makes a scale of each, and [] takes none.
        signal: The column that says which signal a row measures.
        block: The column that names the test rig.
        start: The known level at time 0, for units with no reading there.
        layout: "long"; with no unit column "destructive" or "consecutive"; "column_per_unit",
            "column_per_unit_and_signal", "row_per_unit", "times_at_levels" or "sheet_per_unit".
        sheet: The sheet of a workbook.
        decimal: The decimal mark, "." or ",".
        dayfirst: Whether 03/04/2024 is the third of April.
        missing: More spellings of a missing reading.
        separator: The character between cells, or "tab" or "space".
        encoding: A text file's encoding.
        stress: The columns of stress, such as a temperature or a supplier; [] takes none.
        history: A path or a frame with a finer record of the stresses, by unit and time.
        temperature: "celsius", "kelvin" or "fahrenheit", where the header does not say.
        resolution: The gauge's smallest step. A reading then stands for an interval of that width.
        censored: The column that says "exact", "left" (the level was below the reading) or "right".
            One named "censored" is found unasked, as are cells such as <0.05. Or a limit, such as
            "<2.5", for readings at or beyond it.
        leave_out: "suspects" for the readings that look like mistakes; or a list of units, and of
            single readings as (unit, time) or "unit@time".
        renewals: "auto" to take each renewal that is found as the start of a new unit; or a list
            of the first readings after renewals, named as for `leave_out`.
        keep_all: Fit every reading as it stands. By default a fit leaves out plain mistakes, takes
            renewed units as new ones, and asks about what is in doubt.
        header: False to say that there is none; the columns are then called 1, 2 and so on.
        step: The time between readings, for a table with no times.
        first_time: With `step`, the time of each unit's first reading.
        failed: The column that says no while a unit runs, and yes, wear or sudden at its failure;
            or "last" if every unit ran to failure. Several columns of numbers are then sensors.
    """
    options = {name: x for name, x in locals().items() if name != "source"}
    remarks = Remarks()
    try:
        data = read_quietly(source, options, Clues(), remarks)
        remarks.settle()
    except Question as question:
        given = {name: x for name, x in options.items() if x is not DEFAULTS[name]}
        raise vetted(question, source, given, Clues()).ending_in(
            lambda answers: wording.as_call(source, given | answers)
        ) from None
    issue(*map(DataWarning, remarks.warnings))
    return data


DEFAULTS: dict[str, Any] = dict(inspect.unwrap(read).__kwdefaults__)


def _table(source: Any, options: dict[str, Any], clues: Clues, remarks: Remarks) -> Dataset:
    layout, step, decimal = options["layout"], options["step"], options["decimal"]
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if layout is not None:
        one_of("layout", layout, layouts.LAYOUTS)
    if step is None and options["first_time"]:
        raise DataError(f"first_time goes with {argument('step')}; give both or neither.")
    given = {role: options[role] for role in _ROLES if options[role] is not None}
    hints = {headers.plain(x) for own in given.values() for x in np.ravel(np.array(own, object))}
    form = Form(frozenset(hints), options["header"], 2 if step is None else 1)
    how = {name: options[name] for name in ("sheet", "encoding", "separator")}
    tables = files.tables(source, form, remarks, **how)
    spellings = frozenset(
        cells.label(x).lower() for x in np.ravel(np.array(options["missing"], object))
    )
    style = Conventions(decimal, options["dayfirst"], spellings)
    remarks.sheet = tables[0].sheet if len(tables) == 1 else None
    if layout in (None, "long") and len(tables) == 1 and step is None:
        tables = [reshaping.unspread(tables[0], given, remarks)]
    sheet, under = sheets.stacked(tables, given, layout, style, remarks)

    stress, temperature, logged = options["stress"], options["temperature"], None
    wanted = [stress] if isinstance(stress, str) else stress
    if options["history"] is not None and (wanted is None or len(wanted)):
        keys: dict[str, Any] = {
            role: given[role] for role in ("unit", "time", "block") if role in given
        }
        with remarks.collecting():
            logged = read_history(
                options["history"],
                wanted,
                given=keys,
                decimal=decimal,
                missing=spellings,
                temperature=temperature,
            )
    if wanted is not None:
        given["stress"] = [x for x in wanted if not (logged and headers.has(x, list(logged[0])))]
    if (column := options["censored"]) and not gauge.LIMIT.fullmatch(column):
        given["censored"] = column
    if (failed := options["failed"]) is not None:
        clues = clues._replace(has_failures=True)
        given |= {"failed": failed} if failed != "last" or failed in sheet.columns else {}
    found = roles.as_given(given, list(sheet.columns), remarks)
    taken = [name for names in found.values() for name in names]
    if "censored" not in found and (
        column := censoring.censoring_column(sheet.frame, taken, remarks)
    ):
        found["censored"] = [column]
    if step is not None:
        sheet, found = sheets.with_steps(sheet, tables, found, layout, step, options["first_time"])
        remarks.note(
            f"Each unit's readings were timed from {options['first_time']:g}, {step:g} apart."
        )
    try:
        long = layouts.arrange(sheet, found, layout, clues, remarks)
    except DataError as error:
        for at, row in enumerate(sheet.frame.to_numpy(object) if tables[0].sheet else ()):
            if any(cell is UNCOMPUTED for cell in row):
                raise DataError(f"{uncomputed(sheet.place(at))} {error}") from None
        raise
    may_add = wanted is None and not clues.stresses
    asked = [*(wanted or ()), *clues.stresses]
    rest = (
        asked,
        may_add,
        wanted is not None and not len(wanted),
        temperature,
        "unit" in given,
        under,
        failed is not None,
    )
    long = reshaping.with_shared_start(long, sheet.style, remarks)
    data = assembly.dataset_of(long, sheet.style, assembly.Options(*rest), remarks)
    if not options["keep_all"]:
        data = plausibility.without_summaries(data, remarks)
        plausibility.check_ages(data, remarks)
    data = replace(data, alerts=(*plausibility.alternating(data), *data.alerts))
    data = replace(data, notes=tuple(dict.fromkeys(remarks.notes)))
    return data if logged is None else stress_columns.with_history(data, *logged)


def _finished(data: Dataset, options: dict[str, Any], remarks: Remarks) -> Dataset:
    """With what the user says of the readings, and what screening finds."""
    notes = []
    if constant := [name for name in data.conditions if name not in data.stresses]:
        notes.append(f"No stress, for never varying: {listing(constant)}.")
    if len(rows := np.flatnonzero(data.repeats())):
        notes.append(
            f"Kept {counted(len(rows), 'repeated reading')} as further assays of a unit at one "
            f"time: {data.places(rows, 2)}."
        )
    data = replace(data, notes=(*data.notes, *notes))
    limit = options["censored"] if gauge.LIMIT.fullmatch(options["censored"] or "") else None
    for given, apply in (
        (limit, gauge.with_limit),
        (options["leave_out"], mending.without),
        (options["renewals"], mending.renewed),
        (options["resolution"], gauge.with_resolution),
    ):
        with remarks.collecting():
            data = data if given is None else apply(data, given)
    if remarks.options["layout"] != "times_at_levels":
        data = replace(data, notes=(*data.notes, *gauge.grid_notes(data)))
    data = data if options["start"] is None else with_start(data, options["start"])
    found = mending.findings(data)
    alerts = mending.alerts(data, found, options["keep_all"])
    remarks.warnings += alerts[:1] * bool(len(found.codes))  # which spoil any use of the table
    return replace(
        data,
        alerts=(*alerts, *gauge.limit_alerts(data), *data.alerts),
        is_untreated=not options["keep_all"] and any(map(len, found)),
    )


def vetted(question: Question, source: Any, options: dict[str, Any], clues: Clues) -> Question:
    """The likeliest answers are only offered if the table then reads with no further question. What
    that reading asks in its turn is answered too, for a few rounds."""
    answers = question.answers
    for _ in range(3 if answers else 0):
        try:
            read_quietly(source, options | answers, clues, remarks := Remarks())
            remarks.settle()
        except Question as further:
            if further.answers.items() <= answers.items():
                break
            answers = answers | further.answers
        else:
            return Question(str(question), answers)
    return Question(str(question))


def read_quietly(source: Any, options: dict[str, Any], clues: Clues, remarks: Remarks) -> Dataset:
    """`read`, with its warnings and questions left in `remarks`, which the caller must settle.

    Where there are questions, the result follows the likeliest answers, or they are raised at once.
    """
    options = DEFAULTS | options
    with remarks.collecting():
        return _finished(_table(source, options, clues, remarks), options, remarks)
    remarks.settle()
    raise AssertionError("an error was collected, so settling raises it")
