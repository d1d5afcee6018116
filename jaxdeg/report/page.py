"""One self-contained HTML page about a fit."""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Callable
from importlib import resources
from typing import Any, cast

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import kolmogorov, smirnov

import jaxdeg
from jaxdeg.analysis import summary
from jaxdeg.analysis.comparison import Comparison
from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.prediction import Predictor, how_to_give_conditions, needs_conditions
from jaxdeg.core.capabilities import Life, capability
from jaxdeg.core.labels import scalars
from jaxdeg.data import display
from jaxdeg.data.dataset import PerSignal
from jaxdeg.data.errors import DataWarning, FitWarning, printable
from jaxdeg.data.writing import write_text
from jaxdeg.report import plots
from jaxdeg.stress.predicting import Predicting
from jaxdeg.stress.service import OUTSIDE, is_constant

_MOST_UNITS = 50
_MOST_INTERVALS = 60  # parameters


def _picture(caption: str, draw: Callable[..., Any], *args: Any, **options: Any) -> dict[str, str]:
    """SVG, with text left as text so that the browser's fonts cover any script."""
    figure, buffer = Figure((5.2, 3.5), layout="constrained"), io.BytesIO()
    draw(*args, ax=figure.subplots(), **options)
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return {"caption": caption, "data": base64.b64encode(buffer.getvalue()).decode()}


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    frame = frame.reset_index()
    return {
        "header": list(frame.columns),
        "numeric": [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes],
        "rows": [list(map(display.cell_text, row)) for row in frame.astype(object).to_numpy()],
    }


def _checks(fit: Fit) -> dict[str, Any]:
    pit = np.sort(fit.residuals()["pit"])
    gap = np.abs(pit - (np.arange(len(pit)) + 0.5) / len(pit)).max() + 0.5 / len(pit)
    p_value = min(2 * smirnov(len(pit), gap), kolmogorov(np.sqrt(len(pit)) * gap))
    if p_value < 0.01:
        message = (
            "The residuals depart clearly from what the model expects. Treat its intervals and "
            "early failures with care."
        )
        warnings.warn(message, FitWarning, stacklevel=1)
    verdict = "depart clearly from" if p_value < 0.01 else "show no clear departure from"
    return {
        "text": (
            f"The residuals {verdict} the model (Kolmogorov–Smirnov p = {p_value:.2g}, a rough "
            "guide)."
        ),
        "pictures": [
            _picture("The points follow the line if the model fits.", plots.qq, fit),
            _picture("The bars are level if the model fits.", plots.pit, fit),
        ],
    }


def _population(fit: Fit, threshold: PerSignal, predictor: Predictor) -> dict[str, Any]:
    options, figures = predictor.options, predictor.population()
    if needs_conditions(fit, options):
        at = cast(Predicting, fit.model).levels(fit.data)[0]
        life = fit.lifetime(threshold, at=at, **options)
        notes = [how_to_give_conditions(fit)]
        return {
            "threshold": summary.threshold_text(life),
            "table": _table(figures),
            "notes": notes,
            "pictures": [],
        }
    life, length = fit.lifetime(threshold, **options), fit.data.time.max()
    what, conditions = "the length of the test", ""
    if isinstance(fit.model, Predicting):
        length = fit.model.equivalent_length(fit.params, fit.data, options["at"])
        if fit.model.stress_on != "rate":
            what = f"the time in service that the test amounts to ({length:.3g})"
        conditions = life.notes[0]
    alerts = [note for note in life.notes if OUTSIDE in note]
    if figures.loc["median", "estimate"] > 2 * length:
        alerts.append(
            f"The median life is more than twice {what}, so it rests on the trend going on "
            "unchanged."
        )
    for alert in alerts:
        warnings.warn(alert, FitWarning, stacklevel=1)
    section: dict[str, Any] = {
        "b10": [display.cell_text(x) for x in figures.loc["B10"].iloc[:3]],
        "conditions": conditions,
        "threshold": summary.threshold_text(life),
        "table": _table(figures),
        "notes": [f"The mean life is {life.mean():.5g}.", *life.notes],
        "pictures": [],
    }
    if life.never_fails < 0.99:
        caption = "The share of new units that have not failed."
        section["pictures"].append(
            _picture(caption, plots.reliability, fit, threshold, **predictor.how, **options)
        )
    return section


