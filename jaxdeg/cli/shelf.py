"""`jaxdeg shelf-life`. Only random batches import JAX."""

import contextlib
import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

import jaxdeg
from jaxdeg.cli.options import PLAIN_TABLE, Names, Table, items, numbers, require_writable
from jaxdeg.cli.output import complain, records, say, say_json, warned

_CONDITIONS = ("condition", "storage", "storage condition")
_FIELDS = ("life", "attribute", "pooling", "worst", "allowed", "notes")


def _read(file: Path, table: Table, stress: Names, named: list[str]) -> Any:
    """The columns that the limits name are attributes, and one with a usual name is the storage
    condition; if the file has such columns."""
    values = [named] * bool(named and not (table.value or table.signal)) + [table.value]
    stresses: list[Any] = [*([x] for x in _CONDITIONS), None]
    if stress is not None:
        stresses = [[x for x in items(stress) if x != "none"]]
    *guesses, plain = itertools.product(values, stresses)
    for value, columns in guesses:
        with contextlib.suppress(jaxdeg.DataError):
            return replace(table, value=value).read(file, columns)
    return table.read(file, plain[1])


def shelf_life(
    file: Path,
    /,
    *,
    lower: Names = None,
    upper: Names = None,
    level: float = 0.95,
    pool_error: bool = False,
    response: str = "identity",
    below_limit: str = "half",
    storage: str = "room",
    batches: str = "fixed",
    share: float = 0.95,
    stress: Names = None,
    report: Path | None = None,
    json: bool = False,
    table: Table = PLAIN_TABLE,
) -> int:
    """Find the shelf life of a stability study by ICH Q1E.

    Example: `jaxdeg shelf-life potency.csv --lower 95`

    Example: `jaxdeg shelf-life study.csv --lower potency=95 --upper moisture=3.5 --report out.html`

    Args:
        file: The results, by batch and time.
        lower: The lower limit. For several attributes, as potency=95.
        upper: The upper limit, likewise.
        level: The confidence of the bound: one-sided for one limit, and two-sided for two.
        pool_error: Give separate lines one error, in place of each its own.
        response: identity, or log for lines in the logs of the results.
        below_limit: A result such as <0.05 is taken as half of that or as the limit; or drop.
        storage: room, refrigerator or freezer, for how far past the data a life may go.
        batches: fixed; or random, to bound the life of a share of future batches.
        share: That share.
        stress: The columns that give the storage condition, or none.
        report: Write an HTML report here.
        json: Print one JSON object.
    """
    require_writable([report], file, table.history)
    limits = numbers("lower", lower), numbers("upper", upper)
    named = list(dict.fromkeys(name for x in limits if isinstance(x, dict) for name in x))
    data = _read(file, table, stress, named)
    result = jaxdeg.shelf_life(
        data,
        *limits,
        level=level,
        pool_error=pool_error,
        response=response,
        below_limit=below_limit,
        storage=storage,
        batches=batches,
        share=share,
    )
    if report is not None:
        from jaxdeg.report.stability import write_page

        write_page(report, f"Shelf life: {file.name}", result, warned)
        complain(f"Wrote {report}.")
    if json:
        tables = {name: records(getattr(result, name)) for name in ("tests", "batches", "table")}
        more = {"answer": result._answer(), "warnings": warned}
        more |= {"time_unit": data.names.get("time_unit")}
        say_json({name: getattr(result, name) for name in _FIELDS} | tables | more)
    else:
        say(result.summary())
    return 0
