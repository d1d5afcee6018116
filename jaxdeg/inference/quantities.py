"""The things that intervals, influence, plans and sweeps are about: functions of the parameters.

A user names them with a label ("kappa", "cov", "sd[rate]"), a life figure ("B10", "median",
"mean", "R(5000)") or a function of `params`.
"""

from __future__ import annotations

import enum
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jaxdeg.contract.labels import Scalar, derived_labels, scalars
from jaxdeg.contract.model import Model
from jaxdeg.core.covariance import Covariance
from jaxdeg.core.parameters import Between, NonNegative, Params, Positive
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError, suggest
from jaxdeg.life.host import OnHost
from jaxdeg.life.passage import Passage
from jaxdeg.numerics import compiling


class Range(enum.IntEnum):
    """Where a quantity lives. A probability is carried as its log-odds until it is shown."""

    REAL = 0
    POSITIVE = 1
    VARIANCE = 2
    SD = 3
    CORRELATION = 4
    LOG_ODDS = 5


def unbounded(values: Any, ranges: Any) -> np.ndarray:
    """Onto the whole line, for normal approximations."""
    with np.errstate(all="ignore"):
        logs = np.where(ranges == Range.CORRELATION, np.arctanh(values), np.log(values))
    return np.where((ranges == Range.REAL) | (ranges == Range.LOG_ODDS), values, logs)


def bounded(values: Any, ranges: Any) -> np.ndarray:
    """The inverse of `unbounded`."""
    with np.errstate(all="ignore"):
        back = np.where(ranges == Range.CORRELATION, np.tanh(values), np.exp(values))
    return np.where((ranges == Range.REAL) | (ranges == Range.LOG_ODDS), values, back)


def stretch(values: Any, ranges: Any) -> np.ndarray:
    """The derivative of `unbounded`."""
    with np.errstate(all="ignore"):
        slope = 1 / np.where(ranges == Range.CORRELATION, 1 - values**2, values)
    return np.where((ranges == Range.REAL) | (ranges == Range.LOG_ODDS), 1.0, slope)


def shown(values: Any, ranges: Any) -> np.ndarray:
    return np.where(ranges == Range.LOG_ODDS, expit(values), values)


def shown_slope(values: Any, ranges: Any) -> np.ndarray:
    return np.where(ranges == Range.LOG_ODDS, expit(values) * expit(-values), 1.0)


@dataclass(frozen=True)
class _Entries:
    """Every scalar of a model, then every derived value."""

    model: Model
    signals: tuple[str, ...]
    positions: tuple[tuple[str, tuple[int, ...]], ...]
    bounds: tuple[tuple[float, float], ...]

    def __call__(self, params: Params) -> Array:
        own = [jnp.asarray(params[name])[position] for name, position in self.positions]
        return jnp.stack([*own, *self.model.derived(params, self.signals).values()])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Quantity:
    """A vector of one kind: `source` is a function to index into, or a figure of `passage`.

    If there is something `given`, `source` takes the quantity as well, and does its own indexing.
    """

    args: Any
    ranges: Any
    passage: Passage | None
    source: Callable[..., Any] | str = field(metadata={"static": True})
    given: Any = None

    def __call__(self, params: Params) -> Array:
        if callable(self.source) and self.given is not None:
            return self.source(params, self)
        if callable(self.source):
            return jnp.ravel(jnp.asarray(self.source(params), float))[self.args]
        assert self.passage is not None
        if self.source == "mean":
            return self.passage.mean(params)[None]
        if self.source == "quantile":
            return self.passage.quantile(params, self.args)
        log_sf, log_cdf = self.passage.log_tails(params, self.args)
        return log_sf - log_cdf

    def is_outside(self, limits: np.ndarray) -> np.ndarray:
        """Whether each entry's limits pass the bounds that it was declared `Between`."""
        if not isinstance(self.source, _Entries):
            return np.zeros(len(self.args), bool)
        low, high = np.array(self.source.bounds)[self.args].T
        return ((limits < low) | (limits > high)).any(0)

    def entry(self, index: Any) -> Quantity:
        return replace(self, args=self.args[index][None], ranges=self.ranges[index][None])

    def coarse(self) -> Quantity:
        return self if self.passage is None else replace(self, passage=self.passage.coarse())


@compiling.full()
def evaluate(quantity: Quantity, stacked: Params) -> Array:
    """The quantity at each of several parameter values."""
    return jax.lax.map(quantity, stacked)


@compiling.quick()
def _value(quantity: Quantity, params: Params) -> Array:
    return quantity(params)


def evaluate_at(quantity: Quantity, params: Params) -> np.ndarray:
    """The quantity on the host."""
    params = {name: np.asarray(x, float) for name, x in params.items()}
    if quantity.passage is None or callable(quantity.source):
        return np.array(_value(quantity, params))
    life = OnHost(quantity.passage, params)
    if quantity.source == "mean":
        return np.array([life.mean()])
    if quantity.source == "quantile":
        return life.quantile(quantity.args)
    return np.subtract(*life.log_tails(quantity.args))


