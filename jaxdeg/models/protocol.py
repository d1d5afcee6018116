"""What the engine asks of a model. Nothing outside `models` knows more about one than this."""

from __future__ import annotations

import functools
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.data import limits
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.design import blank
from jaxdeg.data.errors import DataError, DataWarning, counted
from jaxdeg.models import survival
from jaxdeg.models.parameters import Chart, Parameter, Params
from jaxdeg.models.passage import Outlook
from jaxdeg.models.preparation import count_parameters, prepared
from jaxdeg.models.readings import Readings, paths, require_one_signal, require_paths
from jaxdeg.models.surface import Surface
from jaxdeg.numerics import newton
from jaxdeg.numerics.precision import require_float64

# The pure methods, and where `params` is among their arguments.
_PURE = {"log_likelihood": 1, "unit_log_likelihoods": 1, "simulate": 2, "e_step": 1, "m_step": 1}


def _guarded(method: Any, position: int) -> Any:
    """Insist on float64, and take parameters typed as lists or whole numbers."""

    @functools.wraps(method)
    def guarded(*args: Any, **kwargs: Any) -> Any:
        require_float64()
        if position < len(args):
            params = {name: jnp.asarray(value, float) for name, value in args[position].items()}
            args = (*args[:position], params, *args[position + 1 :])
        return method(*args, **kwargs)

    return guarded


