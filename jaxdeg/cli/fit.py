"""`jaxdeg fit` and `jaxdeg compare`."""

import warnings
from pathlib import Path
from typing import Any

import jaxdeg
from jaxdeg.cli.options import (
    NO_LIFE,
    PLAIN_TABLE,
    Life,
    Names,
    Table,
    choose,
    items,
    require_writable,
)
from jaxdeg.cli.output import NOT_CONVERGED, complain, say, say_json

_FIELDS = (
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


def fit_or_choose(
    data: Any, model: str | None, clock: str | None, method: str = "auto"
) -> tuple[Any, Any]:
    """The fit of a named model, or of the best preset along with the comparison behind it."""
    from jaxdeg.analysis.comparison import comparison
    from jaxdeg.solvers.climb import Settings

    Settings(method)
    if model is not None:
        return jaxdeg.fit(data, choose(model, clock), method=method), None
    complain("Comparing the presets that suit the data. Name one with --model to skip this.")
    compared = comparison(data, None, clock)[0]
    return jaxdeg.fit(data, compared.choice()[0], method=method), compared


def fit(
    file: Path,
    /,
    *,
    model: str | None = None,
    clock: str | None = None,
    method: str = "auto",
    life: Life = NO_LIFE,
    report: Path | None = None,
    save: Path | None = None,
    json: bool = False,
    table: Table = PLAIN_TABLE,
) -> int:
    """Fit a model to a file of readings, and estimate life.

    Example: `jaxdeg fit wear.xlsx --threshold 10 --report out.html`

    Example: `jaxdeg fit wear.csv --model ig.M3 --time hours --save fit.json`

    Args:
        file: The readings: text, xlsx or Parquet.
        model: A preset such as ig.M3, or module:name. By default, the best that suits the data.
        clock: linear, power, exponential or shared_power.
        method: auto, newton, em or lbfgs.
        report: Write an HTML report here.
        save: Save the fit here, as JSON, for `jaxdeg predict`.
        json: Print one JSON object.
    """
    require_writable([report, save], file)
    limit, data = life.limit(), table.read(file)
    from jaxdeg.analysis import summary
    from jaxdeg.data import display

    result, compared = fit_or_choose(data, model, clock, method)
    if save is not None:
        result.save(save)
    lifetime = (
        result.lifetime(limit, **life.options()) if limit is not None and result.converged else None
    )
    if json:
        record = {"model": result.model.name} | {name: getattr(result, name) for name in _FIELDS}
        if compared is not None:
            record |= {
                "chosen_because": compared.choice()[1],
                "comparison": _records(compared.table),
            }
        if lifetime is not None:
            record["life"] = summary.life_figures(lifetime) | {
                "never_fails": lifetime.never_fails,
                "notes": lifetime.notes,
            }
        say_json(record)
    else:
        parts = [result.summary(), *([] if lifetime is None else [summary.life_text(lifetime)])]
        if compared is not None:
            parts.insert(
                0,
                display.table_text(
                    "Models, best first", compared.brief(), [compared.choice()[1], *compared.notes]
                ),
            )
        say(*parts)
    if report is not None:
        complain(f"Working out intervals for {report}.")
        title = f"Degradation report: {file.name}"
        jaxdeg.write_report(
            result, report, limit, comparison=compared, title=title, **life.options()
        )
        complain(f"Wrote {report}.")
    return 0 if result.converged else NOT_CONVERGED


def _records(table: Any) -> list[dict]:
    table = table.reset_index().astype(object)
    return table.where(table.notna(), None).to_dict("records")


def compare(
    file: Path,
    /,
    *,
    model: Names = None,
    clock: str | None = None,
    json: bool = False,
    table: Table = PLAIN_TABLE,
) -> int:
    """Rank models by AIC.

    Example: `jaxdeg compare wear.csv --model ig.M3,ig.M4,gamma.M3`

    Args:
        file: The readings.
        model: The models. By default, the presets that suit the data.
        clock: One clock for all of them.
        json: Print a JSON list.
    """
    data = table.read(file)
    from jaxdeg.analysis.comparison import comparison
    from jaxdeg.data import display

    compared, alerts = (
        comparison(data, None, clock)
        if model is None
        else comparison(data, [choose(name, clock) for name in items(model)])
    )
    for alert in alerts:
        warnings.warn(alert, stacklevel=1)
    if json:
        say_json(_records(compared.table))
    else:
        say(display.table_text("Models, best first", compared.brief(), data.notes))
    return 0 if compared.table["converged"].any() else NOT_CONVERGED
