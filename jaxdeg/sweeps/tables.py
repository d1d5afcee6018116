"""A sweep's results as a paper gives them: a pivoted table, and paired differences."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdeg.data import display
from jaxdeg.data.errors import DataError, one_of, printable, suggest

FORMATS = ("text", "markdown", "latex", "frame")
_IN_PER_CENT = ("rb", "rrmse", "coverage")
_COUNTS = ("failed", "no_interval")
OF_INTERVALS = ("coverage", "interval_length", "median_length", "unbounded", "no_interval")


def settings(summary: pd.DataFrame) -> list[str]:
    """The columns that tell grid points and entries apart."""
    keys = summary.columns[1 : summary.columns.get_loc("parameter")]
    return [x for x in keys if x == "units" or summary[x].nunique(dropna=False) > 1]


def _cell(value: float, error: float) -> str:
    """To the second digit of its Monte Carlo error."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.3g}"
    places = 1 - math.floor(math.log10(error))
    if not 0 <= places <= 6:
        digits = max(math.floor(math.log10(max(abs(value), error))) + places, 1)
        return f"{value:.{min(digits, 8)}e} ({error:.1e})"
    return f"{value:.{places}f} ({error:.{places}f})"


def _chosen(name: str, given: str | Sequence[str], choices: Any) -> list[str]:
    given = [given] if isinstance(given, str) else list(given)
    for wrong in (x for x in given if x not in list(choices)):
        raise DataError(f"The summary has no {name} {wrong!r}. {suggest(wrong, choices)}")
    return given


