"""Bias, error and coverage with their Monte Carlo standard errors, from running sums."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd


class _Mean:
    """A mean and its standard error. Long sums keep the chunking out of the last digits."""

    def __init__(self) -> None:
        self.sums = np.zeros(3, np.longdouble)

    def add(self, values: np.ndarray) -> None:
        values = values.astype(np.longdouble)
        self.sums += [len(values), values.sum(), (values**2).sum()]

    def result(self) -> tuple[np.float64, np.float64]:
        count, total, squares = self.sums
        variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
        return np.float64(total / count), np.float64(np.sqrt(variance / count))


def _figures(means: dict[str, _Mean], truth: float, has_intervals: bool) -> dict[str, Any]:
    (bias, bias_se), (square, square_se) = means["error"].result(), means["square"].result()
    rmse, size = np.sqrt(square), np.float64(truth or np.nan)
    figures = {"truth": truth, "mean": means["value"].result()[0]}
    pairs = {"bias": (bias, bias_se), "rmse": (rmse, square_se / (2 * rmse))}
    pairs |= {
        "rb": (bias / size, bias_se / abs(size)),
        "rrmse": tuple(x / abs(size) for x in pairs["rmse"]),
    }
    if has_intervals:
        pairs |= {"coverage": means["covers"].result(), "interval_length": means["length"].result()}
    for name, (value, error) in pairs.items():
        figures |= {name: value, f"{name}_se": error}
    return figures


def rows(
    tables: Iterable[pd.DataFrame], truths: Mapping[str, Mapping[str, float]], has_intervals: bool
) -> list[dict[str, Any]]:
    """A row per fitted model and quantity, over the fits that converged."""
    means: dict[tuple[str, str], dict[str, _Mean]] = defaultdict(lambda: defaultdict(_Mean))
    counts = {model: np.zeros(3, int) for model in truths}
    refits: Counter[Any] = Counter()  # that failed, where they were counted
    with np.errstate(all="ignore"):
        for table in tables:
            for model, part in table.groupby("model"):
                good = part[part["status"] == 0]
                counts[model] += [len(part), len(part) - len(good), good["boundary"].sum()]
                if "failed_refits" in good:
                    refits[model] += int(good["failed_refits"].sum())
                for label, truth in truths[model].items():
                    own, value = means[model, label], good[label].to_numpy()
                    new = {"value": value, "error": value - truth, "square": (value - truth) ** 2}
                    if f"{label}:lower" in good:
                        lower, upper = (
                            good[[f"{label}:lower", f"{label}:upper"]].dropna().to_numpy().T
                        )
                        new |= {
                            "covers": ((lower <= truth) & (truth <= upper)) + 0 * truth,
                            "length": upper - lower,
                            "asked": value,
                        }
                    for name, values in new.items():
                        own[name].add(values)
        found = []
        for model, labels in truths.items():
            total, failed, boundary = counts[model].tolist()
            for label, truth in labels.items():
                own = means[model, label]
                row = {"model": model, "parameter": label} | _figures(own, truth, has_intervals)
                row |= {"replications": total, "failed": failed, "boundary": boundary}
                if has_intervals:
                    row["no_interval"] = int(own["asked"].sums[0] - own["length"].sums[0])
                if model in refits:
                    row["failed_refits"] = refits[model]
                found.append(row)
    return found
