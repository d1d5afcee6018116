"""Columns with no role that explain how fast the units wear."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from jaxdeg.data import shape
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.tables import cells
from jaxdeg.data.tables.columns import crossed, holds_set_points
from jaxdeg.data.wording import argument

_FALSE_ALARMS = 0.005  # for a whole file
_LEAST_SHARE = 0.3
_STEADY = 0.8  # of the rows must hold their unit's usual label, which allows for slips
_MOST_UNITS, _MOST_LEVELS, _MOST_ROWS = 2000, 20, 50_000


def _rates(data: Dataset, signal: int) -> pd.DataFrame:
    """By unit: its rate, in logs if all have one sign, and its level of stress."""
    table = shape.rates(data, signal).iloc[:_MOST_UNITS]
    rate = table["rate"]
    return table.assign(rate=np.log(rate.abs())) if (rate > 0).all() or (rate < 0).all() else table


def _terms(column: pd.Series) -> np.ndarray:
    """A term for each level where levels repeat; otherwise the numbers, if it holds numbers."""
    if column.nunique() <= min(len(column) // 2, _MOST_LEVELS):
        return pd.get_dummies(column).to_numpy(float)
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if not np.isfinite(numbers).all():
        return np.zeros((len(column), 0))
    return ((numbers - numbers.mean()) / (numbers.std() or 1.0))[:, None]


def _explained(rates: pd.DataFrame, terms: np.ndarray) -> tuple[float, float]:
    """The share of the scatter within levels of stress that `terms` explain, and its p-value."""
    table = pd.DataFrame(np.column_stack([rates["rate"], terms]))
    within = (table - table.groupby(rates["level"].to_numpy()).transform("mean")).to_numpy()
    y, x = within[:, 0], within[:, 1:]
    slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-8)
    free = len(y) - rates["level"].nunique() - rank
    if not (rank and free > 0 and y @ y > 1e-18 * (rates["rate"] ** 2).sum()):
        return 0.0, 1.0
    left = max(((y - x @ slopes) ** 2).sum() / (y @ y), 1e-300)
    return 1 - left, fdtrc(rank, free, (1 / left - 1) * free / rank)


class Explains(NamedTuple):
    """A column, the share of the rates' scatter that it explains, and if it holds set points."""

    name: str
    share: float
    is_set: bool

    @property
    def alert(self) -> str:
        return (
            f"The column {self.name!r} was not used, yet it explains {self.share:.0%} of the "
            "differences between the units' rates. For a life at each of its values, give "
            f"{argument('stress', self.name)}."
        )


def explaining(data: Dataset, units: np.ndarray, columns: dict[str, pd.Series]) -> list[Explains]:
    """`units` labels the rows of `columns`."""
    said, each = [], [_rates(data, j) for j in range(len(data.signals) if columns else 0)]
    rows = np.flatnonzero(pd.Series(units).isin(data.units[:_MOST_UNITS]))
    rows = rows[:: -(-len(rows) // _MOST_ROWS)] if columns else rows
    owners = pd.factorize(units[rows])[0]
    for name, column in columns.items() if any(len(x) > 3 for x in each) else ():
        codes = pd.factorize(column.iloc[rows], use_na_sentinel=False)[0]
        if crossed(owners, codes).max() - owners.max() > len(rows) / 2:
            continue  # it changes at most readings
        table = pd.DataFrame({"unit": units[rows], "label": cells.labels(column.iloc[rows])})
        table = table[table["label"] != ""]
        counts = table.groupby(["unit", "label"], sort=False).size().sort_values(kind="stable")
        usual = counts.reset_index(name="rows").drop_duplicates("unit", keep="last")
        if usual["rows"].sum() <= _STEADY * len(table):
            continue
        labels = usual.set_index("unit")["label"].astype(object)
        own = labels.reindex(pd.Index(data.units, dtype=object), fill_value="")
        found = [_explained(x, _terms(own.iloc[x.index])) for x in each if len(x) > 3]
        share, chance = min(found, key=lambda pair: pair[1])
        if share > _LEAST_SHARE and chance * len(columns) * len(found) < _FALSE_ALARMS:
            is_steady = usual["rows"].sum() == len(rows)
            said.append(Explains(name, share, is_steady and holds_set_points(usual["label"])))
    return said
