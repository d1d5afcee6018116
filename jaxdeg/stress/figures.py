"""Two quantities of a model under stress: how much faster, and at what stress for a given life."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, call_with, listing
from jaxdeg.data.wording import argument
from jaxdeg.inference.quantities import Quantity, Range, Targets, life_figure
from jaxdeg.numerics import tails
from jaxdeg.stress.life import at_features
from jaxdeg.stress.predicting import Predicting
from jaxdeg.stress.scheme import Scheme
from jaxdeg.stress.segments import Slots, coefficients


def require_stress(model: Model, what: str) -> Predicting:
    if not isinstance(model, Predicting):
        raise DataError(
            f"{what} needs a model with stress, such as jaxdeg.model({model.name!r}, "
            f"{argument('stress', {'temp_c': 'arrhenius'})})."
        )
    return model


@dataclass(frozen=True)
class _Acceleration:
    slots: Slots

    def __call__(self, params: Params, quantity: Quantity) -> Array:
        return jnp.exp(quantity.given @ coefficients(self.slots, params))[quantity.args]


def acceleration(model: Model, data: Dataset, stress: Mapping, at: Mapping | None) -> Targets:
    scheme = require_stress(model, "acceleration").meet(data)[0].scheme
    slow = scheme.level(dict(scheme.reference) if at is None else at, "at")
    others = {name: x[0] for name, x in slow.items()}
    fast = scheme.level(others | scheme.matched(stress, "stress"), "stress")
    gap, count = (scheme.features(fast) - scheme.features(slow))[0], len(data.signals)
    labels = [f"acceleration[{x}]" for x in data.signals] if count > 1 else ["acceleration"]
    ranges = np.full(count, Range.POSITIVE)
    quantity = Quantity(np.arange(count), ranges, None, _Acceleration(scheme.slots), gap)
    return Targets([(labels, quantity)], labels)


@dataclass(frozen=True)
class _StressFor:
    """The value of `vary` at which a figure of life is as given; NaN if there is none."""

    scheme: Scheme
    vary: str
    labels: tuple[tuple[str, str], ...]  # the other stresses that are not numbers
    kind: str

    def __call__(self, params: Params, quantity: Quantity) -> Array:
        (life, share, width, values), passage = quantity.given, quantity.passage
        assert passage is not None
        labels = {name: np.array([x], object) for name, x in self.labels}

        def stress(u: Array) -> Array:
            return self.scheme.law_of(self.vary).moved(values[self.vary], u, width, jnp)

        def excess(u: Array) -> Array:
            features = self.scheme.features(values | labels | {self.vary: stress(u)}, jnp)
            moved = at_features(passage, features[0])
            if self.kind == "mean":
                return jnp.log(life / moved.mean(params))[None]
            log_sf, log_cdf = moved.log_tails(params, life[None])
            return tails.straighten(log_cdf - log_sf) - tails.straighten(
                jnp.log(share / (1 - share))
            )

        ends = jax.lax.stop_gradient(jax.lax.map(excess, jnp.array([[-4.0], [4.0]])))
        sign = jnp.where(ends[1] < ends[0], -1.0, 1.0)
        u = tails.root(lambda u: sign * excess(u), jnp.zeros(1))
        return stress(u) + jnp.where(jnp.abs(excess(jax.lax.stop_gradient(u))) < 1e-3, 0.0, jnp.nan)


def stress_for(
    model: Model,
    data: Dataset,
    life: float,
    threshold: PerSignal,
    of: str,
    vary: str | None,
    at: Mapping | None,
    options: dict[str, Any],
) -> Targets:
    settled, profiles = require_stress(model, "stress_for").meet(data)
    scheme, figure = settled.scheme, life_figure(str(of))
    if figure is None or figure[0] == "reliability":
        raise DataError(f'of must be "median", "mean" or a quantile such as "B10", not {of!r}.')
    if not isinstance(life, int | float | np.number) or not 0 < life < np.inf:
        raise DataError(f"life must be a positive number, not {life!r}.")
    given = scheme.matched(at or {}, "at")
    free = [name for name in scheme.columns if name not in given]
    if vary is None and len(free) != 1:
        raise DataError(
            f"Name the stress to vary, one of {listing(scheme.columns)}, and give the rest as at."
        )
    [vary] = free if vary is None else scheme.matched({vary: None}, "vary")
    tested = profiles.values()[vary]
    if tested.dtype == object or scheme.law_of(vary).form == "factor":
        raise DataError(
            f"{vary} is a factor, which has no values between its levels to choose from."
        )
    given[vary] = tested.min()
    values = scheme.level(given, "at")
    passage = call_with(settled.outlook, model.name, data, threshold, at=given, **options).passage
    labels = tuple((name, x[0]) for name, x in values.items() if x.dtype == object)
    numbers = {name: x for name, x in values.items() if x.dtype != object}
    where = Range.POSITIVE if scheme.law_of(vary).form == "power" else Range.REAL
    source = _StressFor(scheme, vary, labels, figure[0])
    setting = (float(life), figure[1], np.ptp(tested), numbers)
    return Targets(
        [([vary], Quantity(np.zeros(1, int), np.array([where]), passage, source, setting))], [vary]
    )
