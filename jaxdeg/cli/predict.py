"""`jaxdeg predict`."""

from collections.abc import Callable
from pathlib import Path

import jaxdeg
from jaxdeg.cli.fit import reviewed, setup_record
from jaxdeg.cli.options import (
    NO_LIFE,
    PLAIN_TABLE,
    USUAL,
    Life,
    Names,
    Setup,
    Table,
    numbers,
    require_writable,
    use_cores,
)
from jaxdeg.cli.output import NOT_CONVERGED, records, say, say_json, warned
from jaxdeg.cli.source import opened
from jaxdeg.data.writing import to_csv, write_text

_MOST_SHOWN = 50  # units, if a file has the rest


def predict(
    source: Path,
    readings: Path | None = None,
    /,
    *,
    life: Life = NO_LIFE,
    model: str | None = None,
    clock: str | None = None,
    intervals: str | None = None,
    level: float = 0.95,
    side: str = "both",
    demand: Names = None,
    replace: bool = False,
    new_units: int | None = None,
    cores: int | None = None,
    out: Path | None = None,
    json: bool = False,
    table: Table = PLAIN_TABLE,
    setup: Setup = USUAL,
) -> int:
    """Estimate the population's life and each unit's remaining life, with intervals.

    Example: `jaxdeg predict wear.csv --model ig.M3 --threshold 10`

    Example: `jaxdeg predict ovens.csv --threshold 30 --at temp_c=40`

    Example: `jaxdeg predict fit.json new.csv --threshold 10 --out remaining.csv`

    Example: `jaxdeg predict train.txt running.txt --failed last --out lives.csv`

    Args:
        source: A saved fit or posterior, or a file of readings to fit.
        readings: Other units' readings, for remaining life. By default, the fitted ones.
        model: The model to fit. For a saved fit of your own model, its module:name.
        clock: The clock to fit with.
        intervals: calibrated, profile, axes, wald, percentile, bc or t. By default calibrated for
            the population and profile for units, or bc for a large model; for a fleet, axes.
        level: The confidence level.
        side: lower or upper, for one-sided limits.
        demand: Also count the failures to come within these times, such as 90,365.
        replace: Count the failures of their replacements too.
        new_units: Count among this many new units, as for a warranty.
        cores: The CPU cores to use. By default, all.
        out: Also write the table of remaining life here, as CSV.
        json: Print one JSON object.
    """
    use_cores(cores)
    require_writable(out)
    horizons = numbers("demand", demand)
    if horizons is None and (replace or new_units is not None):
        raise jaxdeg.DataError("--replace and --new-units go with --demand; give that too.")
    if intervals is not None:
        from jaxdeg.analysis.prediction import require_method

        require_method(intervals)
    if (found := opened(source, readings, model, clock, life, table, setup)) is None:
        return NOT_CONVERGED
    from jaxdeg.analysis import methods, prediction, summary
    from jaxdeg.data import display

    result, limit, review, new = found
    laws = setup_record(result.model)
    notes = [f"The model is {result.model.describe()}."] if laws else []
    if methods.needs_conditions(result, life.options()):
        first = result.model.levels(result.data)[0]
        lifetime = result.lifetime(limit, at=first, **life.options())
        notes.append(prediction.how_to_give_conditions(result))
    else:
        lifetime = result.lifetime(limit, **life.options())
        notes += lifetime.notes
    predictor = prediction.Predictor(result, limit, intervals, level, life.options(), side)
    data = result._units(new)
    jobs: dict[str, Callable] = {"life": predictor.population}
    has_units = result.model.has_remaining_life
    if has_units or new is not None or out is not None:
        jobs["remaining_life"] = lambda: predictor.remaining(data)
    tables = dict(zip(jobs, reviewed(review, *jobs.values()), strict=True))
    notes += predictor.notes
    if result.data.failures and "median" in tables.get("remaining_life", ()):
        tables["remaining_life"] = tables["remaining_life"].sort_values("median", kind="stable")
    if horizons is not None:
        whose = {"data": new} if new_units is None else {"units": new_units}
        how = {"replace": replace, "level": level, **whose, **life.options()}
        tables["demand"] = result.demand(horizons, limit, extrapolate=predictor.extrapolates, **how)
    method = predictor.unit_method(len(data.units))
    if out is not None:
        write_text(out, to_csv(tables["remaining_life"].reset_index()))
    if json:
        say_json(
            {
                "model": result.model.name,
                "level": level,
                **{name: records(frame) for name, frame in tables.items()},
                "notes": [*data.notes, *notes],
                "warnings": warned,
                "side": side,
                "remaining_life_method": method,
                "time_unit": result.data.names.get("time_unit"),
                **laws,
            }
        )
        return 0
    units, kind = display.in_units(result.data), "intervals" if side == "both" else f"{side} limits"
    title = (
        f"Life to {summary.threshold_text(lifetime)} under {result.model.name}{units}, "
        f"with {100 * level:g}% {kind}"
    )
    parts = [display.table_text(title, display.supported(tables["life"]), notes)]
    if "remaining_life" in tables:
        left, omitted = tables["remaining_life"], []
        if out is not None and len(left) > _MOST_SHOWN:
            omitted = [
                f"These {_MOST_SHOWN} have the least life left; {out} has all {len(left):,}."
            ]
            left = left.nsmallest(_MOST_SHOWN, "median") if "median" in left else left[:_MOST_SHOWN]
        parts.append(
            display.table_text(
                f"Remaining life{units}, from each unit's last reading{predictor.unit_conditions}",
                display.supported(left),
                [f"The intervals' method is {method}.", *omitted, *data.notes],
            )
        )
    if "demand" in tables:
        who = "these units" if new_units is None else f"{new_units:,} new units"
        who += " and their replacements" if replace else ""
        title = f"Failures to come among {who}{units}"
        note = f"The {100 * level:g}% intervals allow for chance and for the estimates' error"
        note += ", and for any extrapolation." if predictor.extrapolates else "."
        parts.append(display.table_text(title, tables["demand"].round(2), [note]))
    say(*parts)
    return 0
