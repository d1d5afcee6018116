"""The contract: the fifteen members that every model has. `capabilities` has what it may add."""

from __future__ import annotations

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Chart, Parameter, Params
from jaxdeg.core.readings import Readings, padded, paths, require_one_signal, require_paths
from jaxdeg.core.surface import Surface
from jaxdeg.data.alerts import issue
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, DataWarning
from jaxdeg.data.wording import argument
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import in_float64, require_float64, to_numpy
from jaxdeg.numerics.sharing import shared

# The pure methods, and where `params` is among their arguments.
_PURE = {"log_likelihood": 1, "unit_log_likelihoods": 1, "simulate": 2, "e_step": 1, "m_step": 1}


def adapted(model: Model, *given: Any) -> Model:
    """The model that suits any readings among `given`: behind their gauge, say."""
    for each in given if hasattr(model, "suited_to") else ():
        if isinstance(each, Dataset | Readings):
            model = model.suited_to(each)  # type: ignore[attr-defined]
    return model


def _guarded(method: Any, position: int) -> Any:
    """Insist on float64, suit the model to the readings, and take parameters typed as lists or
    whole numbers.
    """

    @functools.wraps(method)
    def guarded(*args: Any, **kwargs: Any) -> Any:
        require_float64()
        if (model := adapted(*args, *kwargs.values())) is not args[0]:
            return getattr(model, method.__name__)(*args[1:], **kwargs)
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

    _holds_defaults = True  # a class that says so itself gives defaults, and provides nothing
    _withdrawn = frozenset()  # type: frozenset[str]  # defaults that a class has taken back
    _has_unit_terms = True  # False where `unit_log_likelihoods` is a parent's, and not the model's

    def __init_subclass__(cls) -> None:
        for name, position in _PURE.items():
            if name in vars(cls) and "_holds_defaults" not in vars(cls):
                setattr(cls, name, _guarded(vars(cls)[name], position))
        if inspect.isfunction(declare := vars(cls).get("parameters")):
            cls.parameters = shared(declare)  # type: ignore[method-assign]

    # ---- What it is

    @property
    def name(self) -> str:
        """A short name for tables."""
        return type(self).__name__

    def describe(self) -> str:
        """The model in a line of plain words."""
        return self.name

    def provides(self, method: str) -> bool:
        """Whether the model has its own version of a method, in place of the default or none."""
        owner = next((kind for kind in type(self).__mro__ if method in vars(kind)), Model)
        return "_holds_defaults" not in vars(owner) and method not in vars(owner).get(
            "_withdrawn", ()
        )

    def _lacks(self, what: str) -> DataError:
        return DataError(f"{self.name} has no {what}.")

    # ---- From a table to arrays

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
        arrays, notes = prepared(adapted(self, data), data)
        issue(*map(DataWarning, notes))
        return arrays

    def refill(self, arrays: Readings, value: Any = None, **scales: Any) -> Readings:
        """The same layout with other readings, times or usage. Differentiable."""
        value = arrays.value if value is None else value
        arrays = replace(arrays, value=value, scales={**arrays.scales, **scales})
        return replace(arrays, summary=adapted(self, arrays).summarize(arrays))

    def modelled(self, arrays: Readings) -> Any:
        """Which readings the likelihood is a density of; it conditions on the others."""
        return arrays.mask & (np.arange(arrays.mask.shape[-1]) > 0)

    # ---- The likelihood, and where to look for its maximum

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

    def starts(self, arrays: Readings) -> Params:
        """Starting values, stacked along a first axis. By default, every parameter at its scale."""
        chart = Chart(self.parameters(arrays))
        return jax.vmap(chart.params)(jnp.full((1, chart.size), 0.3))

    def surface(self, arrays: Readings) -> Surface:
        """The function that solvers climb."""
        return Surface(self, arrays)


@compiling.once(0, 1)
def call(model: Model, method: str, *args: Any) -> Any:
    """A pure method of `model`, compiled."""
    return getattr(model, method)(*args)


def require_uncensored(data: Dataset, name: str) -> None:
    if data.censored is not None:
        raise DataError(
            f"{name} cannot use censored readings, and the data has some "
            f"({data.places(np.flatnonzero(data.censored), 2)}). Use a path, inverse Gaussian or "
            f"gamma model, with {argument('noise', True)} if the readings go up and down."
        )
    if data.limits:
        raise DataError(
            f"{name} cannot use a gauge's limits; an inverse Gaussian or gamma model can."
        )


def require_unit_terms(model: Model, what: str) -> None:
    if not model._has_unit_terms:
        raise DataError(
            f"{what} needs the likelihood of each unit, and {type(model).__name__} overrides only "
            "that of all together. Override unit_log_likelihoods in place of log_likelihood."
        )


def require_dataset(data: object) -> None:
    if not isinstance(data, Dataset):
        raise DataError(f"Expected a Dataset, not a {type(data).__name__}: call jaxdeg.read first.")


@in_float64
def prepared(model: Model, data: Dataset, pad: bool = False) -> tuple[Readings, list[str]]:
    """`model.prepare`, with its notes returned in place of warnings, and perhaps more padding."""
    require_dataset(data)
    for name in vars(model).keys() - {field.name for field in fields(model)}:
        raise DataError(
            f"{model.name} keeps {name!r} outside its dataclass fields, where compiled code would "
            "miss a change to it. Declare the class with @dataclass(frozen=True)."
        )
    if not getattr(model, "takes_repeats", False) and (rows := np.flatnonzero(data.repeats())).size:
        raise DataError(
            f"{model.name} takes one reading at a time, and some are repeated "
            f"({data.places(rows, 2)}). Give it their means, as fit does, or use "
            f"{argument('noise', True)}."
        )
    arrays, notes = model.layout(data)
    if data.is_gauged and not arrays.is_gauged:
        require_uncensored(data, model.name)
        notes = [*notes, f"{model.name} cannot use a resolution, and takes the readings as exact."]
    arrays = padded(arrays, model.padded_axes) if pad else arrays
    widest = getattr(model, "with_spread", lambda: None)() or model  # one program serves both
    return replace(arrays, summary=to_numpy(call(widest, "summarize", arrays))), notes
