"""Plots. Each takes matplotlib axes as `ax`, or makes new ones, and returns them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from jaxdeg.analysis import observed
from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.result import INTERVAL_OPTIONS
from jaxdeg.data.alerts import issuing
from jaxdeg.data.dataset import PerSignal
from jaxdeg.data.errors import DataError, probability
from jaxdeg.life.host import OnHost
from jaxdeg.report.canvas import axes_for, draw_band, pick, population
from jaxdeg.report.decision import costs
from jaxdeg.report.fan import shapes
from jaxdeg.report.readings import DATA, FIT, draw_readings, finish
from jaxdeg.report.stress_plots import arrhenius, paths_by_level
from jaxdeg.report.sweeps import sweep
from jaxdeg.stress.model import Stressed

__all__ = [
    "arrhenius",
    "chains",
    "costs",
    "forecast",
    "lives",
    "paths",
    "pit",
    "qq",
    "reliability",
    "shapes",
    "split",
    "sweep",
    "trace",
    "true_path",
]


@issuing
def paths(
    fit: Fit,
    threshold: PerSignal | None = None,
    *,
    signal: str | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The readings of one signal, the fitted mean, a band for a new unit, and the threshold.

    Under stress, each level has its colour and its mean, and there is no band.
    """
    ax, signal = axes_for(ax), pick("signal", signal, fit.data.signals)
    if isinstance(fit.model, Stressed):
        paths_by_level(fit, ax, signal, threshold)
        return finish(ax, fit.data.called("time"), fit.data.called(signal), is_crowded=True)
    draw_readings(ax, fit.data, signal, threshold, joined=fit.model.follows_units)
    if fit.data.failures:
        ends = np.roll(fit.data.begins_path(), -1) & (
            fit.data.signal == fit.data.signals.index(signal)
        )
        ends &= fit.data.endings().cause[fit.data.unit] > 0
        ax.plot(fit.data.time[ends], fit.data.value[ends], "kx", ms=4, label="last before failure")
    if fit.model.provides("simulate"):
        low, high = ax.get_ylim()
        draw_band(
            ax,
            population(fit, signal, probability("level", level)),
            "mean",
            "fitted mean",
            f"{level:.0%} of units",
        )
        # A curve that runs away after its units have left the test must not flatten the readings.
        view = ax.get_ylim()
        near = np.clip(view, low - (high - low), high + (high - low))
        if (near != view).any():
            ax.set_ylim(*near)
    return finish(ax, fit.data.called("time"), fit.data.called(signal))


