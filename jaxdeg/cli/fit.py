"""`jaxdeg fit` and `jaxdeg compare`."""

import warnings
from pathlib import Path
from typing import Any

import jaxdeg
from jaxdeg.cli.options import (
    NO_LIFE,
    PLAIN_TABLE,
    USUAL,
    Life,
    Names,
    Setup,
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
    data: Any, model: str | None, clock: str | None, stress: dict[str, Any], method: str = "auto"
) -> tuple[Any, Any]:
    """The fit of a named model, or of the best preset along with the comparison behind it."""
    from jaxdeg.analysis.comparison import comparison
    from jaxdeg.solvers.climb import Settings

    Settings(method)
    if model is not None:
        return jaxdeg.fit(data, choose(model, clock, **stress), method=method), None
    complain("Comparing the presets that suit the data. Name one with --model to skip this.")
    compared = comparison(data, None, clock, **stress)[0]
    return jaxdeg.fit(data, compared.choice()[0], method=method), compared


def _life(result: Any, limit: Any, options: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """Life as a record and as text; under stress with no conditions, at each tested level."""
    import pandas as pd

    from jaxdeg.analysis import prediction, summary
    from jaxdeg.data import display

    if not prediction.needs_conditions(result, options):
        life = result.lifetime(limit, **options)
        figures = summary.life_figures(life)
        record = figures | {"never_fails": life.never_fails, "notes": life.notes}
        return {"life": record}, summary.life_text(life, figures)
    lives = []

    def row(at: dict[str, Any]) -> pd.DataFrame:
        lives.append(result.lifetime(limit, at=at, **options))
        return pd.DataFrame([summary.life_figures(lives[-1])])

    table = prediction.at_each_level(result, row).droplevel(-1)
    shared = [note for note in lives[0].notes if all(note in life.notes for life in lives)]
    notes = [prediction.how_to_give_conditions(result), *shared]
    text = display.table_text(summary.life_title(lives[0]), table, notes)
    return {"life_by_level": _records(table), "life_notes": notes}, text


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
    setup: Setup = USUAL,
) -> int:
    """Fit a model to a file of readings, and estimate life.

    Example: `jaxdeg fit wear.xlsx --threshold 10 --report out.html`

    Example: `jaxdeg fit wear.csv --model ig.M3 --time hours --save fit.json`

    Args:
        file: The readings: text, xlsx or Parquet.
        model: A preset such as ig.M3, or module:name. By default, the best that suits the data.
        clock: linear, sqrt, power, exponential or shared_power.
        method: auto, newton, em or lbfgs.
        report: Write an HTML report here.
        save: Save the fit here, as JSON, for `jaxdeg predict`.
        json: Print one JSON object.
    """
    require_writable([report, save], file, table.history)
    limit, data = life.limit(), table.read(file, setup.laws())
    from jaxdeg.data import display

    result, compared = fit_or_choose(
        data, model, clock, setup.options(data, life.options().get("at")), method
    )
    if save is not None:
        result.save(save)
    has_life = limit is not None and result.converged
    figures, text = _life(result, limit, life.options()) if has_life else ({}, "")
    if json:
        record = {"model": result.model.name} | {name: getattr(result, name) for name in _FIELDS}
        if compared is not None:
            record |= {
                "chosen_because": compared.choice()[1],
                "comparison": _records(compared.table),
            }
        say_json(record | setup_record(result.model) | figures)
    else:
        parts = [result.summary(), *[text] * has_life]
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


def setup_record(model: Any) -> dict[str, Any]:
    """For JSON: a path's options, the noise, the laws and the reference, if there are any."""
    from jaxdeg.families import presets, specs

    spec, (_, gauge, stress) = specs.to_spec(model), presets.taken_apart(model)
    path = ("response", "clock", "fixed") if spec["name"] == "Path" else ()
    return {name: spec[name] for name in (*path, *gauge, *stress) if name != "shape_by_level"}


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
    setup: Setup = USUAL,
) -> int:
    """Rank models by AIC.

    Example: `jaxdeg compare wear.csv --model ig.M3,ig.M4,gamma.M3`

    Args:
        file: The readings.
        model: The models. By default, the presets that suit the data.
        clock: One clock for all of them.
        json: Print a JSON list.
    """
    data = table.read(file, setup.laws())
    from jaxdeg.analysis.comparison import comparison
    from jaxdeg.data import display

    compared, alerts = (
        comparison(data, None, clock, **setup.options(data))
        if model is None
        else comparison(data, [choose(name, clock, **setup.options(data)) for name in items(model)])
    )
    for alert in alerts:
        warnings.warn(alert, stacklevel=1)
    if json:
        say_json(_records(compared.table))
    else:
        say(display.table_text("Models, best first", compared.brief(), data.notes))
    return 0 if compared.table["converged"].any() else NOT_CONVERGED
