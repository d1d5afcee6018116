"""The table of true paths."""

import numpy as np
import pandas as pd

from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset


def true_paths(data: Dataset, arrays: Readings, columns: np.ndarray) -> pd.DataFrame:
    """From the mean, sd, lower and upper limit of each entry's true level, along a first axis."""
    found = dict(zip(("mean", "sd", "lower", "upper"), columns[:, arrays.mask], strict=True))
    return data.take(arrays.row[arrays.mask]).by_reading().assign(**found)
