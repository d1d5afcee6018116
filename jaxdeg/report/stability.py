"""The page about a shelf life. Nothing here imports JAX."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxdeg.decisions.shelf.result import ShelfLife, Study
from jaxdeg.report import html
from jaxdeg.report.readings import DATA, FIT, LIMIT, finish

_MOST_BATCHES = 24  # that get a picture


def _batch(study: Study, at: int, *, ax: Axes) -> None:
    data, line, life = study.data, study.lines[at], study.lives[at]
    back: Any = np.exp if study.is_log else np.asarray
    end = data.time.max()
    times = np.linspace(0, 1.1 * np.clip(study.lives.min(), end, 3 * end), 100)
    ax.plot(data.time[data.unit == at], data.value[data.unit == at], "o", color=DATA, ms=4)
    ax.plot(times, back(line.mean(times)), color=FIT, label="line")
    for count, (way, limit) in enumerate(study.limits.items()):
        bound = back(line.bound(times, way, study.share))
        ax.plot(times, bound, color=FIT, ls=":", label=None if count else "bound")
        ax.axhline(limit, color=LIMIT, ls="--", label=None if count else "limit")
    if life <= times[-1]:
        ax.axvline(life, color=LIMIT, lw=0.8, label=f"they meet at {life:.3g}")
    ax.update_datalim([(0, data.value.min()), (0, data.value.max())])
    finish(ax, data.called("time"), study.attribute, f"Batch {data.units[at]}")


def _residuals(study: Study, *, ax: Axes) -> None:
    data = study.data
    value = np.log(data.value) if study.is_log else data.value
    for at, (name, line) in enumerate(zip(data.units, study.lines, strict=True)):
        time, label = data.time[data.unit == at], str(name) if len(data.units) <= 10 else None
        ax.plot(time, value[data.unit == at] - line.mean(time), "o", ms=4, label=label)
    ax.axhline(0, color=DATA, lw=1)
    finish(ax, data.called("time"), "residual", is_crowded=True)


def _section(study: Study) -> dict[str, Any]:
    caption = "The results of batch {}, with its line and its bound on the mean."
    worst = np.argsort(study.lives, kind="stable")[:_MOST_BATCHES]
    pictures = [html.picture(caption.format(study.data.units[x]), _batch, study, x) for x in worst]
    pictures.append(html.picture("The residuals show no pattern if lines fit.", _residuals, study))
    return {
        "title": study.title,
        "pooling": study.pooling,
        "tests": None if study.tests.empty else html.table(study.tests),
        "batches": html.table(study.batches),
        "pictures": pictures,
    }


def write_page(
    path: str | os.PathLike[str], title: str, result: ShelfLife, doubts: Sequence[str] = ()
) -> None:
    html.write(
        path,
        "stability.html",
        title=title,
        answer=result._answer(),
        notes=[result._pooling_text, *result.notes],
        warnings=doubts,
        overview=html.table(result.table.fillna("")) if len(result.table) > 1 else None,
        studies=list(map(_section, result._studies)),
    )
