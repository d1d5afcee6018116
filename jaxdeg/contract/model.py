"""`jaxdeg.Model`: all that the engine may ask of a model, each with its default."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, final

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxdeg.contract import subclassing, tables
from jaxdeg.contract.preparing import adapted, prepared
from jaxdeg.contract.states import lives_of, one_unit
from jaxdeg.core.declaration import count_parameters
from jaxdeg.core.objective import Levels, Objective
from jaxdeg.core.parameters import Parameter, Params, Transform
from jaxdeg.core.readings import Readings, paths, require_one_signal, require_paths
from jaxdeg.data import limits
from jaxdeg.data.alerts import issue
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.design import blank
from jaxdeg.data.errors import DataError, DataWarning, counted
from jaxdeg.data.wording import argument
from jaxdeg.life.passage import Outlook
from jaxdeg.life.state import State
from jaxdeg.life.survival import SurvivalState
from jaxdeg.life.threshold import Moments, Threshold, WearSurvival
from jaxdeg.numerics import compiling, newton
from jaxdeg.numerics.sharing import shared

# The methods whose absence changes what the engine does.
Feature = Literal[
    "log_likelihood",
    "unit_log_likelihoods",
    "simulate",
    "expected_log_likelihood",
    "expected_across",
    "e_step",
    "m_step",
    "rate_scaled_m_step",
    "conjugate_update",
    "survival",
    "remaining_survival",
    "unit_state",
    "reading_scores",
    "residuals",
    "true_levels",
    "scale_parts",
    "derived",
    "first_log_likelihoods",
    "check_estimates",
    "faster",
    "starts_under",
    "wear_survival",
    "with_outcomes",
]
Tabulator = Callable[["Model", Params, Dataset, Readings], pd.DataFrame]


@dataclass(frozen=True)
class Model(compiling.Static, ABC):
    """A degradation model: frozen and hashable, so static under `jit`.

    Write `parameters` and `log_likelihood`. Everything else has a default, which is harmless or an
    error that says what the model lacks. Methods that take `arrays` alone are pure JAX, unless they
    return NumPy. Those that take a `Dataset` run on the host.
    """

    # These are no dataclass fields, so their types are in comments.
    scales = ("time",)  # type: tuple[str, ...]
    conditions = ()  # type: tuple[str, ...]  # the columns of stress that it reads itself
    padded_axes = ()  # type: tuple[int, ...]  # which the everyday layer may lengthen
    _outdated = frozenset()  # type: frozenset[str]

    def __init_subclass__(cls) -> None:
        for name, position in subclassing.PURE.items():
            if name in vars(cls):
                setattr(cls, name, subclassing.guarded(vars(cls)[name], position, adapted))
        if inspect.isfunction(declare := vars(cls).get("parameters")):
            cls.parameters = shared(declare)  # type: ignore[method-assign]
        cls._outdated = subclassing.outdated(cls, Model)
        for name in cls._outdated - {"unit_log_likelihoods"}:  # which `super()` may still need
            setattr(cls, name, inspect.getattr_static(Model, name))

    # ---- What it is

    @property
    def name(self) -> str:
        """A short name for tables."""
        return type(self).__name__

    def describe(self) -> str:
        """The model in a line of plain words."""
        return self.name

    def provides(self, method: Feature) -> bool:
        """Whether the model has its own version of a method, in place of the default."""
        found = subclassing.owner(type(self), method)
        return vars(found)[method] is not vars(Model)[method]

    def _lacks(self, what: str) -> DataError:
        return DataError(f"{self.name} has no {what}.")

    @property
    def follows_units(self) -> bool:
        """False where measuring a unit destroys it."""
        return True

    @property
    def takes_repeats(self) -> bool:
        """Whether several readings at one time each have an error of their own."""
        return False

    @property
    def has_unit_terms(self) -> bool:
        """False where `unit_log_likelihoods` is a parent's, and not the model's."""
        return "unit_log_likelihoods" not in self._outdated

    @property
    def has_smooth_paths(self) -> bool:
        """Whether a unit's true level follows a curve, given its random effects."""
        return False

    @property
    def needs_positive_levels(self) -> bool:
        """As it does where it works with their logs."""
        return False

    # ---- Meeting the data

    def with_knots(self, data: Dataset) -> Model:
        """With the number of a spline's knots taken from the data, where none was given."""
        return self

    def behind_gauge(self, noise: bool = False, filter_nodes: int | None = None) -> Model:
        """The model that reads this one through a gauge; itself if there is none, or no need."""
        if (noise or filter_nodes) and "behind_gauge" in self._outdated:
            raise self._lacks("form with noise, since its likelihood is its own")
        if noise or filter_nodes:
            raise self._lacks("form with noise; the Wiener, inverse Gaussian and gamma models do")
        return self

    def suited_to(self, readings: Dataset | Readings) -> Model:
        """This model, with all that its arrays can tell settled; itself if nothing is."""
        return self.behind_gauge() if readings.is_gauged else self

    def settled_by(self, data: Dataset) -> Model:
        """A model whose parameters keep the meaning that they have in `data`, on any other data."""
        return self.suited_to(data)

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

    def as_intervals(self, arrays: Readings) -> Any:
        """Which readings have a probability in the likelihood, and not a density."""
        return arrays.mask & False

    def check(self, data: Dataset, arrays: Readings) -> None:
        """Raise a `DataError` if these readings cannot support a fit."""
        have, unknowns = int(self.modelled(arrays).sum()), count_parameters(self, arrays)
        limits.require_at_most(
            unknowns, limits.PARAMETERS, "parameters", self.name, "Use a smaller model"
        )
        if have <= unknowns:
            raise DataError(
                f"Too few readings: {self.name} has {counted(unknowns, 'parameter')}, and the "
                f"data gives it {counted(have, 'observation')}. A first reading only sets a "
                f"unit's starting level, unless {argument('start')} gives the level at time 0. "
                "Add readings, or choose a smaller model or a linear clock."
            )

    # ---- The likelihood, and the search for its maximum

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
        transform = Transform(self.parameters(arrays))
        return jax.vmap(transform.params)(jnp.full((1, transform.size), 0.3))

    def other_starts(self, params: Params) -> list[Params]:
        """Points about a maximum from which an ascent may reach a higher one. On the host."""
        return []

    def objective_on(self, arrays: Readings) -> Objective:
        """The function that solvers maximise."""
        return Objective(self, arrays)

    def is_identified(self, arrays: Readings) -> Array:
        """False where the design itself cannot tell the parameters apart."""
        return jnp.array(True)

    def check_estimates(self, params: Params, data: Dataset, arrays: Readings) -> None:
        """Raise a `DataError` if the end of a search shows that the data cannot support a fit."""

    # ---- A likelihood that is a numerical integral, and so `is_costly`

    @property
    def holds_nodes(self) -> bool:
        """Whether its nodes have no slope, so that autodiff is exact and cheap."""
        return False

    def refined(self, arrays: Readings) -> Model | None:
        """The same model with a finer rule, if it has one."""
        return None

    def with_usual_rule(self) -> Model:
        """The same model before any refining, for the work that no rule changes."""
        return self

    @property
    def rule(self) -> str:
        """The option that gives its present rule."""
        return ""

    @property
    def may_refine(self) -> bool:
        """False where the user chose the rule."""
        return False

    # ---- EM and the Gibbs sampler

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
        transform = Transform({name: parameter for name, parameter in declared if name in names})

        def value(theta: Array, *args: Any) -> Array:
            return objective(transform.params(theta), *args)

        return transform.params(
            newton.argmax(value, transform.coordinates(params), arrays, *args, max_steps=30)
        )

    @property
    def is_conjugate(self) -> bool:
        """Whether `conjugate_update` holds for this variant."""
        return False

    def conjugate_update(self, key: Array, params: Params, arrays: Readings, prior: Any) -> Params:
        """A Gibbs step for the last two parameters, under a normal-inverse-gamma prior."""
        raise self._lacks("conjugate update")

    # ---- Simulation: for bootstraps, sweeps, the expected information and plans

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        """New readings on the same design."""
        raise self._lacks("simulator")

    def simulate_statistics(self, key: Array, params: Params, arrays: Readings) -> Readings:
        """The same for a refit of this model, which may need no more than a new `summary`."""
        return self.simulate(key, params, arrays)

    def refit_start(self, truth: Params) -> Params | None:
        """Where the fit of a resample begins, if not at the usual starts."""
        return None

    def design(self, params: Mapping[str, Any], units: int, times: Any, **options: Any) -> Dataset:
        """A data set with this design and placeholder readings; see `jaxdeg.simulate`."""
        return blank(units, times, **options)

    def simulation_notes(self, params: Params) -> list[str]:
        """Ways in which simulated data will depart from the likelihood."""
        return []

    def expected_log_likelihood(self, params: Params, truth: Params, arrays: Readings) -> Array:
        """The mean of `log_likelihood(params)` over data from `truth`, less any constant.

        Its Hessian gives the exact expected information. It must not depend on `arrays.value`.
        """
        raise self._lacks("formula for its expected information")

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        """The random effects, drawn given the data."""
        raise self._lacks("random effects")

    # ---- Prediction. Write `survival`, or else `unit_state`

    def survival(self, params: Params, time: Array, threshold: Array) -> Array:
        """The probability of not reaching `threshold` by each `time`.

        Add an argument `start` to be given the level at time 0. Without it, that must be 0.
        """
        raise self._lacks("survival function")

    def remaining_survival(
        self, params: Params, time: Array, threshold: Array, unit: Readings
    ) -> Array:
        """The same for one `unit`, with `time` counted from its last reading."""
        raise self._lacks("remaining_survival function")

    def unit_state(self, data: Dataset, readings: Dataset | None, **options: Any) -> State:
        """What is known of the units in `readings`, or of a new one, under a fit to `data`.

        The options say how they will be used. One is `exposure`, where age is not time.
        """
        return SurvivalState(self.name, data, readings, self, **options)

    @property
    def has_remaining_life(self) -> bool:
        return self.follows_units and (
            self.provides("unit_state") or self.provides("remaining_survival")
        )

    @property
    def has_forecasts(self) -> bool:
        return self.provides("unit_state")

    @final
    def outlook(
        self,
        data: Dataset,
        threshold: PerSignal,
        unit: Hashable | None = None,
        readings: Dataset | None = None,
        **options: Any,
    ) -> Outlook:
        """The life of the population in `data`, or what is left for a `unit`.

        The unit is looked up in `readings` if given, else in `data`.
        """
        return lives_of(
            self, data, threshold, one_unit(self, data, unit, readings), options
        ).first()

    # ---- What each reading and unit shows, as NumPy that is shaped like them

    def reading_scores(self, params: Params, arrays: Readings) -> np.ndarray:
        """Each reading given its unit's earlier ones, as a score that is standard normal."""
        raise self._lacks("residuals")

    def true_levels(self, params: Params, arrays: Readings, level: float) -> tables.Columns:
        """The `mean`, `sd`, `lower` and `upper` of each true level, given all of its unit's."""
        raise self._lacks(
            f"gauge, so its readings are the true path. Fit it with {argument('noise', True)}"
        )

    def scale_parts(self, params: Params, arrays: Readings) -> tables.Columns:
        """By scale: how much of each path's change is due to it."""
        raise self._lacks("additive scales")

    def unit_effects(self, params: Params, arrays: Readings) -> tables.Columns:
        """The random effects given the data, and their standard deviations."""
        raise self._lacks("random effects")

    # ---- Tables and words

    def table_of(
        self, make: Tabulator, params: Params, data: Dataset, arrays: Readings
    ) -> pd.DataFrame:
        """A table of the process. A wrapper hands `make` its base, and what that sees."""
        return make(self, params, data, arrays)

    def residuals(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        """A table whose `pit` is uniform, and whose `residual` is standard normal, if it fits."""
        columns = tables.residuals(self.reading_scores(params, arrays))
        return tables.by_reading(data, arrays, self.modelled(arrays), columns)

    def effects(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        columns = self.unit_effects(params, arrays)
        return tables.by_unit(self.unit_index(data, arrays), data.signals, columns)

    def unit_index(self, data: Dataset, arrays: Readings) -> pd.Index:
        """Labels for the first axis of `arrays`."""
        return pd.Index(data.units, name="unit")

    def axis_labels(self, signals: Sequence[str], size: int) -> Sequence[str]:
        """Names for the entries along a parameter's axis of this length."""
        return signals if size == len(signals) else [str(i) for i in range(size)]

    def derived(self, params: Params, signals: Sequence[str]) -> Params:
        """Other scalars worth reporting, by label, as a pure function."""
        return {}

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        """What a reader should know about these estimates."""
        return []

    # ---- Beside other models, for tests and comparisons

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

    def first_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        """By unit, that of its first reading alone, where it does not factor out."""
        raise self._lacks("likelihood of its first readings")

    # ---- Under stress. Stress on time needs none of these

    def faster(self, params: Params, factor: Array) -> Params:
        """`params` with a unit's mean rate multiplied by `factor`, and nothing else changed.

        `factor` is a number, or has one for each of several signals.
        """
        raise self._lacks("faster method, which says how a factor on its rate changes params")

    def rate_scaled_m_step(
        self, params: Params, moments: Any, arrays: Readings, factors: Array
    ) -> Params:
        """`m_step`, where the moments of unit i are those under `faster(params, factors[i])`."""
        raise self._lacks('EM algorithm under stress on the rate; use method="auto"')

    def expected_across(
        self, params: Params, arrays: Readings, truth: Params, lived: Readings
    ) -> Array:
        """`expected_log_likelihood`, where the data comes about on the times of `lived`."""
        raise self._lacks("formula for its expected information on other ages")

    def starts_under(self, stressed: Any, arrays: Readings) -> Params:
        """For a model that finds its own starting values under stress, each θ among them."""
        raise self._lacks("starting values of its own under stress")

    def objective_under(
        self, stressed: Model, arrays: Readings, levels: Levels | None
    ) -> Objective:
        """The objective of `stressed`, which is this model under stress."""
        return Objective(stressed, arrays)

    # ---- With failures

    def wear_survival(
        self, params: Params, arrays: Readings, at: Moments, threshold: Threshold | None
    ) -> WearSurvival:
        """The readings' likelihood, and the chance of having stayed short of a random threshold."""
        raise self._lacks("law of the furthest that a path has gone")

    def draw_wear(self, key: Array, params: Params, arrays: Readings, way: Array) -> tuple:
        """Readings, the way that they go, the furthest true level by each, and any curve."""
        raise self._lacks("law of the furthest that a path has gone")

    def outcomes_of(self, drawn: Readings) -> Any:
        """How each simulated unit's record ended."""
        raise self._lacks("failures")

    def with_outcomes(self, arrays: Readings, value: Array, outcomes: Any) -> Readings:
        """The same design with other readings, cut off where these outcomes end them."""
        raise self._lacks("failures")


def require_unit_terms(model: Model, what: str) -> None:
    if not model.has_unit_terms:
        raise DataError(
            f"{what} needs the likelihood of each unit, and {type(model).__name__} overrides only "
            "that of all together. Override unit_log_likelihoods in place of log_likelihood."
        )
