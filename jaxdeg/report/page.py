"""One self-contained HTML page about a fit."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from jaxdeg.analysis import summary
from jaxdeg.analysis.findings import DEPARTS
from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.methods import needs_conditions
from jaxdeg.analysis.prediction import Predictor, how_to_give_conditions
from jaxdeg.choice.comparison import Comparison
from jaxdeg.choice.review import Review
from jaxdeg.contract.labels import scalars
from jaxdeg.data import display
from jaxdeg.data.alerts import gathered, issuing
from jaxdeg.data.dataset import PerSignal
from jaxdeg.data.errors import printable
from jaxdeg.decisions.maintenance.policy import Policy
from jaxdeg.decisions.shelf.result import ShelfLife
from jaxdeg.families import presets
from jaxdeg.report import decision, html, plots, stability
from jaxdeg.stress.predicting import Predicting
from jaxdeg.stress.service import is_constant

_MOST_UNITS = 50
_MOST_INTERVALS = 60  # parameters


def _checks(fit: Fit, p_value: float) -> dict[str, Any]:
    verdict = "depart clearly from" if p_value < DEPARTS else "show no clear departure from"
    return {
        "text": (
            f"The residuals {verdict} the model (Kolmogorov–Smirnov p = {p_value:.2g}, a rough "
            "guide)."
        ),
        "pictures": [
            html.picture("The points follow the line if the model fits.", plots.qq, fit),
            html.picture("The bars are level if the model fits.", plots.pit, fit),
        ],
    }


def _population(
    fit: Fit, threshold: PerSignal, predictor: Predictor, figures: pd.DataFrame
) -> dict[str, Any]:
    options, table = predictor.options, html.table(display.supported(figures))
    if needs_conditions(fit, options):
        at = cast(Predicting, fit.model).levels(fit.data)[0]
        return {
            "threshold": summary.threshold_text(fit.lifetime(threshold, at=at, **options)),
            "table": table,
            "notes": [how_to_give_conditions(fit), *predictor.notes],
            "pictures": [],
        }
    life, b10 = fit.lifetime(threshold, **options), figures.loc["B10"].iloc[:3].tolist()
    count = display.digits(*b10)
    estimate, *ends = (display.figure(*x) for x in display.each_digits(*b10))
    mean = f"The mean life is {display.duration(fit.data, life.mean(), count)}."
    section: dict[str, Any] = {
        "b10": [fit.data.when(estimate), *ends],
        "method": figures.loc["B10", "method"],
        "conditions": life.notes[0] if isinstance(fit.model, Predicting) else "",
        "threshold": summary.threshold_text(life),
        "table": table,
        "notes": [mean, *life.notes, *predictor.notes],
        "pictures": [],
    }
    if presets.failure_of(fit.model) == "both":
        share = life.causes(np.inf)["sudden"].item()
        section["notes"].insert(1, f"In the end, {share:.0%} of the units fail suddenly.")
    if life.never_fails < 0.99:
        how = predictor.for_bands
        caption = f"The share of new units that have not failed, with its {how['method']} band."
        section["pictures"].append(
            html.picture(caption, plots.reliability, fit, threshold, **how, **options)
        )
    return section


def _against_stress(fit: Fit, threshold: PerSignal, predictor: Predictor) -> list[dict[str, str]]:
    """A picture for each stress that is a number. Conditions that vary have no place on them."""
    if not isinstance(fit.model, Predicting):
        return []
    options = predictor.for_bands | predictor.options
    options["at"] = options["at"] if is_constant(options.get("at")) else None
    caption = "The median life at each constant {}. Outside the tested range it rests on the law."
    return [
        html.picture(caption.format(name), plots.arrhenius, fit, threshold, vary=name, **options)
        for name, x in fit.model.reference.items()
        if not isinstance(x, str)
    ]


def _life(
    fit: Fit, threshold: PerSignal, predictor: Predictor, figures: pd.DataFrame
) -> dict[str, Any]:
    section, options = _population(fit, threshold, predictor, figures), predictor.unit_options
    if (doubt := fit._doubt(threshold, predictor.options, predictor.extrapolates)) and doubt.curve:
        caption = "Shapes that could carry the test on, weighted by how well each forecast it."
        section["pictures"].append(
            html.picture(caption, plots.shapes, fit, threshold, **predictor.options)
        )
    section["pictures"] += _against_stress(fit, threshold, predictor)
    if fit.model.has_remaining_life:
        units = fit._units().units[:_MOST_UNITS]
        left = predictor.remaining(fit.data, len(units))
        section |= {
            "remaining": html.table(display.supported(left)),
            "unit_method": predictor.unit_method(len(units)),
            "omitted": len(fit._units().units) - len(units),
            "unit_conditions": predictor.unit_conditions,
        }
        if fit.model.has_forecasts and "median" in left:
            caption = "The unit with the least life left, among those that have not failed."
            soonest = left.loc[left["median"].idxmin()]
            is_moved = "at" in options and np.isfinite(soonest["median"])
            until = soonest["last read"] + 1.5 * soonest["median"] if is_moved else None
            section["pictures"].append(
                html.picture(
                    caption,
                    plots.forecast,
                    fit,
                    left["median"].idxmin(),
                    until,
                    threshold=None if options.get("relative") else threshold,
                    **{name: x for name, x in options.items() if name != "relative"},
                )
            )
    return section


def _sections(review: Review, predictor: Predictor, figures: pd.DataFrame | None) -> dict[str, Any]:
    fit, threshold, options = review.fit, review.threshold, review.options
    about = {
        row.label: row.parameter.about for row in scalars(fit.model, fit.arrays, fit.data.signals)
    }
    shown = [label for label in about if len(about) <= _MOST_INTERVALS or label.count(",") == 0]
    estimates = predictor.intervals(shown)
    is_whole = threshold is not None and not {"signal", "relative"} & options.keys()
    pictures = [
        html.picture(
            "The readings, and the fitted model.",
            plots.paths,
            fit,
            threshold if is_whole else None,
            signal=signal,
        )
        for signal in fit.data.signals
    ]
    if fit.model.provides("true_levels"):
        pictures.append(
            html.picture("One unit's true path, given its readings.", plots.true_path, fit)
        )
    if len(fit.model.scales) > 1 and fit.model.provides("scale_parts"):
        pictures.append(
            html.picture("How one unit's wear divides between its causes.", plots.split, fit)
        )
    return {
        "sensors": fit.data.index and html.table(fit.data.index.table),
        "level": f"{100 * predictor.level:g}%",
        "estimates": html.table(estimates.assign(meaning=[about[label] for label in shown])),
        "pictures": pictures,
        "checks": None
        if review.findings.residual_p is None
        else _checks(fit, review.findings.residual_p),
        "life": None if threshold is None else _life(fit, threshold, predictor, figures),
    }


def write_page(
    path: str | os.PathLike[str],
    title: str,
    review: Review,
    work: Callable[[], tuple[Predictor, pd.DataFrame | None]],
    earlier: Sequence[str] = (),
    **sections: Any,
) -> list[str]:
    """`work` gives the intervals' maker and the table of life. Returns the page's warnings."""
    fit = review.fit
    with gathered() as raised:
        sections |= _sections(review, *work()) if fit.converged else {}
    doubts = [*fit.data.alerts, *review.of_the_data, *review.of_the_fit]
    alerts = list(dict.fromkeys([*earlier, *map(printable, doubts), *map(str, raised)]))
    notes = [
        x for x in summary.fit_notes(fit) if x not in fit.data.notes and printable(x) not in alerts
    ]
    if (compared := review.comparison) is not None:
        reasons = [compared.choice()[1], *sections.pop("flags", []), *compared.notes]
        sections |= {"models": html.table(compared.brief()), "choice": reasons}
    sample = fit.data.by_reading().head(5).set_index("unit").rename(columns=fit.data.called)
    html.write(
        path,
        "page.html",
        title=title,
        fit=fit,
        lead=review.lead if fit.converged and review.threshold is not None else [],
        outcome=summary.outcome(fit),
        warnings=[*alerts, *notes],
        sample=html.table(sample),
        units=display.in_units(fit.data),
        **sections,
    )
    return alerts


@issuing
def write_report(
    fit: Fit | Policy | ShelfLife,
    path: str | os.PathLike[str],
    threshold: PerSignal | None = None,
    *,
    comparison: Comparison | pd.DataFrame | None = None,
    title: str = "Degradation report",
    method: str | None = None,
    level: float = 0.95,
    **options: Any,
) -> None:
    """Write one HTML file that needs nothing else.

    Args:
        fit: From `jaxdeg.fit`. The result of `maintain` or `shelf_life` gets a page of its own.
        path: The file to write.
        threshold: The failure threshold, for the sections on life.
        comparison: A table from `jaxdeg.compare`.
        title: The page's title.
        method: The interval method; by default "calibrated" for the population's life and "profile"
            for the rest; for a large or costly model, "bc" or "axes".
        level: The confidence level.
        **options: As for `Fit.lifetime`.
    """

    if isinstance(fit, ShelfLife):
        return stability.write_page(path, title, fit)
    if isinstance(fit, Policy):
        own, (threshold, options) = fit._result, fit._life
        is_fit = isinstance(own, Fit)
        doubts = own.review(threshold, **options) if isinstance(own, Fit) else []
        advice = fit.advice() if is_fit and own.model.follows_units else None
        return decision.write_page(path, title, fit, advice, doubts)
    threshold = fit._threshold(threshold)

    def work() -> tuple[Predictor, pd.DataFrame | None]:
        predictor = Predictor(fit, threshold, method, level, options)
        return predictor, None if threshold is None else predictor.population()

    table: dict[str, Any] = {}
    if not isinstance(comparison, Comparison | None):
        table, comparison = {"models": html.table(comparison), "choice": []}, None
    write_page(path, title, Review(fit, threshold, options, comparison), work, **table)
