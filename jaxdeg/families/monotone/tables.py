"""The tables and sentences of any monotone family."""

from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.families.monotone import life
from jaxdeg.families.monotone.origin import Origin


def remarks(data: Dataset, is_identified: bool) -> list[str]:
    notes = []
    if data.directions()[0] < 0:
        notes.append("The signal falls, so the model describes the amount lost.")
    if (data.time[data.begins_path()] > 0).any():
        notes.append("Where a unit has no reading at time 0, the fit starts from its first.")
    if not is_identified:
        notes.append(
            "Usage is proportional to time, so linear clocks cannot tell the two apart. Fit "
            "one scale, or add units with other usage rates."
        )
    return notes


def forecast(
    start: Origin, params: Params, data: Dataset, times: np.ndarray, level: float
) -> pd.DataFrame:
    table = {"time": times, "signal": data.signals[0]}
    tail, elapsed = start.direction * level / 2, start.elapsed(times)
    for name, p in {"median": 0.5, "lower": 0.5 - tail, "upper": 0.5 + tail}.items():
        rise = life.rise_quantile(start.passage, params, elapsed, p, np.ptp(data.value))
        table[name] = start.level + start.direction * np.asarray(rise)
    return pd.DataFrame(table)


def moments(start: Origin, params: Params, times: np.ndarray) -> pd.DataFrame:
    table = jax.device_get(life.moments(start.passage, params, start.elapsed(times)))
    if start.passage.starts is not None:
        table["sd"] = np.sqrt(table["sd"] ** 2 + start.passage.starts.variance(params))
    return pd.DataFrame(
        {"time": times, **table, "mean": start.level + start.direction * table["mean"]}
    )


def split(parts: Mapping[str, np.ndarray], data: Dataset, arrays: Readings) -> pd.DataFrame:
    columns = {f"from_{scale}": part[arrays.mask] for scale, part in parts.items()}
    return data.take(arrays.row[arrays.mask]).by_reading().assign(**columns)


def effects(columns: Mapping[str, np.ndarray], data: Dataset) -> pd.DataFrame:
    table = pd.DataFrame(columns).iloc[: len(data.units)]
    return table.set_axis(pd.Index(data.units, name="unit"))


def residuals(tails: tuple[np.ndarray, ...], data: Dataset, arrays: Readings) -> pd.DataFrame:
    below, above = (x[arrays.step_mask] for x in tails)
    score = np.where(below < above, ndtri_exp(below), -ndtri_exp(above))
    rows = arrays.row[:, 1:][arrays.step_mask]
    return data.take(rows).by_reading().assign(pit=np.exp(below), residual=score)