def true_path(
    fit: Fit,
    unit: Hashable | None = None,
    *,
    threshold: PerSignal | None = None,
    signal: str | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """One unit's readings (by default the first's), and the true path behind them."""
    ax, signal = axes_for(ax), pick("signal", signal, fit.data.signals)
    unit, table = (
        fit.data.units[0 if unit is None else fit.data.position(unit)],
        fit.true_paths(level),
    )
    table = table[(table["unit"] == unit) & (table.get("signal", signal) == signal)]
    draw_readings(ax, fit.data.only(unit), signal, threshold, joined=False, ms=6)
    draw_band(ax, table, "mean", "true path", f"{level:.0%} band")
    return finish(ax, fit.data.called("time"), fit.data.called(signal), f"Unit {unit}")


def split(fit: Fit, unit: Hashable | None = None, *, ax: Axes | None = None) -> Axes:
    """One unit's change (by default the first's), stacked by the scale that caused it."""
    ax, table = axes_for(ax), fit.split()
    unit = fit.data.units[0 if unit is None else fit.data.position(unit)]
    table = table[table["unit"] == unit]
    parts = [table[f"from_{scale}"] for scale in fit.model.scales]
    ax.stackplot(
        table["time"], *parts, labels=[f"due to {scale}" for scale in fit.model.scales], alpha=0.6
    )
    ax.plot(table["time"], table["value"] - table["value"].iloc[0], "k.", label="readings")
    return finish(ax, fit.data.called("time"), "change since the first reading", f"Unit {unit}")


def _observed(ax: Axes, seen: pd.DataFrame, first: float) -> None:
    curve = observed.survival(seen)
    before, curve = [1.0, *curve[:first]][-1], curve[first:]
    ax.step(
        [first, *curve.index], [before, *curve], where="post", color="k", lw=1, label="observed"
    )
    if len(last := curve[curve.index.isin(seen["time"][~seen["crossed"]])]):
        ax.plot(last.index, last, "k+", label="last read, not yet crossed")


@issuing
def reliability(
    result: Any,
    threshold: PerSignal | None = None,
    *,
    times: ArrayLike | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """R(t) with its band, from a fit (options as for `confint`) or a posterior (`interval`).

    Beside a population's curve is the Kaplan–Meier curve of the units tested in those conditions.
    """
    ax, own = axes_for(ax), {k: v for k, v in options.items() if k not in INTERVAL_OPTIONS}
    threshold = result._needed(threshold)
    seen = None if "unit" in own else observed.comparable(result, threshold, own)
    if times is None:
        life = (
            result.remaining_life(own.pop("unit"), threshold, **own)
            if "unit" in own
            else result.lifetime(threshold, **own)
        )
        shares = np.array([0.002, 0.5, 0.98]) * (1 - life.never_fails)
        early, middle, late = OnHost(life.passage, life.params).quantile(shares)
        how = options.get("extrapolate"), options.get("method")
        if isinstance(result, Fit) and (doubt := result._doubt(threshold, options, *how)):
            early = doubt.warps(middle, result._age(options))[0](early)
        if seen is not None:
            early = min([early, *seen["time"][seen["crossed"]]])
        if not np.isfinite(late):
            raise DataError(
                "No unit is expected to reach this threshold, so there is no curve to draw."
            )
        times = np.linspace(
            max(early - (middle - early) / 2, 0), min(late + (late - middle) / 2, 6 * middle), 26
        )[1:]
    table = result.reliability(times, threshold, **options).reset_index()
    kind = "confidence" if isinstance(result, Fit) else "credible"
    draw_band(
        ax,
        table,
        "estimate" if isinstance(result, Fit) else "mean",
        "reliability",
        f"{options.get('level', 0.95):.0%} {kind} band",
    )
    if seen is not None and seen["time"].max() > table["time"].min():
        _observed(ax, seen, table["time"].min())
    ax.set_ylim(-0.02, 1.02)
    return finish(ax, result.data.called("time"), "share not yet failed")


@issuing
def forecast(
    fit: Fit,
    unit: Hashable,
    until: float | None = None,
    *,
    threshold: PerSignal | None = None,
    signal: str | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """A unit's readings and its predicted path up to `until`; options as for `Fit.forecast`."""
    ax, signal = axes_for(ax), pick("signal", signal, fit.data.signals)
    own = (options.get("data") or fit.data).only(unit)
    last = own.time.max()
    table = fit.forecast(
        unit, np.linspace(last, until or last + fit.data.time.max() / 2, 48), level, **options
    )
    draw_readings(ax, own, signal if signal in own.signals else own.signals[0], threshold)
    draw_band(
        ax, table[table["signal"] == signal], "median", "forecast", f"{level:.0%} prediction band"
    )
    return finish(ax, fit.data.called("time"), fit.data.called(signal), f"Unit {unit}")


def lives(backtest: Any, *, ax: Axes | None = None) -> Axes:
    """Predicted against true remaining life, from `backtest(fit, of="life")`."""
    ax, table = axes_for(ax), backtest.table
    most = 1.05 * table["true"].max()
    ax.fill_between(
        [0, most], [0, 0.8 * most], [0, 1.2 * most], color=DATA, alpha=0.2, lw=0, label="±20%"
    )
    ax.plot([0, most], [0, most], color=DATA, lw=1)
    lower, upper = (table[name].clip(upper=2 * most) for name in ("lower", "upper"))
    ax.vlines(
        table["true"], lower, upper, color=FIT, alpha=0.2, lw=1, label=f"{backtest.level:.0%} band"
    )
    ax.plot(table["true"], table["predicted"], ".", color=FIT, ms=4, label="median")
    ax.set(xlim=(0, most), ylim=(0, 1.5 * most))
    return finish(ax, "true remaining life", "predicted remaining life")


def qq(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Residuals against normal quantiles; for a blocked test, the cells' χ² distances."""
    ax, table = axes_for(ax), fit.residuals()
    spots = (np.arange(len(table)) + 0.5) / len(table)
    if "df" in table and table["df"].nunique() == 1:
        df = table["df"].iloc[0]
        x = chdtri(df, 1 - spots)
        y = table["distance"]
        names = (f"χ² quantile, {df} df", "distance")
    else:
        x, y, names = ndtri(spots), table["residual"], ("normal quantile", "residual")
    ax.plot(x, np.sort(y), ".", color=FIT, rasterized=len(x) > 2000)
    ax.axline((x[0], x[0]), slope=1, color=DATA, lw=1)
    return finish(ax, *names)


def pit(fit: Fit, *, bins: int = 10, ax: Axes | None = None) -> Axes:
    """A histogram of the probability integral transforms, which is flat if the model fits."""
    ax, values = axes_for(ax), fit.residuals()["pit"]
    mean = len(values) / bins
    half = 1.96 * np.sqrt(mean * (1 - 1 / bins))
    ax.hist(values, bins, range=(0, 1), color=FIT, alpha=0.6, edgecolor="white")
    ax.axhspan(
        max(mean - half, 0),
        mean + half,
        color=DATA,
        alpha=0.2,
        lw=0,
        label="95% range for a good fit",
    )
    ax.margins(x=0, y=0.25)
    return finish(ax, "probability integral transform", "count")


def trace(fit: Fit, parameter: str = "loglik", *, ax: Axes | None = None) -> Axes:
    """The log-likelihood or a parameter, step by step, for a fit made with `trace=True`."""
    if fit.trace is None:
        raise DataError("This fit has no trace; fit again with trace=True.")
    ax, parameter = axes_for(ax), pick("parameter", parameter, fit.trace.columns[1:])
    for method, part in fit.trace.groupby("method", sort=False):
        ax.plot(part.index + 1, part[parameter], ".-", label=method)
    return finish(ax, "step", parameter)


def chains(posterior: Any, parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A parameter's draws, a line per chain."""
    ax, draws = axes_for(ax), posterior.scalars()
    parameter = pick("parameter", parameter, draws)
    ax.plot(draws[parameter].T, lw=0.5, alpha=0.7)
    return finish(ax, "draw", parameter)
