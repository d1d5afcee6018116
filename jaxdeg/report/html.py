"""What every page is made of. Nothing here imports JAX."""

import base64
import contextlib
import io
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

import jaxdeg
from jaxdeg.data import display
from jaxdeg.data.alerts import muted
from jaxdeg.data.errors import printable
from jaxdeg.data.writing import write_text

_IN_WORDS = {
    "loglik": "log-likelihood",
    "n_params": "parameters",
    "aic": "AIC",
    "bic": "BIC",
    "delta_aic": "AIC above the best",
    "score": "score above the best",
    "cost_rate": "cost rate",
    "se": "standard error",
    "failure_share": "share of failures",
    "mean_length": "mean time in service",
}
_drawing = threading.RLock()  # Matplotlib's settings and its parser of formulas serve all threads


@contextlib.contextmanager
def _text_as_text() -> Iterator[None]:
    wanted: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxdeg"}  # the same page every time
    with _drawing:
        before = {name: matplotlib.rcParams[name] for name in wanted}
        matplotlib.rcParams.update(wanted)
        try:
            yield
        finally:
            matplotlib.rcParams.update(before)


def picture(caption: str, draw: Callable[..., Any], *args: Any, **options: Any) -> dict[str, str]:
    """SVG, with text left as text so that the browser's fonts cover any script."""
    figure, buffer = Figure((5.2, 3.5), layout="constrained"), io.BytesIO()
    draw(*args, ax=figure.subplots(), **options)
    with _text_as_text(), muted("Glyph .* missing"):
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return {"caption": caption, "data": base64.b64encode(buffer.getvalue()).decode()}


def _cell(cell: object) -> str:
    is_large = isinstance(cell, float) and 1e4 <= abs(cell) < 1e10
    return f"{cell:,.0f}" if is_large else display.cell_text(cell)


def table(frame: pd.DataFrame) -> dict[str, Any]:
    frame = frame.reset_index()
    return {
        "header": [_IN_WORDS.get(name, name) for name in frame.columns],
        "numeric": [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes],
        "rows": [list(map(_cell, row)) for row in frame.astype(object).to_numpy()],
    }


def write(path: str | os.PathLike[str], template: str, **sections: Any) -> None:
    """One file that needs nothing else."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxdeg.report", ""),
        autoescape=True,
        trim_blocks=True,
        finalize=lambda x: printable(x) if type(x) is str else x,
    )
    page = environment.get_template(template)
    write_text(path, page.render(version=jaxdeg.__version__, **sections))
