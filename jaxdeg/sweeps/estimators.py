"""A user's own estimator: traced inside the batch, or called for each replicate on the host.

A NaN among its results is a failure, and so is a `status` other than 0.
"""

import functools
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError
from jaxdeg.solvers.status import Status


@dataclass(frozen=True)
class Replicate:
    """What an estimator is given.

    Attributes:
        arrays: The simulated readings, as `model` lays them out.
        key: A JAX key of this replicate's own.
        truth: The true parameters.
        model: The entry's model, which by default is the true one.
    """

    arrays: Readings
    key: Array
    truth: Params
    model: Model
    _table: Callable[[], Dataset] | None = field(default=None, repr=False)

    @functools.cached_property
    def data(self) -> Dataset:
        """The same readings as a table."""
        if self._table is None:
            raise DataError("replicate.data is for an entry with traced = false. Use arrays.")
        return self._table()


def _scalars(found: Any, xp: Any) -> dict[str, Any]:
    if not isinstance(found, Mapping) or not found or not all(isinstance(x, str) for x in found):
        raise DataError(f"An estimator must return a dict of scalars by name, not {found!r}.")
    scalars = {name: xp.asarray(x, float) for name, x in found.items()}
    for name in (name for name, x in scalars.items() if x.size != 1):
        raise DataError(
            f"An estimator returns scalars, and {name} has shape {scalars[name].shape}."
        )
    return {name: x.reshape(()) for name, x in scalars.items()}


def traced(function: Callable, replicate: Replicate) -> dict[str, Array]:
    """An exception here would be that of every replicate, so it stops the sweep."""
    try:
        found = _scalars(function(replicate), jnp)
    except DataError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise DataError(
            f"The estimator {getattr(function, '__name__', function)} could not be traced "
            f"({cause}). Write it with jax.numpy, or give its entry traced = false."
        ) from error
    is_lost = jnp.isnan(jnp.stack(list(found.values()))).any()
    status = found.get("status", 0)
    status = jnp.where(status == 0, is_lost * Status.NOT_FINITE, status)
    return OrderedDict(found | {"status": status})


def called(function: Callable, replicate: Replicate) -> dict[str, Any]:
    """One replicate's row. An exception is kept as text."""
    try:
        found = function(replicate)
    except Exception as error:
        return {"status": Status.NOT_FINITE, "exception": f"{type(error).__name__}: {error}"}
    row = {name: float(x) for name, x in _scalars(found, np).items()}
    is_lost = np.isnan(list(row.values())).any()
    return row | {"status": row.get("status") or is_lost * Status.NOT_FINITE}


def columns(found: Any, reserved: Any) -> dict[str, Any]:
    """From the results of `traced` or `called`, by name."""
    table = pd.DataFrame(found)
    for name in table.columns.intersection([*reserved, "boundary"]):
        raise DataError(
            f"A sweep's tables have a column {name!r}; let the estimator rename its own."
        )
    own = table.drop(columns=["status", "exception"], errors="ignore")
    status = np.nan_to_num(table["status"].to_numpy(float), nan=Status.NOT_FINITE).astype(np.int32)
    kept = {name: np.where(status == 0, x, np.nan) for name, x in own.items()}
    told = {"exception": table["exception"]} if "exception" in table else {}
    return {"status": status, "boundary": False, "loglik": np.nan} | kept | told
