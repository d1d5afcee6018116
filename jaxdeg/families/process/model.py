"""`jaxdeg.Process`: a model from three short methods."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from jaxdeg.contract import tables
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import call
from jaxdeg.core.clocks import as_clock, spline_for
from jaxdeg.core.objective import Levels, Objective
from jaxdeg.core.parameters import NonNegative, Parameter, Params, Transform
from jaxdeg.core.readings import Readings, ignores_scales
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.design import blank
from jaxdeg.data.errors import one_of
from jaxdeg.families.process import checks, layout, state, wearing
from jaxdeg.families.process.likelihood import Sample
from jaxdeg.families.process.posterior import Nodes
from jaxdeg.families.process.story import Effects, Step
from jaxdeg.life.state import State
from jaxdeg.life.threshold import Moments, Threshold, WearSurvival
from jaxdeg.numerics import compiling
from jaxdeg.numerics.trees import host_take

_FINENESS = (1, 2, 4, 8)
_SCATTER = np.array([0.1, 0.7, -0.5])  # of the starts about the scales, in coordinates
_FLOOR = 1e-12  # of a variance, in its scale. The root of 0 has no slope


class _Objective(Objective):
    tie = 1e-3  # as where the labels of a mixture swap


@dataclass(frozen=True)
class Process(Model):
    """A degradation process from its story. Write `parameters`, `increment` and, if units differ,
    `random_effects`. The likelihood is conditional on first readings, and life starts from them.

    On the class, `scales` lists any usage that a step is told of, and `conditions` any covariates.

    Attributes:
        fineness: 1, 2, 4 or 8, for so many times the usual nodes. A fit raises it if it must.
    """

    fineness: int = field(default=1, kw_only=True, metadata={"optional": True})

    padded_axes = (0, -1)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in {"scales", "conditions"} & vars(cls).keys():
            if isinstance(given := vars(cls)[name], str | list | tuple):
                names = [given] if isinstance(given, str) else given
                first = ["time"] if name == "scales" else []
                setattr(cls, name, tuple(dict.fromkeys([*first, *names])))

    def __post_init__(self) -> None:
        one_of("fineness", self.fineness, _FINENESS)
        as_clock(getattr(self, "clock", "linear")).check()

    def describe(self) -> str:
        """The first line of the story's docstring. `dataclass` fills a missing one with a call."""
        line = (type(self).__doc__ or "").strip().partition("\n")[0].removesuffix(".")
        return line if line and not line.startswith(f"{type(self).__name__}(") else self.name

    # ---- For a story to write

    def random_effects(self, params: Params) -> Mapping[str, Distribution]:
        """Independent NumPyro distributions by name: continuous, finite or multivariate normal."""
        return {}

    @abstractmethod
    def increment(self, params: Params, effects: Effects, step: Step) -> Distribution:
        """The law of the change over one step of one unit, with an entry for each signal.

        It must hold for a step of any length. If it is positive and a signal falls, it is the
        amount lost.
        """

    # ---- For a story to use, if it has a field `clock`

    def _alpha(self, scale: str) -> str:
        suffix = {"time": "t", "usage": "u"}.get(scale, scale)
        return "alpha" if len(self.scales) == 1 else f"alpha_{suffix}"

    def clock_shapes(self, arrays: Readings) -> dict[str, Parameter]:
        """The clock's shape, if it has one: `alpha`, or one such as `alpha_u` for each scale."""
        clock = as_clock(getattr(self, "clock", "linear"))
        each = {self._alpha(x): clock.declare(jnp.max(arrays.scales[x])) for x in self.scales}
        return {name: shape for name, shape in each.items() if shape is not None}

    def clock_at(self, params: Params, x: Array, scale: str = "time") -> Array:
        """The clock at an age or a usage."""
        return as_clock(getattr(self, "clock", "linear"))(x, params.get(self._alpha(scale), 1.0))

    def clock_gain(self, params: Params, step: Step, scale: str = "time") -> Array:
        """What it gains in a step."""
        start, end = step.scales[scale]
        return self.clock_at(params, end, scale) - self.clock_at(params, start, scale)

    # ---- Meeting the data

    def with_knots(self, data: Dataset) -> Model:
        is_open = getattr(self, "clock", None) == "spline"
        return replace(self, clock=spline_for(data, self.scales)) if is_open else self  # type: ignore[call-arg]

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]:
        return layout.laid_out(self, data)

    @ignores_scales
    def summarize(self, arrays: Readings) -> Array:
        """The changes. A simulation keeps its own, since tiny ones vanish from a path."""
        return jnp.diff(arrays.value)

    def check(self, data: Dataset, arrays: Readings) -> None:
        super().check(data, arrays)
        checks.require_density(self.with_usual_rule(), data, arrays)

    def design(self, params: Mapping[str, Any], units: int, times: Any, **options: Any) -> Dataset:
        """With no names for the signals, there are as many as an increment has entries."""
        if "signals" not in options and (count := checks.count_signals(self, params)) > 1:
            options["signals"] = [f"y{j + 1}" for j in range(count)]
        return blank(units, times, **options)

    # ---- The likelihood and its rule

    @property
    def is_costly(self) -> bool:
        return True

    @property
    def holds_nodes(self) -> bool:
        return True

    @property
    def _has_effects(self) -> bool:
        return type(self).random_effects is not Process.random_effects

    def refined(self, arrays: Readings) -> Model | None:
        is_open = self._has_effects and self.fineness < _FINENESS[-1]
        return replace(self, fineness=2 * self.fineness) if is_open else None

    def with_usual_rule(self) -> Model:
        return replace(self, fineness=1)

    @property
    def rule(self) -> str:
        return f"fineness={self.fineness}"

    @property
    def may_refine(self) -> bool:
        return True

    def _sample(self, params: Params, arrays: Readings) -> Sample:
        params = dict(params)
        for name, x in self.parameters(jax.lax.stop_gradient(arrays)).items():
            if isinstance(x, NonNegative):
                size = jnp.nan_to_num(x.scale_given(jax.lax.stop_gradient(params)), posinf=0.0)
                floor = size * (_FLOOR**0.5 if x.is_sd else _FLOOR)
                params[name] += jnp.where(params[name] < floor, floor, 0.0)
        return Sample(self, params, arrays)

    def unit_log_likelihoods(self, params: Params, arrays: Readings) -> Array:
        return self._sample(params, arrays).log_likelihoods()

    def starts(self, arrays: Readings) -> Params:
        """About the scales, and unevenly, so that no two parameters start alike."""
        transform = Transform(self.parameters(arrays))
        usual = [x.typical for x in transform.declared.values() for _ in range(x.size)]
        turns = np.cos(np.outer([2.4, 1.1, 1.7], np.arange(len(usual))) + 0.5)
        starts = jax.vmap(transform.params)(jnp.asarray(usual + _SCATTER[:, None] * turns))
        sample = Sample(self, host_take(starts, 0), arrays)
        is_dear = sample.structure.is_integral and sample.population.dimension > 0
        return host_take(starts, np.s_[:1]) if is_dear else starts

    def refit_start(self, truth: Params) -> Params:
        """The parameters behind the resample, which also keeps a mixture's labels."""
        return truth

    def objective_on(self, arrays: Readings) -> Objective:
        return _Objective(self, arrays)

    def objective_under(
        self, stressed: Model, arrays: Readings, levels: Levels | None
    ) -> Objective:
        return _Objective(stressed, arrays)

    def e_step(self, params: Params, arrays: Readings) -> Nodes:
        """Each unit's nodes, with the posterior's weights as `share`."""
        return self._sample(params, arrays).nodes()

    def m_step(self, params: Params, moments: Nodes, arrays: Readings) -> Params:
        def expected(params: Params, arrays: Readings, nodes: Nodes) -> Array:
            return self._sample(params, arrays).expected(nodes)

        return self.improve(list(params), expected, params, arrays, moments)

    # ---- Simulation, tables and prediction

    def simulate(self, key: Array, params: Params, arrays: Readings) -> Readings:
        changes = self._sample(params, arrays).simulated(key)
        value = arrays.value[..., :1] + arrays.totals(changes)
        return replace(arrays, value=value, summary=changes)

    def _effect_columns(self, params: Params, arrays: Readings) -> Mapping[str, Array]:
        return self._sample(params, arrays).effect_columns()

    def unit_effects(self, params: Params, arrays: Readings) -> tables.Columns:
        found = jax.device_get(call(self, "_effect_columns", params, arrays))
        return found or super().unit_effects(params, arrays)

    def draw_effects(self, key: Array, params: Params, arrays: Readings) -> dict[str, Array]:
        return self._sample(params, arrays).drawn_effects(key)

    def reading_scores(self, params: Params, arrays: Readings) -> np.ndarray:
        return tables.scores_of_steps(*jax.device_get(_step_tails(self, params, arrays)))

    def unit_state(self, data: Dataset, readings: Dataset | None, **options: Any) -> State:
        return state.state(self, data, readings, **options)

    def wear_survival(
        self, params: Params, arrays: Readings, at: Moments, threshold: Threshold | None
    ) -> WearSurvival:
        assert threshold is not None
        return wearing.wear_survival(self._sample(params, arrays), at, threshold)

    def draw_wear(self, key: Array, params: Params, arrays: Readings, way: Array) -> tuple:
        wearing.require_rising(self.name, self._sample(params, arrays).law)
        value = self.simulate(key, params, arrays).value
        return value, way, value, None


@compiling.full(0)
def _step_tails(model: Process, params: Params, arrays: Readings) -> tuple[Array, Array]:
    return model._sample(params, arrays).step_tails()
