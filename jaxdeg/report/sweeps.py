"""The figure of a sweep."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdeg.data.errors import DataError
from jaxdeg.report.canvas import pick
from jaxdeg.report.readings import finish
from jaxdeg.sweeps.tables import OF_INTERVALS, settings

_WORDS = {"rb": "relative bias", "rrmse": "relative RMSE", "rmse": "RMSE"}
_MARKERS, _ACROSS = "os^DvP", 3


def _lines(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    """The label of each row's line."""

    def label(row: pd.Series) -> str:
        known = ((k, row[k]) for k in keys if pd.notna(row[k]) and row[k] != "")
        is_named = ("parameter", "model", "method")
        return ", ".join(str(x) if k in is_named else f"{k} {x}" for k, x in known)

    return table.apply(label, axis=1)


def _draw(ax: Axes, table: pd.DataFrame, metric: str, against: str, names: list[str]) -> None:
    """A line keeps its colour and its marker in every panel."""
    is_numeric = pd.api.types.is_numeric_dtype(table[against])
    for label, part in table.sort_values(against, kind="stable").groupby("line", sort=False):
        at, errors = (
            names.index(str(label)),
            2 * part[f"{metric}_se"] if f"{metric}_se" in part else None,
        )
        style: dict[str, Any] = {"color": f"C{at % 10}", "marker": _MARKERS[at % len(_MARKERS)]}
        style |= {"ms": 4, "capsize": 2, "lw": 1.2, "ls": "-" if is_numeric else "none"}
        ax.errorbar(part[against], part[metric], errors, label=label or None, **style)
    if not is_numeric:
        ax.tick_params("x", labelrotation=25)
    elif table[against].nunique() <= 8:
        ax.set_xticks(table[against].unique())
    if metric in ("rmse", "rrmse") and table[metric].max() > 10 * table[metric].min() > 0:
        ax.set_yscale("log")
    if metric in ("bias", "rb"):
        ax.axhline(0, color="0.5", ls="--", lw=1)


def sweep(
    result: Any, metric: str = "rrmse", *, against: str = "units", ax: Axes | None = None
) -> Axes:
    """A column of a sweep's summary, or of some of its rows, ± 2 Monte Carlo errors.

    There is a panel for each quantity and a line for each entry, and the first panel is returned.
    Given `ax`, all the lines go there.
    """
    table = getattr(result, "summary", result)
    for name in (metric, against):
        pick("column", name, table.columns)
    table = table[table[metric].notna()]
    if table.empty:
        raise DataError(f"No row of this summary has a {metric}.")
    if "method" in table and metric not in OF_INTERVALS:
        table = table.drop(columns="method")
        table = table.drop_duplicates(list(table.columns[: table.columns.get_loc("parameter") + 1]))
    keys = [x for x in settings(table) if x != against and table[x].nunique(dropna=False) > 1]
    table = table.assign(line=_lines(table, ["parameter", *keys] if ax else keys))
    names, words = list(table["line"].unique()), _WORDS.get(metric, metric.replace("_", " "))
    if ax is not None:
        _draw(ax, table, metric, against, names)
        return finish(ax, against, words)
    groups = list(table.groupby("parameter", sort=False))
    figure, handles = _figure(len(groups)), dict[str, Any]()
    for panel, (name, rows) in zip(figure.axes, groups, strict=True):
        _draw(panel, rows, metric, against, names)
        if metric == "coverage" and hasattr(result, "summary"):
            panel.axhline(result._study.level, color="0.5", ls="--", lw=1)
        handles |= dict(zip(*panel.get_legend_handles_labels()[::-1], strict=True))
        if legend := finish(panel, against, words, str(name)).get_legend():
            legend.remove()
    if handles:
        columns = min(len(handles), len(groups) + 1, _ACROSS + 1)
        legend = figure.legend(
            handles.values(), handles, loc="outside lower center", ncols=columns, frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure.axes[0]


def _figure(panels: int) -> Figure:
    import matplotlib.pyplot as plt

    down, across = -(-panels // _ACROSS), min(panels, _ACROSS)
    figure = plt.figure(figsize=(max(3.4 * across, 5), 2.8 * down + 0.6), layout="constrained")
    for at in range(panels):
        figure.add_subplot(down, across, at + 1)
    return figure
