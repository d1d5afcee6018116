"""A multivariate normal distribution, as users get it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxdeg.data.errors import DataError, suggest


@dataclass(frozen=True, eq=False)
class Normal:
    """A multivariate normal distribution, labelled by signal."""

    mean: pd.Series
    cov: pd.DataFrame

    @property
    def sd(self) -> pd.Series:
        return pd.Series(np.sqrt(np.maximum(np.diag(self.cov), 0.0)), self.mean.index)

    def given(self, values: Mapping[str, float]) -> Normal:
        """The law of the other signals, given these."""
        for name in values.keys() - set(self.mean.index):
            raise DataError(f"given names no signal {name!r}. {suggest(name, self.mean.index)}")
        known = list(values)
        rest = self.mean.index.drop(known)
        if not (self.sd[known] > 0).all():
            raise DataError(
                "A signal that is given has no spread at this time; choose a later one."
            )
        link = self.cov.loc[known, rest].to_numpy()
        gain = np.linalg.solve(self.cov.loc[known, known], link).T
        shift = gain @ (pd.Series(values) - self.mean[known]).to_numpy()
        return Normal(self.mean[rest] + shift, self.cov.loc[rest, rest] - gain @ link)
