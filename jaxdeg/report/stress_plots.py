"""Plots of an accelerated test."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdeg.analysis import methods, observed
from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.result import INTERVAL_OPTIONS
from jaxdeg.data.dataset import PerSignal
from jaxdeg.data.display import in_units
from jaxdeg.data.errors import DataError
from jaxdeg.families import presets
from jaxdeg.inference.quantities import life_figure
from jaxdeg.report.canvas import axes_for, pick, population
from jaxdeg.report.readings import DATA, FIT, LIMIT, draw_readings, finish
from jaxdeg.stress.figures import require_stress
from jaxdeg.stress.profiles import Profile
from jaxdeg.stress.scheme import in_words
from jaxdeg.stress.service import MOST_LEVELS


def _named(profile: Profile) -> str:
    varying = [name for name, x in profile.values.items() if len(set(x)) > 1]
    steady = {name: x for name, x in profile.level(0).items() if name not in varying}
    parts = [in_words(steady)] if steady else []
    if varying:
        parts.append(f"{in_words({name: profile.level(0)[name] for name in varying})} at first")
    return "\n".join(parts)


def paths_by_level(fit: Fit, ax: Axes, signal: str, threshold: PerSignal | None) -> None:
    """The readings and the fitted mean, in a colour for each profile of stress."""
    model, data = require_stress(fit.model, "This plot"), fit.data
    profiles = model.meet(data)[1]
    count = len(profiles.each)
    colours = matplotlib.colormaps["turbo"](np.linspace(0, 1, count))
    if count <= 6:
        colours = matplotlib.colormaps["tab10"]([0, 2, 1, 4, 5, 9][:count])
    has_means = model.provides("simulate") and not model.shape_by_level and model.scale == "time"
    shown = set(np.linspace(0, count - 1, min(count, MOST_LEVELS)).round().astype(int).tolist())
    for at, (profile, colour) in enumerate(zip(profiles.each, colours, strict=True)):
        rows = np.flatnonzero(profiles.by_row == at)
        style = {"color": colour, "alpha": 0.55, "label": None if has_means else _named(profile)}
        limit = None if at else threshold
        draw_readings(ax, data.take(rows), signal, limit, model.follows_units, **style)
        if has_means and at in shown:
            mean = population(fit, signal, 0.9, rows, at=profile.as_table(data.time.max()))
            label = _named(profile) if count <= MOST_LEVELS else None
            ax.plot(mean["time"], mean["mean"], color=colour, lw=2, label=label)
    if count > MOST_LEVELS:
        ax.plot(
            [], [], color=DATA, lw=2, label=f"fitted means, for\n{len(shown)} of {count} histories"
        )


def _crossings(fit: Fit, ax: Axes, threshold: PerSignal, vary: str) -> None:
    """Where the units themselves crossed, if nothing but this stress tells them apart."""
    model, data = require_stress(fit.model, "This plot"), fit.data
    profiles = model.meet(data)[1]
    if (
        len(model.scheme.columns) > 1
        or len(data.signals) > 1
        or not profiles.is_steady
        or not model.follows_units
    ):
        return
    table, levels = (
        observed.failures(fit, threshold)
        if presets.failure_of(model)
        else fit.crossings(threshold),
        profiles.values()[vary][profiles.by_row[data.begins_path()]],
    )
    kinds = (
        (table["crossed"], "o", "units that crossed"),
        (~table["crossed"], "2", "last read, not yet crossed"),
    )
    for rows, marker, label in kinds:
        if rows.any():
            ax.plot(levels[rows], table["time"][rows], marker, ms=5, color=DATA, label=label)


def arrhenius(
    fit: Fit,
    threshold: PerSignal | None = None,
    at: Mapping[str, Any] | None = None,
    *,
    of: str = "median",
    vary: str | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """A figure of life against one stress, from the tested range out to `at`, with its band.

    The stress is spaced by its law, so Arrhenius's is by 1/T. Other stresses are as in `at`, or at
    the reference. The options are those of `confint`.
    """
    model, profiles = require_stress(fit.model, "This plot").meet(fit.data)
    threshold = fit._needed(threshold)
    scheme, tested = model.scheme, profiles.values()
    use = {n: x[0] for n, x in scheme.level(model.reference if at is None else at, "at").items()}
    laws = {
        law.columns[0]: law for law in scheme.laws if isinstance(law.form, str) and not law.levels
    }
    choices = [n for n in scheme.columns if not isinstance(use[n], str)]
    if not choices or (life_figure(of) or ["reliability"])[0] == "reliability":
        raise DataError(
            "This plot needs a stress that is a number, and a life such as B10 or median."
        )
    ax, vary = axes_for(ax), pick("stress", vary, choices)
    low, high = min(tested[vary].min(), use[vary]), max(tested[vary].max(), use[vary])
    grid = np.linspace(low, high, 200)
    spacing = laws[vary].features({vary: grid})[:, 0] if vary in laws else grid
    points = np.interp(np.linspace(spacing[0], spacing[-1], 7), spacing, grid)
    points = np.unique(np.append(points, use[vary]))
    options.setdefault("extrapolate", fit._extrapolates(options.get("method")))
    options.setdefault("method", methods.for_many(fit))
    if options.get("method") in ("percentile", "bc", "t") and "bootstrap" not in options:
        options["bootstrap"] = fit.bootstrap(
            options.pop("replications", 2000), options.pop("seed", 0)
        )
    table = pd.concat(
        fit.confint(of=of, threshold=threshold, at=use | {vary: x}, **options) for x in points
    )

    ax.axvspan(
        tested[vary].min(), tested[vary].max(), color=DATA, alpha=0.12, lw=0, label="tested range"
    )
    band = f"{options.get('level', 0.95):.0%} confidence band"
    ax.fill_between(points, table["lower"], table["upper"], color=FIT, alpha=0.18, lw=0, label=band)
    ax.plot(points, table["estimate"], color=FIT, lw=2, label=f"{of} life")
    if options.keys() <= set(INTERVAL_OPTIONS):
        _crossings(fit, ax, threshold, vary)
    if at is not None:
        ax.plot(
            use[vary], table["estimate"][points == use[vary]], "D", color=LIMIT, label="in service"
        )

    def extended(x: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        beyond = (x - np.clip(x, known[0], known[-1])) * np.ptp(wanted) / np.ptp(known)
        return np.interp(x, known, wanted) + beyond

    ax.set_xscale(
        "function",
        functions=(lambda x: extended(x, grid, spacing), lambda g: extended(g, spacing, grid)),
    )
    ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    ax.set(yscale="log", xlim=(low - 0.04 * (high - low), high + 0.04 * (high - low)))
    others = in_words({name: x for name, x in use.items() if name != vary})
    spaced = {
        "arrhenius": " (spaced by 1/T)",
        "power": " (log scale)",
        "humidity": " (logit scale)",
    }
    return finish(
        ax,
        vary + spaced.get(str(scheme.law_of(vary).form), ""),
        "life" + in_units(fit.data),
        others and f"At {others}",
    )