@dataclass(frozen=True)
class Model(ABC):
    """A degradation model: frozen and hashable, so static under `jit`.

    Methods that take `arrays` alone are pure JAX. Those that take a `Dataset` run on the host.
    """

    scales = ("time",)  # type: tuple[str, ...]

    # The axes that the everyday layer may lengthen with masked entries; a model opts in.
    padded_axes = ()  # type: tuple[int, ...]

    follows_units = True  # False where measuring a unit destroys it

    def __init_subclass__(cls) -> None:
        for name, position in _PURE.items():
            if name in vars(cls):
                setattr(cls, name, _guarded(vars(cls)[name], position))

    # ---- What every model says

    @property
    def name(self) -> str:
        """A short name for tables."""
        return type(self).__name__

    def describe(self) -> str:
        """The model in a line of plain words."""
        return self.name

    @abstractmethod
    def parameters(self, arrays: Readings) -> Mapping[str, Parameter]:
        """Declare the parameters, in the order in which to show them."""

    def log_likelihood(self, params: Params, arrays: Readings) -> Array:
        """The log-likelihood of the whole data set. Write this, or `unit_log_likelihoods`."""
        return self.unit_log_likelihoods(params, arrays).sum()

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        """The log-likelihood of each independent unit."""
        if not self.provides("log_likelihood"):
            raise self._lacks("log_likelihood method")

        def one(unit: Readings) -> Array:
            return self.log_likelihood(params, self.refill(jax.tree.map(lambda x: x[None], unit)))

        scales = {
            name: jnp.broadcast_to(x, arrays.value.shape) for name, x in arrays.scales.items()
        }
        return jax.vmap(one)(replace(arrays, scales=scales, summary=None))

    def expected_log_likelihood(self, params: Params, truth: Params, arrays: Readings) -> Array:
        """The mean of `log_likelihood(params)` over data from `truth`, less any constant.

        Its Hessian gives the exact expected information. It must not depend on `arrays.value`.
        """
        raise self._lacks("formula for its expected information")

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        """New readings on the same design."""
        raise self._lacks("simulator")

    def outlook(
        self,
        data: Dataset,
        threshold: PerSignal,
        unit: Hashable | None = None,
        readings: Dataset | None = None,
        **options: Any,
    ) -> Outlook:
        """The life of the population in `data`, or what is left of it for a `unit`.

        The unit is looked up in `readings` if given, else in `data`.
        """
        if not self.provides("survival"):
            raise self._lacks("survival function")
        if unit is not None and not self.provides("remaining_survival"):
            raise self._lacks("remaining_survival function")
        return survival.outlook(self, data, threshold, unit, readings, **options)

    @property
    def has_remaining_life(self) -> bool:
        return self.follows_units and (
            self.provides("outlook") or self.provides("remaining_survival")
        )

    def survival(self, params: Params, time: Array, threshold: Array) -> Array:
        """The probability of not reaching `threshold` by each `time`: the easy way to `outlook`."""
        raise self._lacks("survival function")

    def remaining_survival(
        self, params: Params, time: Array, threshold: Array, unit: Readings
    ) -> Array:
        """The same for one `unit`, with `time` counted from its last reading."""
        raise self._lacks("remaining_survival function")

    # ---- From a table to arrays

    def design(self, params: Mapping[str, Any], units: int, times: Any, **options: Any) -> Dataset:
        """A data set with this design and placeholder readings; see `jaxdeg.simulate`."""
        return blank(units, times, **options)

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        """The readings that the model uses, and a note for each thing done to them."""
        require_one_signal(data, self.name)
        require_paths(data, self.name)
        return paths(data, np.arange(len(data)), self.scales, self.name, share=False), []

    def summarize(self, arrays: Readings) -> Any:
        """Sufficient statistics, which are kept as `arrays.summary`."""
        return None

    def prepare(self, data: Dataset) -> Readings:
        """The only host step: a padded, masked pytree of NumPy arrays."""
        arrays, notes = prepared(self, data)
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=2)
        return arrays

    def refill(self, arrays: Readings, value: Any = None, **scales: Any) -> Readings:
        """The same layout with other readings, times or usage. Differentiable."""
        value = arrays.value if value is None else value
        arrays = replace(arrays, value=value, scales={**arrays.scales, **scales})
        return replace(arrays, summary=self.summarize(arrays))

    def modelled(self, arrays: Readings) -> Any:
        """Which readings the likelihood is a density of; it conditions on the others."""
        return arrays.mask & (np.arange(arrays.mask.shape[-1]) > 0)

    def check(self, data: Dataset, arrays: Readings) -> None:
        """Raise a `DataError` if these readings cannot support a fit."""
        have, unknowns = int(self.modelled(arrays).sum()), count_parameters(self, arrays)
        limits.require_at_most(
            unknowns, limits.PARAMETERS, "parameters", self.name, "Use a smaller model"
        )
        if have <= unknowns:
            raise DataError(
                f"Too few readings: {self.name} has {counted(unknowns, 'parameter')}, and the data "
                f"gives it {counted(have, 'observation')}. A first reading only sets a unit's "
                "starting level, unless start= gives the level at time 0. Add readings, or choose "
                "a smaller model or a linear clock."
            )

    # ---- Help for the solvers

    def starts(self, arrays: Readings) -> Params:
        """Starting values, stacked along a first axis. By default, every parameter at its scale."""
        chart = Chart(self.parameters(arrays))
        return jax.vmap(chart.params)(jnp.full((1, chart.size), 0.3))

    def surface(self, arrays: Readings) -> Surface:
        """The function that solvers climb."""
        return Surface(self, arrays)

    def is_identified(self, arrays: Readings) -> Array:
        """False where the design itself cannot tell the parameters apart."""
        return jnp.array(True)

    def e_step(self, params: Params, arrays: Readings) -> Any:
        """The conditional moments of the missing data."""
        raise self._lacks('EM algorithm; use method="auto"')

    def m_step(self, params: Params, moments: Any, arrays: Readings) -> Params:
        """Parameters with an expected complete log-likelihood no lower than that of `params`."""
        raise self._lacks('EM algorithm; use method="auto"')

    def improve(
        self,
        names: Sequence[str],
        objective: Callable[..., Array],
        params: Params,
        arrays: Readings,
        *args: Any,
    ) -> Params:
        """For M-steps: the parameters `names` that maximise `objective(those, arrays, *args)`.

        It is a safeguarded Newton ascent from `params`, differentiable in `arrays` and `args`.
        """
        declared = self.parameters(jax.lax.stop_gradient(arrays)).items()
        chart = Chart({name: parameter for name, parameter in declared if name in names})

        def value(theta: Array, *args: Any) -> Array:
            return objective(chart.params(theta), *args)

        return chart.params(
            newton.argmax(value, chart.coordinates(params), arrays, *args, max_steps=30)
        )

    # ---- Help for the samplers

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        """The random effects, drawn given the data."""
        raise self._lacks("random effects")

    @property
    def is_conjugate(self) -> bool:
        """Whether `conjugate_update` holds for this variant."""
        return False

    def conjugate_update(self, key: Array, params: Params, arrays: Readings, prior: Any) -> Params:
        """A Gibbs step for the last two parameters, under a normal-inverse-gamma prior."""
        raise self._lacks("conjugate update")

    # ---- How it relates to other models

    def restrictions(self, null: Model) -> list[str] | None:
        """How `null` is a special case, or None if it is not known to be one.

        Each entry is "interior", "boundary" (one variance is 0) or "other".
        """
        return None

    def shares_arrays(self, other: Model) -> bool:
        """Whether `other` prepares any data set exactly as this model does."""
        return self == other

    def first_readings(self, params: Params, arrays: Readings) -> tuple[float, int] | None:
        """The first readings' log-likelihood and parameter count, if they factor out exactly."""
        return None

    # ---- Tables and words for the everyday layer

    def unit_index(self, data: Dataset, arrays: Readings) -> pd.Index:
        """Labels for the first axis of `arrays`."""
        return pd.Index(data.units, name="unit")

    def axis_labels(self, signals: Sequence[str], size: int) -> Sequence[str]:
        """Names for the entries along a parameter's axis of this length."""
        return signals if size == len(signals) else [str(i) for i in range(size)]

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        """What a reader should know about these estimates."""
        return []

    def simulation_notes(self, params: Params) -> list[str]:
        """Ways in which simulated data will depart from the likelihood."""
        return []

    def effects(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        """The random effects, given the data."""
        raise self._lacks("random effects")

    def moments(self, params: Params, data: Dataset, times: Any, **options: Any) -> pd.DataFrame:
        """The population's mean and spread at some times."""
        raise self._lacks("formula for its moments")

    def derived(self, params: Params, signals: Sequence[str]) -> Params:
        """Other scalars worth reporting, by label, as a pure function."""
        return {}

    def forecast(
        self,
        params: Params,
        data: Dataset,
        unit: Hashable,
        times: Any,
        level: float,
        **options: Any,
    ) -> pd.DataFrame:
        """A unit's future readings: time, signal, median, lower and upper."""
        raise self._lacks("forecast for a unit")

    def distribution(self, params: Params, data: Dataset, time: float, **options: Any) -> Any:
        """The joint distribution of the signals at one time."""
        raise self._lacks("joint normal distribution; the Wiener models do")

    def rates(self, params: Params, data: Dataset, unit: Hashable, **options: Any) -> Any:
        """The joint distribution of a unit's rates."""
        raise self._lacks("jointly normal rates; see effects()")

    def residuals(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        """A table whose `pit` is uniform, and whose `residual` is standard normal, if it fits."""
        raise self._lacks("residuals")

    def split(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        """How much of each path is due to each scale."""
        raise self._lacks("additive scales")

    def provides(self, method: str) -> bool:
        """Whether the model has its own version of an optional method."""
        return getattr(type(self), method) is not getattr(Model, method)

    def _lacks(self, what: str) -> DataError:
        return DataError(f"{self.name} has no {what}.")
