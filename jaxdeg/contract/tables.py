"""The tables of a fit, from what its model says of each reading and each unit."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri_exp

from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.life.state import Columns


def by_reading(data: Dataset, arrays: Readings, used: np.ndarray, columns: Columns) -> pd.DataFrame:
    """A row for each reading that is `used`. The columns are shaped like the readings."""
    found = {name: np.asarray(x)[used] for name, x in columns.items()}
    return data.take(arrays.row[used]).by_reading().assign(**found)


def residuals(scores: np.ndarray) -> Columns:
    return {"pit": ndtr(scores), "residual": scores}


def scores_of_steps(log_below: np.ndarray, log_above: np.ndarray) -> np.ndarray:
    """Normal scores by reading, each from the smaller tail of the step up to it."""
    scores = np.where(log_below < log_above, ndtri_exp(log_below), -ndtri_exp(log_above))
    return np.insert(scores, 0, 0.0, -1)


def by_unit(index: pd.Index, signals: tuple[str, ...], columns: Columns) -> pd.DataFrame:
    """A row for each unit, and for each signal if the columns have an axis for those."""
    found = {name: np.asarray(x)[: len(index)] for name, x in columns.items()}
    if next(iter(found.values())).ndim > 1:
        index = pd.MultiIndex.from_product([index, signals], names=[index.name, "signal"])
    return pd.DataFrame({name: x.ravel() for name, x in found.items()}, index)