def _against_stress(fit: Fit, threshold: PerSignal, predictor: Predictor) -> list[dict[str, str]]:
    """A picture for each stress that is a number. Conditions that vary have no place on them."""
    if not isinstance(fit.model, Predicting):
        return []
    options = predictor.how | predictor.options
    options["at"] = options["at"] if is_constant(options.get("at")) else None
    caption = "The median life at each constant {}. Outside the tested range it rests on the law."
    return [
        _picture(caption.format(name), plots.arrhenius, fit, threshold, vary=name, **options)
        for name, x in fit.model.reference.items()
        if not isinstance(x, str)
    ]


def _life(fit: Fit, threshold: PerSignal, predictor: Predictor) -> dict[str, Any]:
    section, options = _population(fit, threshold, predictor), predictor.unit_options
    section["pictures"] += _against_stress(fit, threshold, predictor)
    if capability(fit.model, Life).has_remaining_life:
        units = fit.data.units[:_MOST_UNITS]
        left = predictor.remaining(fit.data, units)
        section |= {
            "remaining": _table(left),
            "omitted": len(fit.data.units) - len(units),
            "unit_conditions": predictor.unit_conditions,
        }
        if fit.model.provides("forecast") and "median" in left:
            caption = "The unit with the least life left, among those that have not failed."
            soonest = left.loc[left["median"].idxmin()]
            is_moved = "at" in options and np.isfinite(soonest["median"])
            until = soonest["last read"] + 1.5 * soonest["median"] if is_moved else None
            section["pictures"].append(
                _picture(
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


def _sections(
    fit: Fit, threshold: PerSignal | None, method: str | None, level: float, options: dict[str, Any]
) -> dict[str, Any]:
    predictor = Predictor(fit, threshold, method, level, options)
    about = {
        row.label: row.parameter.about for row in scalars(fit.model, fit.arrays, fit.data.signals)
    }
    shown = [label for label in about if len(about) <= _MOST_INTERVALS or label.count(",") == 0]
    estimates = predictor.intervals(shown)
    is_whole = threshold is not None and not {"signal", "relative"} & options.keys()
    pictures = [
        _picture(
            "The readings, and the fitted model.",
            plots.paths,
            fit,
            threshold if is_whole else None,
            signal=signal,
        )
        for signal in fit.data.signals
    ]
    if fit.model.provides("true_paths"):
        pictures.append(_picture("One unit's true path, given its readings.", plots.true_path, fit))
    if len(fit.model.scales) > 1 and fit.model.provides("split"):
        pictures.append(
            _picture("How one unit's wear divides between its causes.", plots.split, fit)
        )
    return {
        "estimates": _table(estimates.assign(meaning=[about[label] for label in shown])),
        "pictures": pictures,
        "checks": _checks(fit) if fit.model.provides("residuals") else None,
        "life": None if threshold is None else _life(fit, threshold, predictor),
    }


def write_report(
    fit: Fit,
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
        fit: From `jaxdeg.fit`.
        path: The file to write.
        threshold: The failure threshold, for the sections on life.
        comparison: A table from `jaxdeg.compare`.
        title: The page's title.
        method: The interval method; by default "profile", or "bc" for a large model.
        level: The confidence level.
        **options: As for `Fit.lifetime`.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sections = _sections(fit, threshold, method, level, options) if fit.converged else {}
    alerts = [str(w.message) for w in caught if issubclass(w.category, DataWarning | FitWarning)]
    notes = [note for note in summary.fit_notes(fit) if note not in fit.data.notes]
    if isinstance(comparison, Comparison):
        sections |= {
            "models": _table(comparison.brief()),
            "choice": [comparison.choice()[1], *comparison.notes],
        }
    elif comparison is not None:
        sections |= {"models": _table(comparison), "choice": []}
    source = resources.files("jaxdeg.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, finalize=lambda x: printable(x) if type(x) is str else x
    )
    page = environment.from_string(source).render(
        title=title,
        fit=fit,
        outcome=summary.outcome(fit),
        warnings=list(dict.fromkeys([*notes, *alerts])),
        sample=_table(fit.data.to_frame().head(5).set_index("unit")),
        level=f"{100 * level:g}%",
        version=jaxdeg.__version__,
        **sections,
    )
    write_text(path, page)
