"""Draws from a posterior, and all that can be asked of them."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from jaxdeg.analysis import summary
from jaxdeg.analysis.demand import Counting
from jaxdeg.analysis.result import over_times
from jaxdeg.bayes import diagnostics
from jaxdeg.contract.labels import scalars
from jaxdeg.core.parameters import Params
from jaxdeg.data import display
from jaxdeg.data.dataset import SIDES, Dataset, PerSignal
from jaxdeg.data.errors import DataError, counted, probability, whole_number
from jaxdeg.failure.records import as_table
from jaxdeg.gauge.marks import sides
from jaxdeg.inference import quantities
from jaxdeg.life.lifetime import Lifetime
from jaxdeg.life.passage import Mixture
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers.batch import root_key

LIFE_DRAWS = 1000  # figures of life use about this many draws, evenly spaced


@compiling.full(0, 1)
def _each_draw(model: Any, method: str, draws: Params, arrays: Any, key: Array | None) -> Any:
    function, count = getattr(model, method), len(jax.tree.leaves(draws)[0])
    if key is None:
        return jax.lax.map(lambda draw: function(draw, arrays), draws)

    def one(pair: tuple[Array, Params]) -> Any:
        result = function(*pair, arrays)
        return (
            result.value if method == "simulate" and not model.provides("with_outcomes") else result
        )

    return jax.lax.map(one, (jax.random.split(key, count), draws))


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Counting):
    """The result of `jaxdeg.sample`. `params` holds arrays shaped (chain, draw, ...).

    Attributes:
        diverging: Whether each step diverged.
        backend: The sampler.
        seed: The seed that reproduces the draws.
        priors: Each prior, in words.
    """

    diverging: np.ndarray
    backend: str
    seed: int
    priors: dict[str, str]

    def _flat(self, most: int | None = None) -> Params:
        count = self.diverging.size
        picks = np.linspace(0, count - 1, min(most or count, count)).round().astype(int)
        return {name: x.reshape(count, *x.shape[2:])[picks] for name, x in self.params.items()}

    def _by_chain(self, flat: Any) -> np.ndarray:
        return np.asarray(flat).reshape(*self.diverging.shape, *flat.shape[1:])

    def scalars(self) -> dict[str, np.ndarray]:
        """The draws of each scalar, by its label."""
        rows = scalars(self.model, self.arrays, self.data.signals)
        return {row.label: self.params[row.name][(..., *row.position)] for row in rows}

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """A row per scalar: mean, sd, an equal-tailed interval, R-hat and effective sizes."""
        each = self.scalars()
        draws = np.stack(list(each.values()), -1)
        table = _described(draws.reshape(-1, len(each)), list(each), level)
        return table.drop(columns="median").assign(**diagnostics.mixing(draws))

    @functools.cached_property
    def trouble(self) -> str | None:
        """What is wrong with the chains, if anything."""
        return diagnostics.trouble(self.table(), self.diverging)

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample sizes and the divergences are all in order."""
        return self.trouble is None

    @display.printing
    def summary(self, level: float = 0.95) -> str:
        table, (chains, draws) = self.table(level), self.diverging.shape
        header = [
            "",
            "mean",
            "sd",
            f"{50 - 50 * level:g}%",
            f"{50 + 50 * level:g}%",
            "R-hat",
            "ESS",
            "tail ESS",
        ]
        rows = [
            [r[0], *(f"{x:.5g}" for x in r[1:5]), f"{r[5]:.3f}", f"{r[6]:.0f}", f"{r[7]:.0f}"]
            for r in table.itertuples()
        ]
        lines = [
            *summary.heading(self),
            (
                f"Sampler: {self.backend}, {counted(chains, 'chain')} of {draws} draws, "
                f"{self.diverging.sum()} divergent"
            ),
            "",
            *display.columns([header, *rows], "<>>>>>>>"),
            "",
            "Priors (a default that depends on earlier parameters is shown at their mode)",
            *display.columns(self.priors.items(), "<<"),
        ]
        notes = [self.trouble, *self.notes] if self.trouble else self.notes
        return "\n".join([*lines, "", "Notes", *display.bullets(notes)] if notes else lines)

    def __repr__(self) -> str:
        return f"Posterior({self.model.name}, {self.backend}, draws {self.diverging.shape})"

    @in_float64
    def interval(
        self,
        of: Any = None,
        *,
        level: float = 0.95,
        threshold: PerSignal | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The mean, sd, median and credible interval of quantities named as for `Fit.confint`."""
        targets = self._targets(of, threshold, options, host_take(self._flat(1), 0))
        tables = []
        for labels, quantity in targets.groups:
            draws = self._flat(None if quantity.passage is None else LIFE_DRAWS)
            values = np.asarray(quantities.evaluate(quantity.coarse(), draws))
            tables.append(_described(quantities.shown(values, quantity.ranges), labels, level))
        return pd.concat(tables).loc[targets.labels]

    def _typical(self) -> Params:
        return {name: np.median(x, 0) for name, x in self._flat().items()}

    def _draws(self, count: int) -> list[Params]:
        flat = self._flat(count)
        return [host_take(flat, at) for at in range(min(count, self.diverging.size))]

    def _intervals(self, of: Any, **how: Any) -> pd.DataFrame:
        return self.interval(of, **how)

    def reliability(
        self, times: ArrayLike, threshold: PerSignal | None = None, **options: Any
    ) -> pd.DataFrame:
        """R at `times`: its mean is the predictive reliability, with a pointwise credible band."""
        return over_times(self.interval, times, threshold, options)

    def _predictive(self, *args: Any, **options: Any) -> Lifetime:
        outlook = self._remaining(*args, **options)
        each = outlook.passage.coarse()
        return Lifetime(
            outlook._replace(passage=Mixture(each.delay, each.typical, each)),
            self._flat(LIFE_DRAWS),
        )

    @in_float64
    def lifetime(self, threshold: PerSignal | None = None, **options: Any) -> Lifetime:
        """The posterior-predictive life of a new unit; options as for `Fit.lifetime`."""
        return self._predictive(threshold, None, None, **options)

    @in_float64
    def remaining_life(
        self,
        unit: Hashable,
        threshold: PerSignal | None = None,
        *,
        data: Dataset | None = None,
        **options: Any,
    ) -> Lifetime:
        """The posterior-predictive time left. New `data` updates the unit, not the population."""
        return self._predictive(threshold, unit, data, **options)

    @in_float64
    def effects(self, seed: int = 0) -> dict[str, np.ndarray]:
        """The random effects, drawn from their exact conditionals: (chain, draw, unit, ...)."""
        drawn = _each_draw(self.model, "draw_effects", self._flat(), self.arrays, root_key(seed))
        units = len(self.model.unit_index(self.data, self.arrays))
        return {name: self._by_chain(x[:, :units]) for name, x in drawn.items()}

    @in_float64
    def simulate(self, replications: int = 1, seed: int = 0) -> pd.DataFrame:
        """Predictive data for new units on the same design, with a `replicate` column."""
        count, mask = whole_number("replications", replications), self.arrays.mask
        picks = np.random.default_rng(seed).integers(self.diverging.size, size=count)
        drawn = _each_draw(
            self.model, "simulate", host_take(self._flat(), picks), self.arrays, root_key(seed)
        )
        if self.model.provides("with_outcomes"):
            each = (as_table(self.data, host_take(jax.device_get(drawn), x)) for x in range(count))
            tables = (x.to_frame().assign(replicate=at) for at, x in enumerate(each))
            return pd.concat(tables, ignore_index=True)
        values = drawn
        table = self.data.take(np.tile(self.arrays.row[mask], count)).by_reading()
        if "floor" in self.arrays.marks:
            table["censored"] = np.array(SIDES)[
                sides(self.arrays, np.asarray(values))[:, mask].ravel()
            ]
        return table.assign(
            value=np.asarray(values)[:, mask].ravel(),
            replicate=np.repeat(np.arange(count), mask.sum()),
        )

    @in_float64
    def to_arviz(self) -> Any:
        """ArviZ's container, with a log-likelihood per unit for leave-one-unit-out comparison."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError(
                "to_arviz needs ArviZ: install jaxdeg with its arviz extra."
            ) from error
        units = [str(label) for label in self.model.unit_index(self.data, self.arrays)]
        each = _each_draw(self.model, "unit_log_likelihoods", self._flat(), self.arrays, None)
        groups: dict[str, Any] = {
            "posterior": self.params,
            "sample_stats": {"diverging": self.diverging},
            "log_likelihood": {"readings": self._by_chain(each[:, : len(units)])},
        }
        labels: dict[str, Any] = {"coords": {"unit": units}, "dims": {"readings": ["unit"]}}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **labels)
        return arviz.from_dict(groups, **labels)


def _described(draws: np.ndarray, labels: list[str], level: float) -> pd.DataFrame:
    tail = (1 - probability("level", level)) / 2
    if np.isnan(draws).any():
        raise DataError(f"{labels[np.isnan(draws).any(0).argmax()]} is undefined for some draws.")
    median, lower, upper = np.quantile(
        draws, [0.5, tail, 1 - tail], axis=0, method="closest_observation"
    )
    with np.errstate(invalid="ignore"):  # a life can be infinite
        columns = {
            "mean": draws.mean(0),
            "sd": draws.std(0, ddof=1),
            "median": median,
            "lower": lower,
            "upper": upper,
        }
    return pd.DataFrame(columns, pd.Index(labels, name="parameter"))
