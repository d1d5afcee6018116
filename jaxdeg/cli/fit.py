"""`jaxdeg fit`."""

from pathlib import Path

import jaxdeg
from jaxdeg.cli.options import PLAIN_TABLE, Table, Threshold, choose, numbers
from jaxdeg.cli.output import NOT_CONVERGED, say, say_json


def fit(
    file: Path,
    /,
    *,
    model: str,
    clock: str | None = None,
    method: str = "auto",
    threshold: Threshold = None,
    usage_rate: float | None = None,
    json: bool = False,
    table: Table = PLAIN_TABLE,
) -> int:
    """Fit a model to a file of readings, and estimate life.

    Example: jaxdeg fit wear.csv --model ig.M3 --threshold 10

    Args:
        file: The readings.
        model: A preset, such as ig.M3.
        clock: linear, power or exponential.
        method: auto, newton, em or lbfgs.
        threshold: The level that means failure.
        usage_rate: Usage per unit of time in service; by default the observed rate.
        json: Print one JSON object.
    """
    from jaxdeg.results import summary

    data, limit = table.read(file), numbers("threshold", threshold)
    chosen = choose(model, clock)
    options = {} if usage_rate is None else {"usage_rate": usage_rate}
    result = jaxdeg.fit(data, chosen, method=method)
    life = result.lifetime(limit, **options) if limit is not None and result.converged else None
    if json:
        fields = (
            "params",
            "loglik",
            "aic",
            "bic",
            "n_params",
            "converged",
            "status",
            "at_boundary",
            "notes",
        )
        record = {"model": chosen.name} | {name: getattr(result, name) for name in fields}
        if life is not None:
            record["life"] = summary.life_figures(life) | {
                "never_fails": life.never_fails,
                "notes": life.notes,
            }
        say_json(record)
    else:
        say(result.summary(), *([] if life is None else [summary.life_text(life)]))
    return 0 if result.converged else NOT_CONVERGED
