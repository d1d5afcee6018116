"""`jaxdeg.plan`: when to inspect, and how many units to test."""

import math
from collections.abc import Mapping
from typing import Any, cast

import jax
import numpy as np

from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.simulation import simulate
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import prepared
from jaxdeg.core.declaration import declaration
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import DataError, call_with, whole_number
from jaxdeg.families import presets
from jaxdeg.inference import quantities
from jaxdeg.numerics.precision import in_float64
from jaxdeg.planning.plan import Plan, least_gap, rate_limits
from jaxdeg.planning.search import Problem, search, starting_designs
from jaxdeg.stress import allocation, service
from jaxdeg.stress.figures import require_stress
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.scheme import in_words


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
    stress: Mapping[str, Any] | None = None,
    levels: int | None = None,
    **options: Any,
) -> Plan:
    """Choose inspection times, and each unit's usage rate and stress, from a pilot fit or values.

    Args:
        model: A model with `params`, or a fit.
        params: The planning values.
        units: The number of units; in a destructive test, of rigs, batches or else specimens.
        inspections: The number of inspections after time 0. The last is at `length`.
        length: The length of the test.
        min_gap: The least time between inspections; by default a tenth of the equal gap.
        criterion: A quantity whose variance to minimise, such as "B10", or "determinant".
        threshold: The failure threshold, for a figure of life.
        usage_rates: The lowest and highest usage rate in the test; by default the pilot's.
        specimens: In a destructive test, the specimens per rig and time.
        stress: The lowest and highest value of each stress in the test; by default the pilot's.
        levels: How many levels of stress to use; by default as few as the laws need.
        **options: As for `Fit.lifetime`, such as the `usage_rate` and the stress `at` in service.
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
            "ig, wiener, block and path models do, with no gauge."
        )
    units, count = whole_number("units", units), whole_number("inspections", inspections)
    gap = least_gap(count, length, min_gap)
    limits = rate_limits(model, usage_rates, pilot)
    equal = np.arange(1, count + 1) * length / count

    ranges, first_shares, tested = {}, np.zeros((1, 0)), None
    if isinstance(model, Stressed):
        ranges = allocation.stress_limits(model.scheme, stress, pilot)
        first_shares = allocation.first_levels(model.scheme, levels)
        whole_number("units", units, len(first_shares))
        lowest = {name: pair[0] for name, pair in ranges.items()}
        if lowest.keys() - model.reference.keys():
            notes.append(f"The planning values hold at {in_words(lowest | model.reference)}.")
        model = presets.model(model, reference=lowest | model.reference)
        assert isinstance(model, Stressed)
        tested = allocation.placed(ranges, model.scheme, first_shares)
    elif stress is not None or levels is not None or "at" in options:
        require_stress(model, "A plan of stress levels")

    def draw(units: int) -> Dataset:
        usage = {
            s: np.linspace(pair[0], pair[1], units)[:, None]
            + 1e-9 * np.linspace(1, 2, units)[:, None] * pair[1]
            for s, pair in limits.items()
        }
        names = None if pilot is None else pilot.signals
        return simulate(
            cast(Model, model),
            params,
            units=units,
            times=equal,
            usage=usage or None,
            specimens=specimens,
            signals=names,
            stress=tested,
        )

    data, sample = draw(units), draw(100)
    model = model.settled_by(data)
    if len(data.units) != units and not data.blocks:
        raise DataError(
            "With no batches, units is the number of specimens in all; leave specimens out."
        )
    arrays = prepared(model, data)[0]
    truth, target = declaration(model, arrays).check(params), None
    if criterion != "determinant":
        passage = None
        if threshold is not None:
            outlook = call_with(
                model.outlook,
                model.name,
                sample if pilot is None else pilot,
                threshold,
                **options,
            )
            # How far the conditions of use lie from the test's is for the plan to settle.
            passage = outlook.passage
            notes += [note for note in outlook.notes if service.OUTSIDE not in note]
        targets = quantities.parse(criterion, model, arrays, data.signals, truth, passage)
        if len(targets.labels) > 1:
            raise DataError(f"Plan for one quantity: {', '.join(targets.labels)}.")
        target = targets.groups[0][1]

    starts = starting_designs(count, units, list(limits))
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
    lines = None
    if isinstance(model, Stressed):
        line, level = data.block if data.blocks else data.unit, np.arange(units) % len(first_shares)
        if not (data.blocks or model.follows_units):  # specimens, which take the times in turn
            level = np.sort(level)
        lines = allocation.Levels(ranges, level, line, False, model.scheme)
        starts["levels"] = allocation.starting_levels(first_shares)
    plain, least, (free, times, rates) = search(model, problem._replace(allocation=lines), starts)
    if lines is not None:  # again, with whole units at each level
        lines = lines.rounded(free["levels"])
        starts = jax.tree.map(lambda x, like: np.broadcast_to(x, like.shape), free, starts)
        _, least, (free, times, rates) = search(model, problem._replace(allocation=lines), starts)
    value = error = math.nan
    if target is not None:
        raw = quantities.evaluate_at(target, truth)
        value = quantities.shown(raw, target.ranges).item()
        error = np.exp(least / 2) * quantities.shown_slope(raw, target.ranges).item()
    if not np.isfinite(least) or error > 1e3 * abs(value):
        raise DataError(
            f"No such test can determine the parameters of {model.name}. Add inspections or units, "
            "or widen usage_rates."
        )
    if plain - least < 0.01:
        notes.append("The schedule hardly matters here: equal spacing is practically as good.")
    if len(first_shares) == len(ranges) + 1 > 1:
        notes.append("With so few levels the test cannot check its law. One more in between can.")
    notes.append("The plan is only as good as the planning values, and assumes a large sample.")
    return Plan(
        times,
        rates,
        units,
        criterion,
        float(np.exp(plain - least)),
        value,
        float(error),
        tuple(notes),
        {} if lines is None else lines.by_line(free["levels"]),
    )
