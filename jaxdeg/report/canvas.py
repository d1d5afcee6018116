"""What the plots share: axes, colours, readings and bands."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.simulation import simulate
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, printable, suggest

DATA, FIT, LIMIT = "0.45", "C0", "C3"
_MOST_PATHS = 200


def axes_for(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    return ax


def finish(ax: Axes, x: str, y: str, title: str = "", is_crowded: bool = False) -> Axes:
    """Labels may come from a file, so a $ in them is not mathematics.

    A crowded plot has its legend beside it.
    """
    texts = [ax.set_xlabel(x), ax.set_ylabel(y), ax.set_title(title)]
    if ax.get_legend_handles_labels()[0]:
        beside: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "fontsize": "x-small",
        }
        texts += ax.legend(frameon=False, **(beside if is_crowded else {})).get_texts()
    for text in texts:
        text.set(text=printable(text.get_text())[:100], parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def pick(name: str, given: Any, choices: Any) -> Any:
    choices = list(choices)
    if given is not None and given not in choices:
        raise DataError(f"There is no {name} {given!r}. {suggest(given, choices)}")
    return choices[0] if given is None else given


def draw_readings(
    ax: Axes,
    data: Dataset,
    signal: str,
    threshold: PerSignal | None,
    joined: bool = True,
    **style: Any,
) -> None:
    own = data.take(
        np.flatnonzero(
            (data.signal == data.signals.index(signal)) & ((data.unit < _MOST_PATHS) | (not joined))
        )
    )
    breaks = np.flatnonzero(own.begins_path())[1:]
    time, value = (np.insert(x, breaks, np.nan) for x in (own.time, own.value))
    label = (
        "readings"
        if not joined or len(data.units) <= _MOST_PATHS
        else f"the first {_MOST_PATHS} units"
    )
    usual: dict[str, Any] = {"color": DATA, "lw": 0.7, "ms": 3, "label": label}
    ax.plot(time, value, ".-" if joined else ".", **usual | style)
    for side, marker, words in ((-1, "v", "below"), (1, "^", "above")):
        if (is_cut := own.sides == side).any():
            name = f"{words} the limit"
            is_new = name not in ax.get_legend_handles_labels()[1]
            named: dict[str, Any] = {"ms": 5, "label": name if is_new else None}
            ax.plot(own.time[is_cut], own.value[is_cut], marker, **usual | style | named)
    if threshold is not None:
        limit = (
            threshold
            if isinstance(threshold, int | float)
            else data.per_signal("threshold", threshold)[data.signals.index(signal)]
        )
        ax.axhline(limit, color=LIMIT, ls="--", label="threshold")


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
    if fit.model.provides("forecast"):
        is_late = fit.data.time.min() and not fit.model.provides("first_log_likelihoods")
        times = np.linspace(
            fit.data.time[fit.data.begins_path()].max() if is_late else 0,
            data.time.max(),
            48,
        )
        table = fit.forecast(None, times, level, **options).query("signal == @signal")
        return (
            table
            if "mean" in table
            else table.assign(mean=fit.moments(times, **options)["mean"].to_numpy())
        )
    drawn = pd.concat(
        simulate(fit.model, fit.params, fit.data, seed=seed).to_frame()
        for seed in range(int(np.clip(50_000 // len(fit.data), 5, 200)))
    )
    if rows is not None:
        keys = ["block", "unit"] if data.blocks else ["unit"]
        drawn = drawn.merge(data.to_frame()[keys].drop_duplicates())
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
