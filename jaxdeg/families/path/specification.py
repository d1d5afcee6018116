"""The options of a path model, and what follows from them without any parameters."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from jaxdeg.contract.model import Feature, Model
from jaxdeg.core.clocks import as_clock, spline_for
from jaxdeg.core.readings import Readings
from jaxdeg.data import gauge
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, one_of, whole_number
from jaxdeg.failure.records import mark
from jaxdeg.families.path import (
    checks,
    curves,
    errors,
    layout,
    likelihood,
    shapes,
)
from jaxdeg.families.path.form import RESPONSES, Form
from jaxdeg.numerics.splines import knots_for

_CURVES = curves.BENT | shapes.SHAPES
NAMES = ("linear", *_CURVES)
_NODES = {
    1: (9, 25),
    2: (5, 15),
    3: (5, 9),
}  # by the effects: for many readings a line, and for few


def _names(given: Any) -> tuple[str, ...] | None:
    return None if given is None else (given,) if isinstance(given, str) else tuple(given)


@dataclass(frozen=True)
class Specification(Model):
    """`Path` documents the fields."""

    curve: Any = "linear"
    _: KW_ONLY
    random: Any = None
    fixed: Any = ()
    positive: Any = None
    response: str = "identity"
    clock: Any = "linear"
    nodes: int | None = None
    direction: int | None = None
    destructive: bool | None = None
    batch: bool | None = None
    robust: bool = field(default=False, metadata={"optional": True})
    knots: int | None = field(default=None, metadata={"optional": True})
    # Set by `suited_to`, where readings are intervals or units fail. It is no option.
    _needs_nodes: bool = field(default=False, repr=False)

    takes_repeats = has_smooth_paths = True

    def __post_init__(self) -> None:
        try:
            fixed = tuple(sorted((name, float(x)) for name, x in dict(self.fixed or ()).items()))
        except (TypeError, ValueError):
            raise DataError(
                f'fixed must be a dict of numbers, such as {{"level": 0}}, not {self.fixed!r}.'
            ) from None
        for name, x in (
            ("fixed", fixed),
            ("random", _names(self.random)),
            ("positive", _names(self.positive)),
        ):
            object.__setattr__(self, name, x)
        if not callable(self.curve):
            one_of("curve", self.curve, NAMES)
        one_of("response", self.response, RESPONSES)
        one_of("direction", self.direction, (None, 1, -1))
        if self.nodes is not None:
            whole_number("nodes", self.nodes)
        if self.knots is not None and (
            whole_number("knots", self.knots, 2) and self.curve != "spline"
        ):
            raise DataError(f"{self.curve} has no knots; path.spline does.")
        if self.robust and self.batch and self.destructive:
            raise DataError("Robust errors do not go with a batch effect. Give batch=False.")
        if self.clock != "linear" and self.curve != "linear":
            raise DataError(
                f"{self.name} has a shape of its own and takes no clock; path.linear does."
            )
        as_clock(self.clock).check()
        form = self.form
        checks.require_options(
            self.name, form.curve.parameters, form.random, dict(fixed), form.positive
        )

    @property
    def shape(self) -> curves.Curve:
        if callable(self.curve):
            return curves.Own(self.curve)
        if self.knots:
            return shapes.Spline(self.knots)
        return _CURVES.get(self.curve) or curves.Linear(as_clock(self.clock))

    @property
    def form(self) -> Form:
        curve, fixed = self.shape, dict(self.fixed)
        reals = (*curve.reals, "growth") if self.curve == "linear" else curve.reals
        usual = () if self.destructive else tuple(x for x in curve.usually_random if x not in fixed)
        return Form(
            curve=curve,
            response=self.response,
            sign=float(curve.direction or self.direction or 1),
            positive=tuple(x for x in curve.parameters if x not in reals)
            if self.positive is None
            else self.positive,
            random=usual if self.random is None else self.random,
            fixed=self.fixed,
            batch=bool(self.batch and self.destructive and not self.random),
            destructive=bool(self.destructive),
            error=errors.Student() if self.robust else errors.Normal(),
        )

    @property
    def name(self) -> str:
        return f"path.{self.shape.name}"

    def describe(self) -> str:
        return _in_words(self.form, self.direction is not None)

    def provides(self, method: Feature) -> bool:
        if (
            method == "faster"
            and "rate" not in set(self.shape.parameters) - dict(self.fixed).keys()
        ):
            return False
        if self.robust and method.startswith("expected"):
            return False
        return super().provides(method) and not (method == "true_levels" and self.destructive)

    @property
    def follows_units(self) -> bool:
        return not self.destructive

    @property
    def needs_positive_levels(self) -> bool:
        return self.response != "identity"

    def with_knots(self, data: Dataset) -> Model:
        if self.curve == "spline" and not self.knots:
            ends = data.time[np.roll(data.begins_path(), -1)]
            usual = data.time.max() if data.begins_path().all() else np.median(ends)
            return replace(self, knots=knots_for(data.time, usual))
        return (
            replace(self, clock=spline_for(data, self.scales)) if self.clock == "spline" else self
        )

    def suited_to(self, readings: Dataset | Readings) -> Self:
        has_failures = (
            readings.failures
            if isinstance(readings, Dataset)
            else mark(readings, "cause") is not None
        )
        if self.is_exact and (readings.is_gauged or has_failures):
            return replace(self, _needs_nodes=True).suited_to(readings)
        if None not in (self.direction, self.destructive, self.batch):
            return self
        found: dict[str, Any] = {}
        if isinstance(readings, Readings):
            destructive, batch, falls = (flag in readings.marks for flag in layout.FLAGS)
        else:
            destructive, batch = layout.is_destructive(readings), bool(readings.blocks)
            falls = readings.take(gauge.real_rows(readings)).directions()[0] < 0
            is_free = "level" in set(self.shape.parameters) - {
                *dict(self.fixed),
                *(self.random or ()),
            }
            if readings.start and is_free:
                start = (
                    self.form.h(readings.start[0], np)
                    if self.shape.is_on_response
                    else readings.start[0]
                )
                found["fixed"] = (*self.fixed, ("level", start))
        destructive = destructive if self.destructive is None else self.destructive
        found |= {"destructive": destructive, "direction": self.direction or (-1 if falls else 1)}
        return replace(
            self, batch=batch and destructive if self.batch is None else self.batch, **found
        )

    def behind_gauge(self, noise: bool = False, filter_nodes: int | None = None) -> Model:
        """Its readings have an error already."""
        if filter_nodes:
            raise DataError(f"{self.name} has no filter; its quadrature takes nodes=.")
        return self

    # ---- The quadrature

    def _nodes(self, readings: int) -> int:
        """Few readings leave the effects far from normal, and leave time for more nodes."""
        size = self.form.size
        return self.nodes or _NODES.get(size, (3, 5))[readings <= 2 * size + 2]

    @property
    def is_exact(self) -> bool:
        """Whether a closed form takes its place."""
        return self.form.is_mixed and not (self.nodes or self._needs_nodes)

    @property
    def is_costly(self) -> bool:
        return self.form.size > 0 and not self.is_exact

    @property
    def may_refine(self) -> bool:
        return self.nodes is None

    @property
    def rule(self) -> str:
        return f"nodes={self.nodes}"

    def refined(self, arrays: Readings) -> Model | None:
        nodes = self._nodes(arrays.value.shape[1])
        if not self.is_costly:
            return None
        finer = nodes * 8 // 5 + 1
        if self.form.size > 2 and 2 < nodes < likelihood.BENDS_FROM:
            finer = likelihood.BENDS_FROM  # following the ridge gains more than nodes do
        return replace(self, nodes=min(finer, max(nodes + 1, int(20_000 ** (1 / self.form.size)))))

    def with_usual_rule(self) -> Model:
        return replace(self, nodes=None) if self.nodes else self

    # ---- Beside other models

    def restrictions(self, null: Model) -> list[str] | None:
        if not isinstance(null, Specification) or (
            null.curve,
            null.knots,
            null.response,
            null.robust,
        ) != (
            self.curve,
            self.knots,
            self.response,
            self.robust,
        ):
            return None
        own, other, clock = self.form, null.form, as_clock(self.clock)
        is_within = set(own.fixed) <= set(other.fixed) and set(other.random) <= set(own.random)
        is_alike = (
            set(own.positive) & set(other.curve.parameters) == set(other.positive)
            and own.batch >= other.batch
        )
        if not (
            is_within
            and is_alike
            and (null.clock == self.clock or clock.contains(as_clock(null.clock)))
        ):
            return None
        is_smaller = own.fixed != other.fixed or null.clock != self.clock
        return (["interior"] if is_smaller else []) + ["boundary"] * (own.size - other.size)


def _in_words(form: Form, has_sign: bool) -> str:
    formula = (
        form.curve.formula.replace("±", "+" if form.sign > 0 else "-")
        if has_sign
        else form.curve.formula
    )
    words = f"general path {formula}".replace("(+", "(")
    if form.response != "identity":
        words += (
            f" for the {form.response} of the readings"
            if form.curve.is_on_response
            else f", with errors in the {form.response}"
        )
    words += ", with Student-t errors" if form.error != errors.Normal() else ""
    if form.random:
        names = " and ".join(filter(None, [", ".join(form.random[:-1]), form.random[-1]]))
        return f"{words}, with {names} varying between units"
    return (
        words
        + (", destructive test" if form.destructive else "")
        + (" in batches" if form.batch else "")
    )
