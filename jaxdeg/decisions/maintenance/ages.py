"""Running to failure and replacing by age. They need the life's distribution alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.analysis.extrapolation import Warp
from jaxdeg.core.parameters import Params
from jaxdeg.data.errors import DataError
from jaxdeg.data.wording import argument
from jaxdeg.decisions.maintenance.cycle import Costs, by_age, lowest
from jaxdeg.life.host import OnHost
from jaxdeg.life.passage import Passage
from jaxdeg.numerics.quadrature import gauss_legendre

_SHARES = np.array([1e-7, 1e-3, 0.25, 0.5, 0.75, 0.999, 1 - 1e-7])
_PANELS = (6, 8, 2, 2, 8, 6)  # between those
_LONGEST = 10  # medians, for which a unit that never fails is followed
_MOST_ENDLESS = 0.1
_DISCOUNTED = 48  # knots, between which the discount falls by e, until nothing is left
_NEAR = 20  # ages that are tried about the best knot


def _nodes(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points, weights = gauss_legendre(4)
    return edges[:-1, None] + np.diff(edges)[:, None] * points, np.diff(edges)[:, None] * weights


@dataclass(frozen=True)
class Ages:
    """A life, with `knots` from 0 to its end, between which its reliability and the
    discount are smooth.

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

    def cost(self, params: Params, age: float) -> Array:
        """The cost rate, as a pure function."""
        edges = np.append(self.knots[self.knots < age], [age] if age <= self.knots[-1] else [])
        times, weights = _nodes(edges)
        tails = jnp.exp(jnp.stack(self.passage.log_tails(params, np.append(times, edges[-1]))))
        integrals = tails[:, :-1] @ (weights * np.exp(-self.costs.discount * times)).ravel()
        return by_age(self.costs, edges[-1], tails[:, -1], integrals, age < np.inf, jnp)[0]


class Course:
    """A life under each of some `draws`, with R, F and their discounted integrals at every knot.

    With a `warp`, what the model puts at an age comes at that age's image.
    """

    def __init__(self, ages: Ages, draws: Sequence[Params], warp: Warp | None = None) -> None:
        self.ages, self.draws, self._warp = ages, draws, warp
        if warp:
            self.ages = replace(ages, knots=warp(ages.knots))
        self._tails, self._integrals = self._along(self.ages.knots)

    def _along(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """R and F at each edge but the first, and their discounted integrals up to there; each
        shaped (tail, draw, edge)."""
        times, weights = _nodes(edges)
        both = np.column_stack([times, edges[1:]])
        both = self._warp.inverse(both) if self._warp else both
        tails = np.exp(
            np.stack([OnHost(self.ages.passage, x).log_tails(both) for x in self.draws], 1)
        )
        parts = (tails[..., :-1] * weights * np.exp(-self.ages.costs.discount * times)).sum(-1)
        return tails[..., -1], parts.cumsum(-1)

    def _beyond(self, at: int, ages: np.ndarray) -> np.ndarray:
        """The figures by draw, at rising ages after a knot."""
        tails, more = self._along(np.append(self.ages.knots[at], ages))
        before = self._integrals[..., [at - 1]] if at else 0
        return by_age(self.ages.costs, ages, tails, before + more, True)

    def figures(self, age: float) -> np.ndarray:
        """Shaped (figure, draw). At an endless age, units run to failure."""
        knots, costs = self.ages.knots, self.ages.costs
        if age > knots[-1]:
            return by_age(
                costs, knots[-1], self._tails[..., -1], self._integrals[..., -1], age < np.inf
            )
        return self._beyond(int(np.searchsorted(knots, age)) - 1, np.array([age]))[..., 0]

    def search(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The age with the least mean cost; and the ages that were tried, with their costs."""
        knots = self.ages.knots
        costs = by_age(self.ages.costs, knots[1:], self._tails, self._integrals, True)[0].mean(0)
        at = int(costs.argmin())
        near = np.linspace(knots[at], knots[min(at + 2, len(costs))], _NEAR + 1)[1:]
        return lowest(near, self._beyond(at, near)[0].mean(0), 2), knots[1:], costs


def ages_of(passage: Passage, params: Params, costs: Costs) -> Ages:
    life, notes = OnHost(passage, params), []
    never = float(np.exp(life.log_tails(np.inf)[0]))
    if never > (0.999 if costs.discount else _MOST_ENDLESS):
        raise DataError(
            f"Under this model {never:.0%} of the units never fail, so in the long run nothing is "
            "replaced and no policy pays. Check the threshold and the model, or weigh the near "
            f"future more with {argument('discount')}."
        )
    ages = life.quantile(_SHARES * (1 - never), enough=1e-4)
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
    if costs.discount:
        steps = np.arange(1, _DISCOUNTED + 1) / costs.discount
        knots = np.union1d(knots, steps[steps < knots[-1]])
    horizon = min(ages[5] if never < 1e-3 else np.inf, _LONGEST * ages[3])
    return Ages(passage, costs, knots, ages[3], ages[4] - ages[2], horizon, tuple(notes))
