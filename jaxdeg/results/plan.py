"""`jaxdeg.plan`: when to inspect, and how many units to test."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy.special import ndtri

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, call_with, counted, probability, whole_number
from jaxdeg.inference import quantities
from jaxdeg.models import presets
from jaxdeg.models.preparation import declaration, prepared
from jaxdeg.models.protocol import Model
from jaxdeg.numerics.precision import in_float64
from jaxdeg.planning.search import Problem, optimize
from jaxdeg.results.fit import Fit
from jaxdeg.results.simulation import simulate
from jaxdeg.results.summary import bullets


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A test design, and what it is expected to deliver.

    Attributes:
        times: The inspection times after time 0.
        usage_rates: For each usage scale, a rate per unit.
        units: The number of units planned for.
        criterion: What was optimised: a quantity's label, or "determinant".
        gain: How many times as many units equal spacing would need to do as well.
        estimate: The quantity at the planning values.
        se: Its predicted standard error.
        notes: What the plan assumes.
    """

    times: np.ndarray
    usage_rates: dict[str, np.ndarray]
    units: int
    criterion: str
    gain: float
    estimate: float
    se: float
    notes: tuple[str, ...]

    def units_needed(self, precision: float, level: float = 0.95) -> int:
        """The units for an interval of ± `precision` times the estimate; 0.1 means ±10%."""
        if self.criterion == "determinant":
            raise DataError("A precision belongs to one quantity: plan for one, such as B10.")
        half = ndtri(0.5 + probability("level", level) / 2) * self.se / abs(self.estimate)
        return math.ceil(self.units * (half / probability("precision", precision)) ** 2)

    def __repr__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        lines = [
            f"Test {counted(self.units, 'unit')}, and inspect at times",
            "  " + ", ".join(f"{t:.5g}" for t in self.times),
        ]
        for scale, rates in self.usage_rates.items():
            groups = Counter(float(f"{rate:.3g}") for rate in np.sort(rates))
            lines += [
                f"Rates of {scale}",
                "  " + ", ".join(f"{counted(n, 'unit')} at {r:g}" for r, n in groups.items()),
            ]
        if self.criterion != "determinant":
            lines.append(
                f"{self.criterion} is {self.estimate:.5g}, with a standard error of {self.se:.3g}."
            )
        lines.append(
            f"Equal spacing would need {self.gain:.3f} times as many units for the same "
            f"{'information' if self.criterion == 'determinant' else 'precision'}."
        )
        return "\n".join([*lines, *bullets(self.notes)])


def _rate_limits(model: Model, given: Any, pilot: Dataset | None) -> dict[str, np.ndarray]:
    scales = [scale for scale in model.scales if scale != "time"]
    if given is not None and not scales:
        raise DataError(f"{model.name} has no usage scale, so usage_rates would change nothing.")
    limits = {}
    for scale in scales:
        pair: Any = given.get(scale) if isinstance(given, Mapping) else given
        if pair is None and pilot is not None:
            last = np.roll(pilot.begins_path(), -1) & (pilot.time > 0)
            seen = pilot.scales[scale][last] / pilot.time[last]
            pair = seen.min(), seen.max()
        limits[scale] = np.resize(np.asarray(np.nan if pair is None else pair, float), 2)
        if (
            np.size(pair) > 2
            or not 0 <= limits[scale][0] <= limits[scale][1] < np.inf
            or not limits[scale][1]
        ):
            raise DataError(
                f"Give usage_rates=(lowest, highest): the rates of {scale} that the test can run "
                "at."
            )
    return limits


