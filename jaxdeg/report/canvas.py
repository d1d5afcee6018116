"""What the plots share: axes and fitted bands."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.simulation import simulate
from jaxdeg.data.errors import DataError, suggest
from jaxdeg.report.readings import FIT


def axes_for(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    return ax


def pick(name: str, given: Any, choices: Any) -> Any:
    choices = list(choices)
    if given is not None and given not in choices:
        raise DataError(f"There is no {name} {given!r}. {suggest(given, choices)}")
    return choices[0] if given is None else given


def draw_band(ax: Axes, table: pd.DataFrame, centre: str, label: str, band: str) -> None:
    ax.fill_between(
        table["time"], table["lower"], table["upper"], color=FIT, alpha=0.18, lw=0, label=band
    )
    ax.plot(table["time"], table[centre], color=FIT, lw=2, label=label)


def population(
    fit: Fit, signal: str, level: float, rows: Any = None, **options: Any
) -> pd.DataFrame:
    """The mean path and a band that holds a share `level` of the units; or of those in `rows`."""
    data = fit.data if rows is None else fit.data.take(rows)
    if fit.model.has_forecasts:
        start = fit.data.time[fit.data.begins_path()].max() * fit._starts_at_first_readings
        times = np.linspace(start, max(start, data.time.max()), 48)
        table = fit.forecast(None, times, level, **options).query("signal == @signal")
        return (
            table
            if "mean" in table
            else table.assign(mean=fit.moments(times, **options)["mean"].to_numpy())
        )
    drawn = pd.concat(
        simulate(fit.model, fit.params, fit.data, seed=seed).by_reading()
        for seed in range(int(np.clip(50_000 // len(fit.data), 5, 200)))
    )
    if rows is not None:
        keys = ["block", "unit"] if data.blocks else ["unit"]
        drawn = drawn.merge(data.by_reading()[keys].drop_duplicates())
    drawn = drawn[drawn["signal"] == signal] if "signal" in drawn else drawn
    groups = drawn.groupby(
        drawn["time"]
        if drawn["time"].nunique() <= 40
        else pd.qcut(drawn["time"], 20, duplicates="drop"),
        observed=True,
    )
    tail = (1 - level) / 2
    return pd.DataFrame(
        {
            "time": groups["time"].mean(),
            "mean": groups["value"].mean(),
            "lower": groups["value"].quantile(tail),
            "upper": groups["value"].quantile(1 - tail),
        }
    )
