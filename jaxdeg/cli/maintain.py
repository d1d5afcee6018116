"""`jaxdeg maintain`."""

from pathlib import Path
from typing import Any

import jaxdeg
from jaxdeg.cli.fit import reviewed
from jaxdeg.cli.options import (
    NO_LIFE,
    PLAIN_TABLE,
    USUAL,
    Life,
    Setup,
    Table,
    require_writable,
    use_cores,
)
from jaxdeg.cli.output import NOT_CONVERGED, complain, records, say, say_json, warned
from jaxdeg.cli.source import opened
from jaxdeg.data.errors import amount
from jaxdeg.data.writing import to_csv, write_text

_MOST_SHOWN = 20  # units


def maintain(
    source: Path,
    readings: Path | None = None,
    /,
    *,
    planned_cost: float,
    failure_cost: float,
    inspection_cost: float | None = None,
    downtime_cost: float | None = None,
    discount: float | None = None,
    age: float | None = None,
    interval: float | None = None,
    limit: float | None = None,
    life: Life = NO_LIFE,
    model: str | None = None,
    clock: str | None = None,
    level: float = 0.95,
    seed: int = 0,
    cores: int | None = None,
    out: Path | None = None,
    report: Path | None = None,
    json: bool = False,
    table: Table = PLAIN_TABLE,
    setup: Setup = USUAL,
) -> int:
    """Choose when to replace and how often to inspect, and say which units to act on.

    Example: `jaxdeg maintain wear.csv --threshold 30 --planned-cost 1 --failure-cost 8
    --inspection-cost 0.05`

    Args:
        source: A saved fit or posterior, or a file of readings to fit.
        readings: The readings of the units in service. By default, the fitted ones.
        planned_cost: Of replacing a unit that has not failed.
        failure_cost: The whole cost of replacing one that has.
        inspection_cost: Of one inspection. Without it, inspection is not considered.
        downtime_cost: Per unit of time. With it, a failure is hidden until the next inspection.
        discount: The rate, per unit of time, at which later costs count for less.
        age: Hold the age of replacement.
        interval: Hold the time between inspections.
        limit: Hold the reading at which a unit is replaced.
        model: The model to fit. For a saved fit of your own model, its module:name.
        clock: The clock to fit with.
        level: The confidence level.
        seed: The seed of any simulation.
        cores: The CPU cores to use. By default, all.
        out: Write the advice for every unit here, as CSV.
        report: Write an HTML report here.
        json: Print one JSON object.
    """
    use_cores(cores)
    require_writable(out, report)
    costs: dict[str, Any] = {"planned": planned_cost, "failure": failure_cost}
    costs |= {"inspection": inspection_cost, "downtime": downtime_cost}
    for name, cost in costs.items():
        amount(f"--{name}-cost", cost or 0.0)
    if (found := opened(source, readings, model, clock, life, table, setup)) is None:
        return NOT_CONVERGED
    from jaxdeg.data import display

    def work() -> Any:
        how: dict[str, Any] = {
            "discount": discount,
            "age": age,
            "interval": interval,
            "limit": limit,
        }
        how |= {"level": level, "seed": seed, "threshold": found.threshold}
        return jaxdeg.maintain(found.result, **costs | how | life.options())

    [policy] = reviewed(found.review, work)
    lead = found.review.lead if found.review else []
    is_followed = found.result.model.follows_units or out is not None or found.new is not None
    advice = policy.advice(found.new) if is_followed else None
    if out is not None and advice is not None:
        write_text(out, to_csv(advice.reset_index()))
    if report is not None:
        from jaxdeg.report import decision

        title = f"Maintenance report: {source.name}"
        decision.write_page(report, title, policy, advice, [*lead, *warned])
        complain(f"Wrote {report}.")
    if json:
        say_json(
            {
                "model": found.result.model.name,
                "decision": policy._decision(),
                "best": policy.best,
                "policies": records(policy.table),
                "ranges": records(policy.ranges),
                "advice": [] if advice is None else records(advice),
                "level": level,
                "notes": [*lead, *policy.notes],
                "warnings": warned,
                "time_unit": found.result.data.names.get("time_unit"),
            }
        )
        return 0
    parts = [*map(display.paragraph, lead), policy.summary()]
    if advice is not None:
        shown, notes = policy._to_act_on(advice, _MOST_SHOWN)
        parts.append(display.table_text("Units, the most urgent first", shown, notes))
    say(*parts)
    return 0
