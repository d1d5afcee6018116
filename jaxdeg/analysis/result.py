"""What a fit and a posterior have in common."""

import functools
import html
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdeg.analysis import saving
from jaxdeg.analysis.extrapolation import UNWARPED, Doubt, Warp, median_of
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import require_dataset
from jaxdeg.contract.states import lives_of, one_unit, state_of
from jaxdeg.core.declaration import count_parameters
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.alignment import CONVERTED, aligned
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.endings import OWN
from jaxdeg.data.errors import AlreadyPassed, DataError
from jaxdeg.data.quality import mending, treatment
from jaxdeg.data.wording import argument
from jaxdeg.families import presets
from jaxdeg.inference import quantities
from jaxdeg.life.host import OnHost
from jaxdeg.life.lifetime import warn_of_strays
from jaxdeg.life.passage import Outlook
from jaxdeg.life.state import Lives, State
from jaxdeg.numerics.precision import in_float64
from jaxdeg.solvers.status import Status
from jaxdeg.stress import figures
from jaxdeg.stress.rate_scaled import RateScaled

INTERVAL_OPTIONS = (
    "level",
    "method",
    "information",
    "replications",
    "seed",
    "bootstrap",
    "side",
    "cores",
    "extrapolate",
)
_OF_DOUBT = ("extrapolate", "method")
_ROUNDS = 6  # of the search for a widened limit of stress; each leaves a quarter of the error


