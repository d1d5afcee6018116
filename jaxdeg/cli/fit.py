"""`jaxdeg fit` and `jaxdeg compare`."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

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
    use_cores,
)
from jaxdeg.cli.output import NOT_CONVERGED, complain, records, say, say_json, warn, warned

if TYPE_CHECKING:  # JAX is imported only once there is something to fit
    from jaxdeg.choice.automatic import Chosen
    from jaxdeg.data.dataset import Dataset

T = TypeVar("T")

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
    data: "Dataset",
    model: str | None,
    clock: str | None,
    life: Life,
    setup: Setup,
    method: str = "auto",
) -> "Chosen":
    """A named model or the best preset, from the flags."""
    from jaxdeg.choice import automatic
    from jaxdeg.solvers.ascent import Settings

    name, limit, service = None if model == "auto" else model, life.limit(), life.options()
    models_failures = bool(setup.failure or name is None or limit is None)
    data = automatic.ready_for_life(data, models_failures, items(setup.adjust_for or []))
    options = setup.options(data, service.get("at"))
    if name is None:
        complain("Comparing the presets that suit the data. Name one with --model to skip this.")
        chosen = automatic.choose(
            data, clock, Settings(method), (limit, service), method == "auto", _trying, **options
        )
    else:
        chosen = automatic.fit_for_life(
            data, choose(name, clock, **options), method, (limit, service)
        )
    chosen.warn()
    return chosen


def _trying(label: str) -> None:
    complain(f"  Trying {label}")


def reviewed(review: Any, *works: Callable[[], T]) -> list[T]:
    """The results of `works`, which go on beside each other and any checks. Warnings come in the
    order of the works, and those of the checks last."""
    from jaxdeg.data.alerts import gathered
    from jaxdeg.numerics.threads import in_threads

    heard: list[list] = [[] for _ in works]

    def run(at: int) -> Any:
        if at == len(works):
            return review.of_the_fit if review else ()
        with gathered() as heard[at]:
            return works[at]()

    for note in review.of_the_data if review else ():
        warn(note)
    try:
        *found, notes = in_threads(run, range(len(works) + 1), spare=1)
        heard.append(notes)
    finally:
        for note in itertools.chain(*heard):
            warn(note)
    return found


def _life(predictor: Any, intervals: Any) -> tuple[dict[str, Any], str]:
    """Life as a record and as text; under stress with no conditions, at each tested level."""
    import pandas as pd

    from jaxdeg.analysis import methods, prediction, summary
    from jaxdeg.data import display

    result, limit, options = predictor.result, predictor.threshold, predictor.options
    b10 = intervals[intervals.index.get_level_values("life") == "B10"]
    if not methods.needs_conditions(result, options):
        life = result.lifetime(limit, **options)
        figures = summary.life_figures(life)
        interval = b10.iloc[0].drop("estimate").to_dict() | {"level": predictor.level}
        record = {"B10_interval": interval, "never_fails": life.never_fails, "notes": life.notes}
        text = summary.life_text(life, result.data, figures, interval, predictor.notes)
        return {"life": figures | record}, text
    lives = []

    def row(at: dict[str, Any]) -> pd.DataFrame:
        lives.append(result.lifetime(limit, at=at, **options))
        return pd.DataFrame([summary.life_figures(lives[-1])])

    table = prediction.at_each_level(result, row).droplevel(-1)
    for at, end in enumerate(("lower", "upper"), 2):
        table.insert(at, f"B10 {end}", b10[end].to_numpy())
    shared = [note for note in lives[0].notes if all(note in life.notes for life in lives)]
    how = f"The limits of B10 are a {100 * predictor.level:g}% interval ({b10['method'].iloc[0]})."
    notes = [prediction.how_to_give_conditions(result), *shared, how, *predictor.notes]
    shown = table.copy()
    shown[:] = [
        [display.rounded(x, display.digits(*each[1:4])) for x in each] for each in table.to_numpy()
    ]
    text = display.table_text(summary.life_title(lives[0], result.data), shown, notes)
    return {"life_by_level": records(table), "life_notes": notes}, text


def _record(chosen: "Chosen", compared: Any) -> dict[str, Any]:
    result = chosen.fit
    record = {"model": result.model.name} | {name: getattr(result, name) for name in _FIELDS}
    if compared is not None:
        record |= {
            "chosen_because": compared.choice()[1],
            "flags": chosen.flags,
            "comparison": records(compared.table),
        }
    return record | setup_record(result.model) | {"time_unit": result.data.names.get("time_unit")}


def fit(
    file: Path,
    /,
    *,
    model: str | None = None,
    clock: str | None = None,
    method: str = "auto",
    life: Life = NO_LIFE,
    intervals: str | None = None,
    backtest: bool = False,
    cores: int | None = None,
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
        clock: linear, sqrt, power, exponential, spline or shared_power.
        method: auto, newton, em or lbfgs.
        intervals: The method for B10's interval. By default profile; with a report, as for predict.
        backtest: Also refit without each unit's last readings, and forecast those; or with
            --failed, without whole units, and predict their lives.
        cores: The CPU cores to use. By default, all.
        report: Write an HTML report here.
        save: Save the fit here, as JSON, for `jaxdeg predict`.
        json: Print one JSON object.
    """
    use_cores(cores)
    require_writable(report, save)
    limit, data = life.limit(), table.read(file, setup.laws(), life)
    from jaxdeg.analysis import methods, prediction
    from jaxdeg.choice.review import Review
    from jaxdeg.data import display

    prediction.require_method(intervals)
    chosen = fit_or_choose(data, model, clock, life, setup, method)
    limit = chosen.fit._threshold(limit)
    result, has_life = chosen.fit, limit is not None and chosen.fit.converged
    if save is not None:
        result.save(save)
    review = Review(result, limit, life.options(), chosen.compared)

    def work() -> tuple[Any, Any]:
        if not (has_life or (report and result.converged)):
            return None, None
        usual = None if report else methods.for_first_answer(result, life.options())
        predictor = prediction.Predictor(
            result, limit, intervals, 0.95, life.options(), usual=usual
        )
        wanted = ["B10", "median"] if report else ["B10"]
        return predictor, predictor.population(wanted) if has_life else None

    top, [worked] = result.loglik, reviewed(review, work)
    if save is not None and result.loglik > top:  # a profile led to a higher maximum
        result.save(save)
    figures, text = _life(*worked) if has_life else ({}, "")
    parts, extra = (
        [result.summary(), *([text] if has_life else [])],
        {"flags": chosen.reasons()[1:]},
    )
    if (compared := review.comparison) is not None:
        notes = [*chosen.reasons(), *compared.notes]
        parts.insert(0, display.table_text("Models, best first", compared.brief(), notes))
    if backtest and result.converged:
        tested = jaxdeg.backtest(
            result, of="life" if result.data.failures and has_life else "readings", threshold=limit
        )
        figures["backtest"] = {"level": tested.level, "errors": records(tested.errors)}
        extra["backtest"] = tested.summary()
        parts.append("\n".join(["Backtest", *display.bullets([tested.summary()])]))
    if has_life and review.lead:
        parts.insert(0, "\n".join(map(display.paragraph, review.lead)))
        figures["lead"] = review.lead
    if not json:
        say(*parts)
    if report is not None:
        from jaxdeg.report.page import write_page

        complain(f"Working out intervals for {report}.")
        title = f"Degradation report: {file.name}"
        for alert in write_page(report, title, review, lambda: worked, warned, **extra):
            warn(alert)
        complain(f"Wrote {report}.")
    if json:
        say_json(_record(chosen, compared) | figures | {"warnings": warned})
    return 0 if result.converged else NOT_CONVERGED


def setup_record(model: Any) -> dict[str, Any]:
    """For JSON: a path's options, the noise, the laws and the reference, if there are any."""
    from jaxdeg.families import presets, specs

    spec, (_, gauge, stress) = specs.to_spec(model), presets.taken_apart(model)
    path: tuple = ("response", "clock", "fixed") if spec["name"] == "Path" else ()
    path += ("robust",) if "robust" in spec else ()
    return {name: spec[name] for name in (*path, *gauge, *stress) if name != "shape_by_level"}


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
    from jaxdeg.choice.comparison import comparison
    from jaxdeg.data import display

    compared, alerts = (
        comparison(data, None, clock, **setup.options(data))
        if model is None
        else comparison(data, [choose(name, clock, **setup.options(data)) for name in items(model)])
    )
    for alert in alerts:
        warn(alert)
    if json:
        say_json(records(compared.table))
    else:
        say(display.table_text("Models, best first", compared.brief(), data.notes))
    return 0 if compared.table["converged"].any() else NOT_CONVERGED
