"""From a sweep's summary to a table and a figure shaped like the papers'."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.artist import setp
from matplotlib.figure import Figure

import jaxdeg

_IN_PER_CENT = ("rb", "rrmse", "coverage")
_COUNTS = ("failed", "no_interval")


def _settings(summary: pd.DataFrame) -> list[str]:
    """The columns that tell grid points and fitted models apart."""
    keys = summary.columns[1 : summary.columns.get_loc("parameter")]
    return [key for key in keys if key == "units" or summary[key].nunique() > 1]


def pooled(summary: pd.DataFrame, kinds: pd.Series) -> pd.DataFrame:
    """The mean over the parameters of each kind; those of no kind are left out.

    The mean of their Monte Carlo errors is an upper bound on the error of that mean.
    """
    keys = list(summary.columns[: summary.columns.get_loc("parameter") + 1])
    return summary.assign(parameter=kinds).groupby(keys, sort=False, as_index=False).mean()


def wide(summary: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """A row per setting and metric and a column per parameter, with cells "value (error)"."""
    keys, rows = _settings(summary), {}
    for setting, part in summary.groupby(keys, sort=False):
        for metric in metrics:
            scale, label = (100, f"{metric} %") if metric in _IN_PER_CENT else (1, metric)
            known = part.dropna(subset=metric).set_index("parameter")
            pairs = scale * known[[metric, f"{metric}_se"]]
            cells = {name: f"{x:.3g} ({error:.2g})" for name, x, error in pairs.itertuples()}
            counts = {c: int(part[c].max()) for c in _COUNTS if c in part}
            rows[*setting, label] = cells | counts
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=[*keys, "metric"]))
    return table[sorted(table, key=_COUNTS.__contains__)].fillna("")


def panels(summary: pd.DataFrame, metric: str, against: str) -> Figure:
    """A panel per parameter, and one legend."""
    groups = [x for x in summary.groupby("parameter", sort=False) if x[1][metric].notna().any()]
    lines, width = -(-len(groups) // 3), min(len(groups), 3)
    figure = Figure((max(5 * width, 8), 3.6 * lines + 1), layout="constrained")
    for at, (name, rows) in enumerate(groups):
        ax = figure.add_subplot(lines, width, at + 1)
        jaxdeg.plots.sweep(rows, metric, against=against, ax=ax).set_title(name)
        ax.get_legend().remove()
        if pd.api.types.is_numeric_dtype(rows[against]):
            ax.set_xticks(rows[against].unique())
        else:
            setp(ax.get_xticklabels(), rotation=25, ha="right")
            setp(ax.lines, linestyle="none")
        if metric == "coverage":
            ax.axhline(0.95, color="0.5", ls="--", lw=1)
    handles, labels = ax.get_legend_handles_labels()
    if len(handles) > 1:
        labels = [label.removeprefix(f"{name}, ") for label in labels]
        figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure
