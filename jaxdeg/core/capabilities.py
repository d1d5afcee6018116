"""What a model may add to the contract, in small named groups.

Each class holds the defaults of its group: something harmless, or an error that says what the model
lacks. The engine names the group that it needs, as in `capability(model, EM).e_step(...)`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import pandas as pd
from jax import Array

from jaxdeg.core.declaration import count_parameters
from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Chart, Params
from jaxdeg.core.readings import Readings
from jaxdeg.core.surface import Levels, Surface
from jaxdeg.data import limits
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.design import blank
from jaxdeg.data.errors import DataError, counted
from jaxdeg.data.wording import argument
from jaxdeg.numerics import newton

C = TypeVar("C", bound=Model)
F = TypeVar("F", bound=Callable)


class _Defaults:
    """A group's defaults, bound to a model that does not derive from it."""

    def __init__(self, model: Model, group: type[Model]) -> None:
        self._model, self._group = model, group

    def __getattr__(self, name: str) -> Any:
        if hasattr(self._model, name):
            return getattr(self._model, name)
        member = getattr(self._group, name)
        return member.__get__(self) if hasattr(member, "__get__") else member


def capability(model: Model, group: type[C]) -> C:
    """The model's members of one group, with the defaults for any that it lacks."""
    return cast(C, model if isinstance(model, group) else _Defaults(model, group))


class Simulation(Model):
    """Bootstraps, sweeps, the expected information and plans."""

    _holds_defaults = True

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        """New readings on the same design."""
        raise self._lacks("simulator")

    def simulate_statistics(self, key: Array, params: Params, arrays: Readings) -> Readings:
        """The same for a refit of this model, which may need no more than a new `summary`."""
        return capability(self, Simulation).simulate(key, params, arrays)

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

    def expected_across(
        self, params: Params, arrays: Readings, truth: Params, lived: Readings
    ) -> Array:
        """The same where the data comes about on the times of `lived`, as it does under stress."""
        raise self._lacks("formula for its expected information on other ages")


class EM(Model):
    """The method "em"."""

    _holds_defaults = True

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


class Life(Model):
    """Predictions. They take an `exposure` among their options where age is not time."""

    _holds_defaults = True

    follows_units = True  # False where measuring a unit destroys it

    def outlook(
        self,
        data: Dataset,
        threshold: PerSignal,
        unit: Hashable | None = None,
        readings: Dataset | None = None,
        **options: Any,
    ) -> Any:
        """The `life.passage.Outlook` of the population in `data`, or of what is left for a `unit`.

        The unit is looked up in `readings` if given, else in `data`.
        """
        raise self._lacks("survival function")

    def outlooks(
        self, data: Dataset, threshold: PerSignal, readings: Dataset, **options: Any
    ) -> Any:
        """A `life.fleet.Fleet` of the units in `readings` that have not failed, if there is a
        faster way to it than `outlook` for each."""
        return None

    @property
    def has_remaining_life(self) -> bool:
        return self.follows_units and (
            self.provides("outlook") or self.provides("remaining_survival")
        )

    def moments(self, params: Params, data: Dataset, times: Any, **options: Any) -> pd.DataFrame:
        """The population's mean and spread at some times."""
        raise self._lacks("formula for its moments")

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


