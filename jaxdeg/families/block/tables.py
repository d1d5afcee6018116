"""The blocked family's tables, with a row per cell."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtr, chdtrc, ndtri

from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.families.block.likelihood import Effects


def _by_cell(data: Dataset, arrays: Readings, per_specimen: bool, **columns: Any) -> pd.DataFrame:
    live = arrays.mask.any((2, 3, 4))
    rows = np.where(arrays.mask, arrays.row, -1).max((2, 3, 4))[live]
    keys = (["block"] if data.blocks else []) + (["unit"] if per_specimen else []) + ["time"]
    columns = {name: np.broadcast_to(x, live.shape)[live] for name, x in columns.items()}
    return data.take(rows).by_reading()[keys].assign(**columns)


def unit_index(data: Dataset, arrays: Readings, per_specimen: bool) -> pd.Index:
    if not per_specimen:
        return pd.Index(data.blocks or ["all"], name="block")
    return pd.MultiIndex.from_frame(_by_cell(data, arrays, per_specimen))


def effects(found: Effects, data: Dataset, arrays: Readings, per_specimen: bool) -> pd.DataFrame:
    columns = {
        "rig": found.rig_mean[:, None],
        "rig_sd": np.sqrt(found.rig_variance[:, None]),
        "gauge": found.gauge_mean,
        "gauge_sd": np.sqrt(found.gauge_variance),
    }
    table = _by_cell(data, arrays, per_specimen, **columns)
    return table.set_index(list(table.columns.drop(list(columns))))


def residuals(
    distance: np.ndarray, data: Dataset, arrays: Readings, per_specimen: bool
) -> pd.DataFrame:
    table = _by_cell(data, arrays, per_specimen, distance=distance, df=arrays.mask.sum((2, 3, 4)))
    below, above = (tail(table["df"], table["distance"]) for tail in (chdtr, chdtrc))
    return table.assign(pit=below, residual=np.where(below < above, ndtri(below), -ndtri(above)))