@functools.lru_cache(maxsize=2)  # a fleet asks once for each unit
def _as_fitted(model: Model, readings: Dataset, fitted: Dataset) -> Dataset:
    readings = treatment.without_mistakes(readings)
    if fitted.index is not None and readings.index is None and readings.signals != ("value",):
        readings = fitted.index.apply(readings)
    return presets.as_taken(model, aligned(readings, fitted))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A model that has met data.

    Attributes:
        model: The model object.
        data: The data set.
        arrays: The same, as `model.prepare` lays it out, padded to a standard size.
        params: The parameters, in the data's own units.
        notes: What was assumed, skipped or found on the way.
    """

    model: Model
    data: Dataset
    arrays: Readings
    params: Params
    notes: tuple[str, ...]

    def summary(self) -> str:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, data included, that `jaxdeg.load` reads."""
        saving.save(vars(self), path)

    def _threshold(self, given: Any) -> Any:
        """A model with failures needs none."""
        return OWN if given is None and presets.failure_of(self.model) else given

    def _needed(self, given: Any) -> Any:
        if (threshold := self._threshold(given)) is None:
            raise DataError(
                "Life needs a threshold: the level that means failure. To learn it from units "
                f"that failed, read the data with {argument('failed')} and fit with "
                f"{argument('failure', 'wear')}."
            )
        return threshold

    def _typical(self) -> Params:
        return self.params

    def _draws(self, count: int) -> list[Params]:
        """The estimates alone; or this many draws of a posterior."""
        return [self.params]

    def _for_units(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """With stress on the rate, a unit cannot move to other conditions, and stays at its own."""
        is_fixed = isinstance(self.model, RateScaled)
        return {name: x for name, x in options.items() if name != "at" or not is_fixed}

    def _intervals(self, of: Any, **how: Any) -> pd.DataFrame:
        raise NotImplementedError

    def _doubt(
        self,
        threshold: Any,
        options: Mapping[str, Any],
        extrapolate: bool | None = None,
        method: str | None = None,
    ) -> Doubt | None:
        """That of going beyond the test, which only a fit can carry."""
        if extrapolate:
            raise DataError("extrapolate is for a fit by maximum likelihood; leave it out.")
        return None

    @in_float64
    def acceleration(
        self, stress: Mapping[str, Any], *, at: Mapping[str, Any] | None = None, **how: Any
    ) -> pd.DataFrame:
        """How many times faster a unit wears under `stress` than `at`, with an interval.

        `at` is by default the reference, and a stress left out of `stress` is as there. `how` takes
        `level`, and for a fit `method` and the other options of `confint`.
        """
        return self._intervals(figures.acceleration(self.model, self.data, stress, at), **how)

    @in_float64
    def stress_for(
        self,
        life: float,
        threshold: PerSignal | None = None,
        *,
        of: str = "median",
        vary: str | None = None,
        at: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The constant stress that gives this life, with an interval.

        Args:
            life: The life wanted.
            threshold: The failure threshold.
            of: Which figure of life that is: "median", "mean", or a quantile such as "B10".
            vary: The stress to solve for; by default the one that `at` leaves out.
            at: The other stresses.
            **options: As for `acceleration` and for `lifetime`.
        """
        how = {name: options.pop(name) for name in INTERVAL_OPTIONS if name in options}
        threshold = self._needed(threshold)

        def solved(own: float) -> tuple[quantities.Targets, float]:
            found = figures.stress_for(self.model, self.data, own, threshold, of, vary, at, options)
            [(_, quantity)] = found.groups
            if np.isnan(value := quantities.evaluate_at(quantity, self._typical())).any():
                raise DataError(
                    f"No {found.labels[0]} gives a {of} life of {own:g} under this fit. Ask for a "
                    "life nearer to those at the tested levels."
                )
            return found, quantities.shown(value, quantity.ranges).item()

        targets, estimate = solved(life)

        def warps(stress: float) -> list[Warp]:
            there = options | {"at": {**(at or {}), targets.labels[0]: stress}}
            if not (doubt := self._doubt(threshold, there, *map(how.get, _OF_DOUBT))):
                return [UNWARPED] * 2
            passage = self._remaining(threshold, None, None, **there).passage
            return doubt.warps(median_of(passage, self.params))

        if all(warp(life) == life for warp in warps(estimate)):
            return self._intervals(targets, **how)

        def moved(side: int) -> pd.DataFrame:
            """For the stress at which the life, once warped, is the one wanted."""
            own, found, stress = life, targets, estimate
            for _ in range(_ROUNDS):
                found, stress = solved(own := own * life / float(warps(stress)[side](own)))
            return self._intervals(found, **how).drop(columns="se", errors="ignore")

        low, high = sorted(map(moved, (0, 1)), key=lambda table: table["estimate"].item())
        return low.assign(estimate=estimate, upper=high["upper"])

    @property
    def _starts_at_first_readings(self) -> bool:
        """Whether the model takes those as given, and says nothing of earlier times."""
        first = self.data.begins_path()[self.arrays.row] & self.arrays.mask
        return not self.model.modelled(self.arrays)[first].any()

    def _require_options(self, options: Mapping[str, Any]) -> None:
        if "at" in options and not self.model.conditions:
            figures.require_stress(self.model, "at")

    def _state(self, unit: Any, readings: Dataset | None, options: Mapping[str, Any]) -> State:
        """Of one unit, which is looked up in `readings` if given; or of a new one."""
        self._require_options(options)
        own = one_unit(self.model, self.data, unit, readings)
        return state_of(self.model, self.data, own, options)

    def _lives(self, threshold: Any, readings: Dataset | None, options: Mapping[str, Any]) -> Lives:
        self._require_options(options)
        return lives_of(self.model, self.data, self._needed(threshold), readings, options)

    def _new(self, data: Dataset | None) -> Any:
        """Other readings, in the fitted ones' units of measure and as the model takes them."""
        if data is None or data is self.data or data is self._own_units:
            return data
        require_dataset(data)
        return _as_fitted(self.model, data, self.data)

    @functools.cached_property
    def _own_units(self) -> Dataset:
        return treatment.rejoined(self.data)

    def _units(self, data: Dataset | None = None) -> Dataset:
        """The units to predict for: those of `data`, or the fitted ones with each counted once."""
        return self._own_units if data is None or data is self.data else self._new(data)

    def _present_path(self, unit: Any, data: Dataset | None) -> tuple[Any, Dataset | None, float]:
        """The label and the readings of a unit since its last renewal, and the time of that."""
        data = self._new(data)
        if unit is None or not self.model.follows_units:
            return unit, data, 0.0
        if (data is None or data is self.data) and str(unit) in self.data.renewals:
            return unit, data, 0.0
        found = mending.since_renewal(self._units(data), unit, self.data)
        return found or (unit, data, 0.0)

    def _is_past(self, passage: Any, log_sf: Callable[[], Any]) -> Any:
        """A gauge leaves the level in doubt, so it takes the fit to say that a unit has failed."""
        is_unsure = passage.may_fail_at_start and self.model.provides("true_levels")
        return is_unsure and log_sf() < math.log(0.01)

    def _remaining(
        self, threshold: Any, unit: Any, data: Dataset | None, **options: Any
    ) -> Outlook:
        """The population's outlook, or a unit's since its last renewal."""
        own, data, began = self._present_path(unit, data)
        found = self._lives(threshold, one_unit(self.model, self.data, own, data), options).first()
        if unit is not None and self._is_past(
            found.passage, lambda: OnHost(found.passage, self._typical()).log_tails(0.0)[0]
        ):
            raise AlreadyPassed(
                f"The threshold is already passed: the true level of unit {own} is beyond it, "
                "with a probability of over 99%."
            )
        said = [x for x in (data.notes if data else ()) if x.startswith(CONVERTED)]
        found = found._replace(notes=(*said, *found.notes))
        if not began:
            return found
        note = (
            f"Unit {unit} looks renewed at {self.data.when(began)}, so it is taken as new from "
            "then, at its present level."
        )
        return found._replace(notes=(note, *found.notes), start_time=found.start_time + began)

    def _targets(
        self, of: Any, threshold: PerSignal | None, options: dict[str, Any], params: Params
    ) -> quantities.Targets:
        passage, options, is_new = None, dict(options), options.get("unit") is None
        names = of.values() if isinstance(of, Mapping) else np.ravel(np.array(of, object))
        if options or any(quantities.life_figure(x) for x in names if isinstance(x, str)):
            threshold = self._threshold(threshold)
        if threshold is not None:
            where = options.pop("unit", None), options.pop("data", None)
            passage = self._remaining(threshold, *where, **options).passage
            of = ["B10", "median", "mean"] if of is None else of
        elif options:
            raise DataError(
                f"Unknown or unused: {', '.join(options)}. Options of life need a threshold."
            )
        found = quantities.parse(of, self.model, self.arrays, self.data.signals, params, passage)
        for _, quantity in found.groups if is_new else ():
            if quantity.source == "quantile":
                warn_of_strays(presets.stray_share(self.model, params), quantity.args)
        return found


@dataclass(frozen=True, eq=False, repr=False)
class Maximum(Result):
    """The figures of a search for the maximum likelihood. `Fit` documents them."""

    loglik: float
    status: str
    at_boundary: tuple[str, ...]
    method: str
    steps: int
    polish_steps: int
    rival: dict[str, Any] | None
    trace: pd.DataFrame | None = None
    is_chosen: bool = False

    @property
    def converged(self) -> bool:
        """Whether gradient and curvature confirm a maximum."""
        return self.status == Status.CONVERGED.label

    @functools.cached_property
    def n_params(self) -> int:
        return count_parameters(self.model, self.arrays)

    @property
    def n_observations(self) -> int:
        """The readings that the likelihood is a density of; BIC's sample size."""
        return int(self.model.modelled(self.arrays).sum())

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n_observations) * self.n_params - 2 * self.loglik


def as_times(times: ArrayLike) -> np.ndarray:
    array = np.atleast_1d(np.asarray(times, float))
    if array.ndim > 1 or not np.isfinite(array).all() or (array < 0).any():
        raise DataError(f"times must be a list of finite numbers, 0 or more, not {times!r}.")
    return np.abs(array)


def over_times(
    intervals: Callable[..., pd.DataFrame],
    times: ArrayLike,
    threshold: PerSignal | None,
    options: dict[str, Any],
) -> pd.DataFrame:
    """Intervals for the reliability, a row per time."""
    times = as_times(times)
    labels = [f"R({time!r})" for time in times.tolist()]
    return (
        intervals(of=labels, threshold=threshold, **options)
        .loc[labels]
        .set_axis(pd.Index(times, name="time"))
    )