@in_float64
def plan(
    model: str | Model | Fit,
    params: Mapping[str, Any] | None = None,
    *,
    units: int,
    inspections: int,
    length: float,
    min_gap: float | None = None,
    criterion: str = "B10",
    threshold: PerSignal | None = None,
    usage_rates: Any = None,
    specimens: int | None = None,
    **options: Any,
) -> Plan:
    """Choose inspection times, and a usage rate per unit, from planning values or a pilot fit.

    Args:
        model: A model with `params`, or a fit.
        params: The planning values.
        units: The number of units; in a destructive test, of rigs.
        inspections: The number of inspections after time 0. The last is at `length`.
        length: The length of the test.
        min_gap: The least time between inspections; by default a tenth of the equal gap.
        criterion: A quantity whose variance to minimise, such as "B10", or "determinant".
        threshold: The failure threshold, for a figure of life.
        usage_rates: The lowest and highest usage rate in the test; by default the pilot's.
        specimens: In a destructive test, the specimens per rig and time.
        **options: As for `Fit.lifetime`, such as the `usage_rate` in service.
    """
    pilot, notes = None, []
    if isinstance(model, Fit):
        estimate = model._estimate("A plan")
        pilot, params, model = model.data, params or estimate.params, model.model
        if estimate.at_boundary:
            notes.append(
                f"The pilot's {', '.join(estimate.at_boundary)} is on the boundary, and is taken "
                "to be known there; real errors may be larger."
            )
    model = presets.model(model)
    if params is None:
        raise DataError("Give planning values as params, or a pilot fit in place of the model.")
    if not model.provides("expected_log_likelihood"):
        raise DataError(
            f"{model.name} has no formula for its expected information, which a plan needs. The "
            "ig, wiener and block models do."
        )
    units, count = whole_number("units", units), whole_number("inspections", inspections)
    gap = length / (10 * count) if min_gap is None else min_gap
    if not 0 < gap * count <= length < np.inf:
        raise DataError(
            f"{count} inspections at least {gap:g} apart do not fit a test of length {length:g}. "
            "Both must be positive, with min_gap at most length/inspections."
        )
    limits = _rate_limits(model, usage_rates, pilot)
    equal = np.arange(1, count + 1) * length / count

    def draw(units: int) -> Dataset:
        usage = {
            s: np.linspace(pair[0], pair[1], units)[:, None]
            + 1e-9 * np.linspace(1, 2, units)[:, None] * pair[1]
            for s, pair in limits.items()
        }
        names = None if pilot is None else pilot.signals
        return simulate(
            model,
            params,
            units=units,
            times=equal,
            usage=usage or None,
            specimens=specimens,
            signals=names,
        )

    data, sample = draw(units), draw(100)
    arrays = prepared(model, data)[0]
    truth, target = declaration(model, arrays).check(params), None
    if criterion != "determinant":
        passage = None
        if threshold is not None:
            outlook = call_with(
                model.outlook, model.name, sample if pilot is None else pilot, threshold, **options
            )
            passage, notes = outlook.passage, [*notes, *outlook.notes]
        targets = quantities.parse(criterion, model, arrays, data.signals, truth, passage)
        if len(targets.labels) > 1:
            raise DataError(f"Plan for one quantity: {', '.join(targets.labels)}.")
        target = targets.groups[0][1]

    tilts = np.outer([0.0, 2.0, -2.0], np.linspace(-1, 1, count))
    spread = np.arcsin(np.sqrt(np.linspace(1e-9, 1 - 1e-9, units)))
    starts = {
        "gaps": tilts,
        "rates": {
            s: np.tile(np.roll(spread, i * units // 3), (3, 1)) for i, s in enumerate(limits)
        },
    }
    inspection = np.rint(data.time / equal[0]).astype(int)
    problem = Problem(
        truth,
        prepared(model, sample)[0],
        arrays,
        inspection,
        data.unit,
        target,
        float(length),
        float(gap),
        limits,
    )
    first, least, designs = jax.device_get(optimize(model, problem, starts))
    best = int(np.nan_to_num(least, nan=np.inf).argmin())
    value = error = math.nan
    if target is not None:
        raw = quantities.evaluate_at(target, truth)
        value = quantities.shown(raw, target.ranges).item()
        error = np.exp(least[best] / 2) * quantities.shown_slope(raw, target.ranges).item()
    if not np.isfinite(least[best]) or error > 1e3 * abs(value):
        raise DataError(
            f"No such test can determine the parameters of {model.name}. Add inspections or units, "
            "or widen usage_rates."
        )
    if first[0] - least[best] < 0.01:
        notes.append("The schedule hardly matters here: equal spacing is practically as good.")
    notes.append("The plan is only as good as the planning values, and assumes a large sample.")
    rates = {scale: rate[best] for scale, rate in designs[1].items()}
    return Plan(
        designs[0][best],
        rates,
        units,
        criterion,
        float(np.exp(first[0] - least[best])),
        value,
        float(error),
        tuple(notes),
    )
