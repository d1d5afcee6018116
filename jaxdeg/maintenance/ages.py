"""Running to failure and replacing by age. They need the life's distribution alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.data.errors import DataError
from jaxdeg.life.host import OnHost
from jaxdeg.life.passage import Passage
from jaxdeg.maintenance.cycle import Costs, by_age
from jaxdeg.numerics.quadrature import gauss_legendre

_SHARES = np.array([1e-7, 1e-3, 0.25, 0.5, 0.75, 0.999, 1 - 1e-7])
_PANELS = (6, 8, 2, 2, 8, 6)  # between those
_LONGEST = 10  # medians, for which a unit that never fails is followed
_MOST_ENDLESS = 0.1


def _nodes(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points, weights = gauss_legendre(4)
    return edges[:-1, None] + np.diff(edges)[:, None] * points, np.diff(edges)[:, None] * weights


@dataclass(frozen=True)
class Ages:
    """A life, with `knots` from 0 to its end, between which its reliability is smooth.

    Attributes:
        spread: The time between its quartiles.
        horizon: The age up to which inspections are followed.
    """

    passage: Passage
    costs: Costs
    knots: np.ndarray
    median: float
    spread: float
    horizon: float
    notes: tuple[str, ...]

    def _edges(self, age: float) -> np.ndarray:
        return np.append(self.knots[self.knots < age], [age] * bool(age <= self.knots[-1]))

    def cost(self, params: Params, age: float) -> Array:
        """The cost rate, as a pure function."""
        times, weights = _nodes(edges := self._edges(age))
        sf = self.passage.sf(params, np.append(times, edges[-1]))
        time = sf[:-1] @ (weights * np.exp(-self.costs.discount * times)).ravel()
        return by_age(self.costs, edges[-1], sf[-1], time, age < np.inf, jnp)[0]

    def _along(self, draws: Sequence[Params], edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """R at each edge but the first, and its discounted integral up to there, by draw."""
        times, weights = _nodes(edges)
        both = np.column_stack([times, edges[1:]])
        sf = np.exp([OnHost(self.passage, x).log_tails(both)[0] for x in draws])
        parts = (sf[..., :-1] * weights * np.exp(-self.costs.discount * times)).sum(-1)
        return sf[..., -1], parts.cumsum(1)

    def figures(self, draws: Sequence[Params], age: float) -> np.ndarray:
        """Shaped (figure, draw). At an endless age, units run to failure."""
        sf, time = self._along(draws, edges := self._edges(age))
        return by_age(self.costs, edges[-1], sf[:, -1], time[:, -1], age < np.inf)

    def search(self, draws: Sequence[Params]) -> tuple[float, np.ndarray, np.ndarray]:
        """The age with the least mean cost; and the ages that were tried, with their costs."""
        from scipy.optimize import minimize_scalar

        (sf, time), ages = self._along(draws, self.knots), self.knots[1:]
        costs = by_age(self.costs, ages, sf, time, True)[0].mean(0)
        at = int(costs.argmin())
        low, high = self.knots[at], ages[min(at + 1, len(ages) - 1)]

        def cost(age: float) -> float:
            sf, more = self._along(draws, np.array([low, (low + age) / 2, age]))
            so_far = more[:, -1] + (time[:, at - 1] if at else 0.0)
            return by_age(self.costs, age, sf[:, -1], so_far, True)[0].mean()

        options = {"xatol": 1e-6 * high, "maxiter": 30}
        return float(minimize_scalar(cost, bounds=(low, high), options=options).x), ages, costs


def ages_of(passage: Passage, params: Params, costs: Costs) -> Ages:
    life, notes = OnHost(passage, params), []
    never = float(np.exp(life.log_tails(np.inf)[0]))
    if never > (0.999 if costs.discount else _MOST_ENDLESS):
        raise DataError(
            f"Under this model {never:.0%} of the units never fail, so in the long run nothing is "
            "replaced and no policy pays. Check the threshold and the model, or weigh the near "
            "future more with discount=."
        )
    ages = life.quantile(_SHARES * (1 - never))
    if not ages[3] > 0:
        raise DataError("Most new units are past the threshold. Give one that lies ahead of them.")
    longest = (_LONGEST if never > _SHARES[0] else 1e4) * ages[3]
    if never > _SHARES[0]:
        ages[-1] = longest = max(longest, 30 / costs.discount if costs.discount else 0.0)
    if never > 1e-3 and not costs.discount:
        notes.append(
            f"{never:.1%} of the units never fail. A cycle is taken to end at {_LONGEST} median "
            "lives, as otherwise running to failure would in the end cost nothing."
        )
    ages = ages.clip(1e-4 * ages[3], longest)
    spans = zip(ages, ages[1:], _PANELS, strict=False)
    early = ages[0] * np.array([0, 1 / 64, 1 / 8, 0.25, 0.5, 0.75])
    knots = np.unique(np.concatenate([early, *(np.geomspace(a, b, n + 1) for a, b, n in spans)]))
    horizon = min(ages[5] if never < 1e-3 else np.inf, _LONGEST * ages[3])
    return Ages(passage, costs, knots, ages[3], ages[4] - ages[2], horizon, tuple(notes))