class Effects(Model):
    """The random effects, given the data."""

    _holds_defaults = True

    def effects(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        """The random effects, given the data."""
        raise self._lacks("random effects")

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        """The random effects, drawn given the data."""
        raise self._lacks("random effects")

    def unit_index(self, data: Dataset, arrays: Readings) -> pd.Index:
        """Labels for the first axis of `arrays`."""
        return pd.Index(data.units, name="unit")


class Checks(Model):
    """Whether the data can support a fit, and whether the fit suits the data."""

    _holds_defaults = True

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

    def is_identified(self, arrays: Readings) -> Array:
        """False where the design itself cannot tell the parameters apart."""
        return jnp.array(True)

    def check_estimates(self, params: Params, data: Dataset, arrays: Readings) -> None:
        """Raise a `DataError` if the end of a search shows that the data cannot support a fit."""

    def remarks(self, params: Params, data: Dataset, arrays: Readings) -> list[str]:
        """What a reader should know about these estimates."""
        return []

    def residuals(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        """A table whose `pit` is uniform, and whose `residual` is standard normal, if it fits."""
        raise self._lacks("residuals")


class Nesting(Model):
    """How the model relates to others, for tests and comparisons."""

    _holds_defaults = True

    def restrictions(self, null: Model) -> list[str] | None:
        """How `null` is a special case, or None if it is not known to be one.

        Each entry is "interior", "boundary" (one variance is 0) or "other".
        """
        return None

    def with_spread(self) -> Model | None:
        """The model that is this one where its last parameter, a variance between units, is 0.

        Its other parameters are this one's in the same order, and its arrays are the same.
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


class Labels(Model):
    """Names in tables, for parameters that are vectors or matrices."""

    _holds_defaults = True

    def axis_labels(self, signals: Sequence[str], size: int) -> Sequence[str]:
        """Names for the entries along a parameter's axis of this length."""
        return signals if size == len(signals) else [str(i) for i in range(size)]

    def derived(self, params: Params, signals: Sequence[str]) -> Params:
        """Other scalars worth reporting, by label, as a pure function."""
        return {}


class Conjugacy(Model):
    """The Gibbs sampler."""

    _holds_defaults = True

    @property
    def is_conjugate(self) -> bool:
        """Whether `conjugate_update` holds for this variant."""
        return False

    def conjugate_update(self, key: Array, params: Params, arrays: Readings, prior: Any) -> Params:
        """A Gibbs step for the last two parameters, under a normal-inverse-gamma prior."""
        raise self._lacks("conjugate update")


class AdditiveScales(Model):
    """For wear that is a sum over time and usage."""

    _holds_defaults = True

    def split(self, params: Params, data: Dataset, arrays: Readings) -> pd.DataFrame:
        """How much of each path is due to each scale."""
        raise self._lacks("additive scales")


class JointNormal(Model):
    """For signals and rates that are jointly normal."""

    _holds_defaults = True

    def distribution(self, params: Params, data: Dataset, time: float, **options: Any) -> Any:
        """The joint distribution of the signals at one time."""
        raise self._lacks("joint normal distribution; the Wiener models do")

    def rates(self, params: Params, data: Dataset, unit: Hashable, **options: Any) -> Any:
        """The joint distribution of a unit's rates."""
        raise self._lacks("jointly normal rates; see effects()")


class Pace(Model):
    """Stress on the rate, and speed under stress. Stress on time needs nothing of a model."""

    _holds_defaults = True

    def faster(self, params: Params, factor: Array) -> Params:
        """`params` with a unit's mean rate multiplied by `factor`, and nothing else changed.

        `factor` is a number, or has one for each of several signals.
        """
        raise self._lacks("faster method, which says how a factor on its rate changes params")

    def paced_m_step(
        self, params: Params, moments: Any, arrays: Readings, factors: Array
    ) -> Params:
        """`m_step`, where the moments of unit i are those under `faster(params, factors[i])`."""
        raise self._lacks('EM algorithm under stress on the rate; use method="auto"')

    def starts_under(self, stressed: Any, arrays: Readings) -> Params:
        """For a model that finds its own starting values under stress, each θ among them."""
        raise self._lacks("starting values of its own under stress")

    def surface_under(self, stressed: Model, arrays: Readings, levels: Levels | None) -> Surface:
        """The surface of `stressed`, which is this model under stress."""
        return Surface(stressed, arrays)


def ignores_scales(summarize: F) -> F:
    """Marks a `summarize` that reads no time or usage, and so need not be run again on ages."""
    summarize.ignores_scales = True  # type: ignore[attr-defined]
    return summarize


class TruePath(Model):
    """For a process that a gauge may stand in front of."""

    _holds_defaults = True

    takes_repeats = False  # whether several readings at one time each have an error of their own

    def layout_all(self, data: Dataset) -> tuple[Readings, list[str]]:
        """As `layout`, but keeping the readings that a true path could not have had."""
        return self.layout(data)

    def behind_gauge(self, noise: bool = False, filter_nodes: int | None = None) -> Model:
        """The model that reads this one through a gauge; itself if there is none, or no need."""
        if noise or filter_nodes:
            raise self._lacks("form with noise; the Wiener, inverse Gaussian and gamma models do")
        return self

    def suited_to(self, readings: Dataset | Readings) -> Model:
        """This model, with all that it leaves to the data settled; itself if nothing is."""
        return self.behind_gauge() if readings.is_gauged else self

    def as_intervals(self, arrays: Readings) -> Any:
        """Which readings have a probability in the likelihood, and not a density."""
        return arrays.mask & False

    def true_paths(
        self, params: Params, data: Dataset, arrays: Readings, level: float
    ) -> pd.DataFrame:
        """The true level behind each reading, given all of its unit's."""
        raise self._lacks(
            f"gauge, so its readings are the true path. Fit it with {argument('noise', True)}"
        )


class Cost(Model):
    """For a likelihood that is a numerical integral."""

    _holds_defaults = True

    @property
    def is_costly(self) -> bool:
        """Whether to compile it with care, and take its curvature by differences."""
        return False

    def refined(self, arrays: Readings) -> Model | None:
        """The same model with a finer rule, if it has one."""
        return None

    def other_starts(self, params: Params) -> list[Params]:
        """Points about a maximum from which an ascent may reach a higher one. On the host."""
        return []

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


class Every(
    Simulation,
    EM,
    Life,
    Effects,
    Checks,
    Nesting,
    Labels,
    Conjugacy,
    AdditiveScales,
    JointNormal,
    Pace,
    TruePath,
    Cost,
):
    """All the groups at once, for a base class whose subclasses may fill in any of them."""
