"""Results as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdeg.analysis.result import Maximum, Result
from jaxdeg.contract.labels import derived_values, scalars
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.display import bullets, columns, each_digits, figure, in_units
from jaxdeg.data.errors import counted, printable
from jaxdeg.life.lifetime import Lifetime

_METHODS = {"newton": "Newton", "em": "EM", "lbfgs": "L-BFGS"}


def heading(result: Result) -> list[str]:
    model = f"{result.model.name}: {result.model.describe()}".removesuffix(f": {result.model.name}")
    return [
        textwrap.fill(model, 96, subsequent_indent="  "),
        printable(f"Data: {result.data.describe()}"),
    ]


def outcome(fit: Maximum) -> str:
    """How the search ended, in a line."""
    route = counted(fit.steps, f"{_METHODS[fit.method]} step")
    if fit.polish_steps:
        route += f", finished by {counted(fit.polish_steps, 'Newton step')}"
    verdict = "converged" if fit.converged else f"NOT CONVERGED: {fit.status}"
    return f"{verdict} ({route})"


def fit_notes(fit: Maximum) -> list[str]:
    if not (fit.converged and fit.at_boundary):
        return list(fit.notes)
    boundary = (
        f"On the boundary: {', '.join(fit.at_boundary)}. This is a true maximum: the data shows "
        "none of the variation in question."
    )
    return [*fit.notes, boundary]


def fit_text(fit: Maximum) -> str:
    table = [
        (
            row.label,
            f"{fit.params[row.name][row.position]:.6g}",
            row.parameter.about + (" (on the boundary)" if row.name in fit.at_boundary else ""),
        )
        for row in scalars(fit.model, fit.arrays, fit.data.signals)
        if len(row.position) < 2 or row.parameter.labels or not fit.model.provides("derived")
    ]
    lines = [
        *heading(fit),
        f"Fit: {outcome(fit)}",
        f"Log-likelihood {fit.loglik:.4f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}, "
        + counted(fit.n_params, "parameter"),
        "",
        "Estimates",
        *columns(table, "<><"),
    ]
    if derived := derived_values(fit.model, fit.params, fit.data.signals):
        rows = [(name, "undefined" if np.isnan(x) else f"{x:.4g}") for name, x in derived.items()]
        lines += ["", "Standard deviations and correlations", *columns(rows, "<>")]
    notes = fit_notes(fit)
    return "\n".join([*lines, "", "Notes", *bullets(notes)] if notes else lines)


def life_figures(life: Lifetime) -> dict[str, float]:
    b1, b10, median, b90 = life.ppf([0.01, 0.1, 0.5, 0.9]).tolist()
    return {"B1": b1, "B10": b10, "median": median, "B90": b90, "mean": life.mean()}


def threshold_text(life: Lifetime) -> str:
    """Such as "threshold 10"; or "failure", where each unit has its own."""
    levels = np.atleast_1d(life.threshold)
    return (
        "failure" if np.isnan(levels).all() else "threshold " + ", ".join(f"{x:g}" for x in levels)
    )


def life_title(life: Lifetime, data: Dataset) -> str:
    what = (
        f" of {data.called('value')}"
        if "value" in data.names and threshold_text(life) != "failure"
        else ""
    )
    units = in_units(data) or ", in the data's units of time"
    return f"Life to {threshold_text(life)}{what}{units}"


def life_text(
    life: Lifetime,
    data: Dataset,
    figures: dict[str, float] | None = None,
    b10: dict[str, Any] | None = None,
    more: Sequence[str] = (),
) -> str:
    """`b10` is that figure's interval, whose width decides the digits of all."""
    figures = figures or life_figures(life)
    shares = {"B1": "1%", "B10": "10%", "median": "half", "B90": "90%"}
    meaning, count = {name: f"{share} have failed" for name, share in shares.items()}, 3
    if b10 is not None:
        (_, count), *ends = each_digits(figures["B10"], b10["lower"], b10["upper"])
        limits = " to ".join(figure(*end) for end in ends)
        meaning["B10"] += f"; {100 * b10['level']:g}% interval {limits} ({b10['method']})"
    table = [(name, figure(x, count), meaning.get(name, "")) for name, x in figures.items()]
    notes, error = [*life.notes, *more], life.error(figures["median"])
    if error > 0:
        notes.append(f"The numerical error of the reliability is about {error:.1g} at the median.")
    return "\n".join([life_title(life, data), *columns(table, "<><"), *bullets(notes)])
