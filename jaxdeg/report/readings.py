"""Drawing the readings, and the look that all plots share. Nothing here imports JAX."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.endings import is_own
from jaxdeg.data.errors import one_of, printable
from jaxdeg.data.writing import atomically

DATA, FIT, LIMIT = "0.45", "C0", "C3"
_MOST_PATHS = 200
_MOST_COLOURS = 10


def finish(ax: Axes, x: str, y: str, title: str = "", is_crowded: bool = False) -> Axes:
    """Labels may come from a file, so a $ in them is not mathematics.

    The legend is under the plot, or beside a crowded one, so that it covers nothing.
    """
    texts = [ax.set_xlabel(x), ax.set_ylabel(y), ax.set_title(title)]
    if ax.get_legend_handles_labels()[0]:
        beside: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "fontsize": "x-small",
        }
        below = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, -0.2),
            "ncols": 2,
            "fontsize": "small",
        }
        texts += ax.legend(frameon=False, **(beside if is_crowded else below)).get_texts()
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear" and 1e4 <= np.abs(axis.get_view_interval()).max() < 1e8:
            axis.set_major_formatter("{x:,.10g}")
            axis.get_major_locator().set_params(nbins=5)  # type: ignore[call-arg]
    for text in texts:
        text.set(text=printable(text.get_text())[:100], parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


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
    if threshold is not None and not is_own(threshold):
        limit = (
            threshold
            if isinstance(threshold, int | float)
            else data.per_signal("threshold", threshold)[data.signals.index(signal)]
        )
        ax.axhline(limit, color=LIMIT, ls="--", label="threshold")


def write_paths(path: Path, data: Dataset, threshold: PerSignal | None) -> None:
    """A panel for each signal, with a colour for each level of stress."""
    one_of("kind of picture", kind := path.suffix.lower().lstrip("."), ("png", "svg", "pdf"))
    figure = Figure((8, 1.5 + 3 * len(data.signals)), layout="constrained")
    levels, joined = data.levels_of_stress(), not data.begins_path().all()
    is_steady = not np.diff(levels)[~data.begins_path()[1:]].any()
    levels *= is_steady and levels.max() < _MOST_COLOURS
    for ax, signal in zip(
        figure.subplots(len(data.signals), squeeze=False).flat, data.signals, strict=True
    ):
        for level in range(levels.max() + 1):
            own = data.take(np.flatnonzero(levels == level))
            words = ", ".join(
                f"{name} {own.conditions[name][0]}".removesuffix(".0") for name in data.conditions
            )
            style = {"color": f"C{level}", "label": words} if levels.any() else {}
            draw_readings(
                ax, own, signal, threshold if level == levels.max() else None, joined, **style
            )
        finish(ax, data.called("time"), data.called(signal), is_crowded=True)
    with atomically(path) as draft:
        figure.savefig(draft, format=kind, dpi=130)
