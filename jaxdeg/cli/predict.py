"""`jaxdeg predict`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import jaxdeg
from jaxdeg.cli.fit import fit_or_choose, reviewed, setup_record
from jaxdeg.cli.options import (
    NO_LIFE,
    PLAIN_TABLE,
    USUAL,
    Life,
    Setup,
    Table,
    choose,
    is_saved,
    require_writable,
    use_cores,
)
from jaxdeg.cli.output import NOT_CONVERGED, complain, say, say_json, warn, warned
from jaxdeg.data.writing import to_csv, write_text

_MOST_SHOWN = 50  # units, if a file has the rest


def like_fitted(table: Table, file: Path, result: Any, setup: Setup) -> Any:
    """New readings. The fitted file's headers settle what this one leaves in doubt."""
    scheme = getattr(result.model, "scheme", None)
    stress = scheme.columns if scheme else setup.laws()
    if table.failed == "last":  # which is true of the units that were fitted, and not of these
        table = replace(table, failed=None)
    if (index := result.data.index) is not None:
        sensors = [x for x in (*index.sensors, *index.adjust_for) if x not in (stress or ())]
        table = replace(table, value=table.value or (None if table.signal else sensors))
    try:
        return table.reading(file, stress, names=tuple(result.data.names.items()))[0]
    except jaxdeg.DataError as error:
        if table.failed is None or repr(table.failed) not in str(error) or "Unit " in str(error):
            raise
    table = replace(table, failed=None)  # units that all still run need no such column
    return table.reading(file, stress, names=tuple(result.data.names.items()))[0]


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
        cores: The CPU cores to use. By default, all.
        out: Also write the table of remaining life here, as CSV.
        json: Print one JSON object.
    """
    use_cores(cores)
    require_writable([out], source, readings, table.history)
    limit = life.limit()
    missing = jaxdeg.DataError(
        "Give the level that means failure, with --threshold; or say which units failed, with "
        "--failed."
    )
    if limit is None and table.failed is None and not is_saved(source):
        raise missing
    from jaxdeg.analysis import prediction, summary
    from jaxdeg.analysis.review import Review
    from jaxdeg.core.capabilities import Life as LifeCapability
    from jaxdeg.core.capabilities import capability
    from jaxdeg.data import display

    prediction.require_method(intervals)
    compared = refit = None
    if is_saved(source):
        result = jaxdeg.load(
            source, model=None if model is None else choose(model, clock, **setup.options())
        )
        for alert in result.data.alerts:
            warn(alert)
    else:
        fitted = table.read(source, setup.laws(), life)
        chosen, refit = fit_or_choose(fitted, model, clock, life, setup)
        result, compared = chosen.fit, chosen.compared
        for reason in chosen.reasons():
            complain(reason)
    if not result.converged:
        complain(
            f"Error: {result.model.name} did not converge, so it predicts "
            f"nothing.\n{result.summary()}"
        )
        return NOT_CONVERGED
    if (limit := result._threshold(limit)) is None:
        raise missing
    laws = setup_record(result.model)
    new = None if readings is None else result._new(like_fitted(table, readings, result, setup))
    notes = [f"The model is {result.model.describe()}."] * bool(laws)
    if prediction.needs_conditions(result, life.options()):
        first = result.model.levels(result.data)[0]
        lifetime = result.lifetime(limit, at=first, **life.options())
        notes.append(prediction.how_to_give_conditions(result))
    else:
        lifetime = result.lifetime(limit, **life.options())
        notes += lifetime.notes
    predictor = prediction.Predictor(result, limit, intervals, level, life.options(), side)
    if isinstance(result, jaxdeg.Fit):
        review = Review(result, limit, life.options(), compared, refit)
        tables = {"life": reviewed(review, predictor.population)}
    else:
        tables = {"life": predictor.population()}
    data, notes = result.data if new is None else new, notes + predictor.notes
    if (
        capability(result.model, LifeCapability).has_remaining_life
        or new is not None
        or out is not None
    ):
        tables["remaining_life"] = predictor.remaining(data)
    if result.data.failures and "median" in tables.get("remaining_life", ()):
        tables["remaining_life"] = tables["remaining_life"].sort_values("median", kind="stable")
    method = predictor.unit_method(len(data.units))
    if out is not None:
        write_text(out, to_csv(tables["remaining_life"].reset_index()))
    if json:
        records = {name: frame.reset_index().to_dict("records") for name, frame in tables.items()}
        say_json(
            {
                "model": result.model.name,
                "level": level,
                **records,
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
    say(*parts)
    return 0