class Targets(NamedTuple):
    """Quantities with the labels of their entries, and all labels in the order asked for."""

    groups: list[tuple[list[str], Quantity]]
    labels: list[str]


def _range(row: Scalar) -> Range:
    if isinstance(row.parameter, NonNegative):
        return Range.SD if row.parameter.is_sd else Range.VARIANCE
    if isinstance(row.parameter, Covariance) and row.position[0] == row.position[1]:
        return Range.VARIANCE
    return Range.POSITIVE if isinstance(row.parameter, Positive) else Range.REAL


def _bounds(row: Scalar) -> tuple[float, float]:
    return row.parameter.known_bounds if isinstance(row.parameter, Between) else (-np.inf, np.inf)


def life_figure(label: str) -> tuple[str, float] | None:
    """The kind and argument of a label such as "B10", or None if it is no life figure."""
    number = r"(\d+\.?\d*(?:e[-+]?\d+)?)"
    if label in ("mean", "median"):
        return ("mean" if label == "mean" else "quantile"), 0.5
    if (found := re.fullmatch(f"B{number}", label)) and 0 < float(found[1]) < 100:
        return "quantile", float(found[1]) / 100
    if found := re.fullmatch(rf"R\({number}\)", label):
        return "reliability", float(found[1])
    return None


def answers_to(label: str, name: Any) -> bool:
    """A parameter's name stands for all its entries."""
    return name in (label, label.partition("[")[0])


def _of_function(name: str, function: Callable, params: Params) -> tuple[list[str], Quantity]:
    try:
        shape = jax.eval_shape(lambda p: jnp.asarray(function(p), float), params).shape
    except (TypeError, KeyError) as error:
        raise DataError(
            f"The function {name} must take the dict of parameters ({', '.join(params)}) and "
            "return "
            f"numbers, using jax.numpy and not NumPy: {str(error).splitlines()[0]}"
        ) from error
    size = int(np.prod(shape))
    labels = [f"{name}[{i}]" for i in range(size)] if shape else [name]
    return labels, Quantity(np.arange(size), np.full(size, Range.REAL), None, function)


def parse(
    of: Any,
    model: Model,
    arrays: Readings,
    signals: Sequence[str],
    params: Params,
    passage: Passage | None = None,
) -> Targets:
    """Read a user's request. None means every parameter, and "all" the derived values too."""
    if isinstance(of, Targets):
        return of
    rows, extra = scalars(model, arrays, signals), derived_labels(model, params, tuple(signals))
    known = [row.label for row in rows] + extra
    ranges = [_range(row) for row in rows]
    ranges += [
        {"sd": Range.SD, "corr": Range.CORRELATION}.get(x.partition("[")[0], Range.REAL)
        for x in extra
    ]
    if of is None or (isinstance(of, str) and of == "all"):
        of = known if of else known[: len(rows)]
    items = (
        of.items()
        if isinstance(of, Mapping)
        else [(None, x) for x in ([of] if isinstance(of, str) or callable(of) else of)]
    )

    groups: list[tuple[list[str], Quantity]] = []
    order: list[str] = []
    wanted: dict[str, dict[str, Any]] = {
        "entries": {},
        "quantile": {},
        "mean": {},
        "reliability": {},
    }
    for name, item in items:
        if callable(item):
            name = name or getattr(item, "__name__", "function").replace("<lambda>", "function")
            groups.append(
                _of_function(
                    f"{name}{len(order) + 1}" if name in order else str(name), item, params
                )
            )
            order += groups[-1][0]
            continue
        matches = {x: i for i, x in enumerate(known) if answers_to(x, item)}
        if not matches:
            if (figure := life_figure(str(item))) is None:
                choices = [*known, "B10", "median", "mean", "R(100)"]
                raise DataError(f"{model.name} has no quantity {item!r}. {suggest(item, choices)}")
            if passage is None:
                raise DataError(f"{item} is a figure of life, so it needs a threshold.")
            wanted[figure[0]][item] = figure[1]
        wanted["entries"] |= matches
        order += list(matches) or [item]

    for kind, entries in wanted.items():
        args = np.array(list(entries.values()))
        if entries and kind == "entries":
            positions = tuple((row.name, row.position) for row in rows)
            bounds = (*map(_bounds, rows), *[(-np.inf, np.inf)] * len(extra))
            source = _Entries(model, tuple(signals), positions, bounds)
            groups.append((list(entries), Quantity(args, np.array(ranges)[args], None, source)))
        elif entries:
            each = np.full(len(args), Range.LOG_ODDS if kind == "reliability" else Range.POSITIVE)
            groups.append((list(entries), Quantity(args, each, passage, kind)))
    if not order:
        raise DataError("Name at least one quantity.")
    return Targets(groups, list(dict.fromkeys(order)))
