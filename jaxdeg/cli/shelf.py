"""`jaxdeg shelf-life`. Only random batches import JAX."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import jaxdeg
from jaxdeg.cli.options import PLAIN_TABLE, Names, Table, items, numbers, require_writable
from jaxdeg.cli.output import complain, records, say, say_json, warned

_FIELDS = ("life", "attribute", "pooling", "worst", "allowed", "notes")


def _read(file: Path, table: Table, stress: Names, named: list[str]) -> Any:
    """The columns that the limits name are attributes, if the file has such columns."""
    columns = None if stress is None else [x for x in items(stress) if x != "none"]
    if named and not (table.value or table.signal):
        with contextlib.suppress(jaxdeg.DataError):
            return replace(table, value=named).reading(file, columns, tells_alerts=False)[0]
    return table.reading(file, columns, tells_alerts=False)[0]


def shelf_life(
    file: Path,
    /,
    *,
    lower: Names = None,
    upper: Names = None,
    level: float = 0.95,
    pool_error: Annotated[bool, Parameter(negative="--no-pool-error")] = True,
    response: str = "identity",
    below_limit: str = "half",
    storage: str | None = None,
    condition: str | None = None,
    time_unit: str | None = None,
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
        pool_error: Give separate lines one error, as the guideline does, or each its own.
        response: identity, or log for lines in the logs of the results.
        below_limit: A result such as <0.05 is taken as half of that or as the limit; or drop.
        storage: room, refrigerator or freezer, if the conditions do not say.
        condition: The long-term condition to decide by. By default, that with the shortest life.
        time_unit: Such as months or years, if the header does not say.
        batches: fixed; or random, to bound the life of a share of future batches.
        share: That share.
        stress: The columns that give the storage condition, pack or strength; or none.
        report: Write an HTML report here.
        json: Print one JSON object.
    """
    require_writable(report)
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
        condition=condition,
        time_unit=time_unit,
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
        more |= {"time_unit": time_unit or data.names.get("time_unit")}
        say_json({name: getattr(result, name) for name in _FIELDS} | tables | more)
    else:
        say(result.summary())
    return 0