def pivoted(
    summary: pd.DataFrame,
    metrics: str | Sequence[str] | None = None,
    parameters: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """A row per setting and metric, and a column per quantity, with cells "value (error)"."""
    if parameters is not None:
        wanted = _chosen("quantity", parameters, summary["parameter"].unique())
        summary = pd.concat([summary[summary["parameter"] == x] for x in wanted])
    if "threshold" in summary:
        ends = (
            summary["threshold"].map(lambda x: f" to {display.cell_text(x)}", "ignore").fillna("")
        )
        summary = summary.drop(columns="threshold").assign(parameter=summary["parameter"] + ends)
    is_usual = metrics is None
    if metrics is None:
        metrics = [x for x in ("mean", "bias", "rmse", "coverage") if x in summary]
    keys, rows = settings(summary), dict[tuple, dict]()
    for metric in _chosen("column", metrics, summary.columns):
        scale, label = (100, f"{metric} %") if metric in _IN_PER_CENT else (1, metric)
        known = summary[summary[metric].notna()]
        if is_usual and metric == "mean":  # of what has no truth to be set against
            known = known[known["truth"].isna()]
        for row in known.to_dict("records"):
            setting = {x: row[x] if pd.notna(row[x]) else "" for x in keys}
            setting |= {"method": ""} if "method" in keys and metric not in OF_INTERVALS else {}
            cells = rows.setdefault((row["point"], row.get("model"), *setting.values(), label), {})
            cells[row["parameter"]] = _cell(scale * row[metric], scale * row.get(f"{metric}_se", 0))
            for name in (x for x in _COUNTS if x in row and summary[x].any()):
                cells[name] = max(cells.get(name, 0), int(np.nan_to_num(row[name])))
    if not rows:
        raise DataError("The summary has no such figures. See its column failed.")
    entries = list(summary.get("model", pd.Series([None])).unique())
    order = sorted(rows, key=lambda x: (x[0], entries.index(x[1])))
    index = pd.MultiIndex.from_tuples([x[2:] for x in order], names=[*keys, "metric"])
    table = pd.DataFrame([rows[x] for x in order], index, dtype=object)
    names = [x for x in (*summary["parameter"].unique(), *_COUNTS) if x in table]
    return table[names].map(lambda x: "" if pd.isna(x) else x)


def written(table: pd.DataFrame, format: str) -> Any:
    """A setting is shown only where it changes."""
    one_of("format", format, FORMATS)
    if format == "frame":
        return table
    keys = table.index.to_frame(index=False).map(display.cell_text)
    keys = keys.loc[:, (keys != "").any()]
    keys = keys.mask((keys == keys.shift()).cumprod(axis=1) > 0, "")
    body = np.column_stack([keys, table.map(str)]).tolist()
    rows = [[printable(str(x)) for x in row] for row in ([*keys, *table], *body)]
    align = "l" * keys.shape[1] + "r" * table.shape[1]
    if format == "text":
        lines = display.columns(rows, align.translate(str.maketrans("lr", "<>")))
        return "\n".join(line[2:] for line in lines)
    if format == "latex":
        frame = pd.DataFrame(rows[1:], columns=rows[0])
        return frame.to_latex(index=False, escape=True, column_format=align)
    rows = [[re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", x) for x in row] for row in rows]
    rows.insert(1, ["---" if side == "l" else "---:" for side in align])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _mean(values: pd.Series) -> tuple[float, float]:
    return values.mean(), values.sem()


def _differences(
    sides: Sequence[pd.DataFrame], label: str, truths: Sequence[float], ends: Sequence[str]
) -> dict[str, float]:
    """The first side less the second, from their replicates of one quantity.

    `ends` are those of the names of the columns of each one's limits.
    """
    is_pair = sides[0][label].notna() & sides[1][label].notna()
    a, b = (x[is_pair] for x in sides)
    squares, covers = [], []
    for rows, truth, end in zip((a, b), truths, ends, strict=True):
        squares.append(rows.get(f"{label}:square", (rows[label] - truth) ** 2))
        lower, upper = (
            rows.get(f"{label}:{x}{end}", np.nan * rows[label]) for x in ("lower", "upper")
        )
        holds = ((lower <= truth) & (truth <= upper)).where(
            lower.notna() & upper.notna()
        ) + 0 * truth
        covers.append(rows.get(f"{label}:covers", holds).astype(float))
    roots = [np.sqrt(x.mean()) for x in squares]
    with np.errstate(all="ignore"):
        pairs = {
            "": _mean(a[label] - b[label]),
            # By the delta method.
            "rmse_": (
                roots[0] - roots[1],
                (squares[0] / roots[0] - squares[1] / roots[1]).sem() / 2,
            ),
            "coverage_": _mean(covers[0] - covers[1]),
        }
    found = {
        start + name: x
        for start, pair in pairs.items()
        for name, x in zip(("difference", "se"), pair, strict=True)
    }
    return found | {"pairs": len(a)}


def contrast(
    summary: pd.DataFrame,
    replicates: pd.DataFrame,
    by: str,
    across: str,
    pair: tuple,
    ends: Mapping[str, str],
) -> pd.DataFrame:
    """Between two values of the column `by`, for each value of `across`.

    `ends` are those of the columns of each method of intervals.
    """
    first, second = (summary[summary[by] == x] for x in pair)
    both = first.merge(second[[across, "parameter", "method", "truth"]], on=[across, "parameter"])
    methods = both[["method_x", "method_y"]]
    both = both[(both["method_x"] == both["method_y"]) | ~methods.isin(list(ends)).all(axis=1)]
    if both.empty:
        raise DataError(f"{pair[0]} and {pair[1]} report no quantity in common.")
    keys = list(summary.columns[: summary.columns.get_loc("model")]) if by == "model" else [across]
    groups, rows = dict(list(replicates.set_index("replicate").groupby([by, across]))), []
    for row in both.to_dict("records"):
        sides, names = [groups[x, row[across]] for x in pair], (row["method_x"], row["method_y"])
        own = [ends.get(name, "") for name in names]
        found = _differences(sides, row["parameter"], (row["truth_x"], row["truth_y"]), own)
        method = {"method": next((x for x in names if x in ends), "")} if len(ends) > 1 else {}
        rows.append({x: row[x] for x in keys} | method | {"parameter": row["parameter"]} | found)
    return pd.DataFrame(rows)
