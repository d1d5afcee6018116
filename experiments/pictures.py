"""Draw the manual's pictures, from the simulated data of its own examples."""

import contextlib
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import jaxdeg

DOCS = Path(__file__).resolve().parent.parent / "docs"


def _example(page: str) -> dict[str, Any]:
    """Run a page's Python, and return its variables."""
    text, found = (DOCS / page).read_text(encoding="utf-8"), dict[str, Any]()
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)), found)
    return found


@contextlib.contextmanager
def _panels(name: str) -> Iterator[Any]:
    figure = Figure((10, 3.6), layout="constrained")
    yield figure.subplots(1, 2)
    figure.savefig(DOCS / f"{name}.png", dpi=100)


def walk_through() -> None:
    _example("walk-through.md")
    fit = jaxdeg.fit(jaxdeg.read("pads.csv", leave_out="suspects"), "auto", threshold=6)
    with _panels("life") as (left, right):
        jaxdeg.plots.paths(fit, 6, ax=left).set(title="Simulated wear, and the fit", ylabel="wear")
        jaxdeg.plots.reliability(fit, 6, method="profile", ax=right).set_title("The predicted life")
    policy = jaxdeg.maintain(fit, threshold=6, planned=100, failure=800, inspection=5)
    advice = policy.advice()
    with _panels("decision") as (left, right):
        jaxdeg.plots.costs(policy, ax=left).set_title("The cost of each policy")
        jaxdeg.plots.forecast(fit, advice["risk"].idxmax(), threshold=6, ax=right)


def failures() -> None:
    found = _example("failures.md")
    with _panels("failures") as (left, right):
        jaxdeg.plots.paths(found["fit"], ax=left).set_title("Sensors as one wear")
        jaxdeg.plots.lives(found["tested"], ax=right).set_title("Units that were held out")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxdeg.DataWarning)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        walk_through()
        failures()
