"""From a grid point to the kernel's inputs, and to the true values that it is scored against."""

from __future__ import annotations

import hashlib
import json
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdeg.analysis import accuracy
from jaxdeg.contract.labels import scalars
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import prepared
from jaxdeg.contract.wrapper import process_of
from jaxdeg.core.declaration import declaration
from jaxdeg.core.readings import Readings
from jaxdeg.data.alerts import issue
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.endings import OWN
from jaxdeg.data.errors import DataError, DataWarning, FitWarning, suggest
from jaxdeg.failure.records import as_table
from jaxdeg.families import presets
from jaxdeg.gauge.marks import recorded
from jaxdeg.inference import quantities
from jaxdeg.inference.quantities import Quantity, Range, Targets
from jaxdeg.life.passage import Passage
from jaxdeg.numerics.precision import in_float64, to_numpy
from jaxdeg.solvers.batch import root_key
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.options import columns_read
from jaxdeg.sweeps import kernel
from jaxdeg.sweeps.grid import Point, Study, inspection_times

CURVE = np.linspace(0.95, 0.05, 19)  # the true reliabilities at which a fitted curve is scored


class Setting(NamedTuple):
    """A point, ready to run. For each entry: its quantities and their true values.

    `sample` is its first replicate, and `thresholds` are by the end of the labels of their lives.
    """

    program: kernel.Program
    inputs: kernel.Inputs
    template: Dataset
    targets: list[Targets]
    truths: list[dict[str, float]]
    has_curve: bool
    sample: Dataset
    thresholds: dict[str, Any]


def _key(seed: int, design: dict[str, Any], truth: dict[str, np.ndarray]) -> np.ndarray:
    """The point's own values make its key, so it is the same in any grid that holds it."""
    text = json.dumps([design, {k: v.tolist() for k, v in truth.items()}], sort_keys=True)
    key = root_key(seed)
    for word in np.frombuffer(hashlib.sha256(text.encode()).digest()[:8], "<u4"):
        key = jax.random.fold_in(key, word)
    return np.asarray(jax.random.key_data(key))


def _without_targets(study: Study, point: Point) -> Setting:
    design, fitters = point.design, tuple(study.fitters.values())
    template, times = study.template(design, point.truth), inspection_times(design)
    if len({bool(presets.failure_of(x)) for x in (study.model, *(x.model for x in fitters))}) > 1:
        raise DataError("Give failure to the true model and to every fitted one, or to none.")
    layout = prepared(study.model, template)[0]
    truth = declaration(study.model, layout).check(point.truth)
    program = kernel.Program(
        truth=study.model,
        fitters=fitters,
        # One that needs standard errors, if any does.
        intervals=max(study.requests, key=lambda x: x.method in ("wald", "t"), default=None),
        is_irregular=design.get("schedule") == "irregular",
        usage=design.get("usage", "shared") if study.has_usage else None,
        units=design["units"],
    )
    inputs = kernel.Inputs(
        key=_key(study.config.seed, design, {} if study.config.paired else truth),
        truth=truth,
        times=times,
        usage_rate=np.float64(design.get("usage_rate", 10.0)),
        usage_gamma=np.float64(design.get("usage_gamma", 1.0)),
        inspection=np.searchsorted(np.append(0.0, times), template.time),
        unit=template.unit,
        layout=layout,
        layouts=tuple(prepared(fitter.model, template)[0] for fitter in fitters),
        quantities=(),
    )
    return Setting(program, inputs, template, [], [], study.config.targets.curve, template, {})


class _Wanted(NamedTuple):
    """One model's targets, its life, and what each of its parameters means."""

    targets: Targets
    passage: Passage | None
    meanings: dict[str, str]


def _thresholds(study: Study, signals: int) -> dict[str, Any]:
    """A list holds several, unless it has one number for each signal."""
    asked = study.config.targets
    if asked.threshold is None:
        needs_one = asked.curve or any(map(quantities.life_figure, asked.quantities))
        return {"": OWN} if needs_one and presets.failure_of(study.model) else {}
    given: Any = asked.threshold
    if np.ndim(given) < 1 + (signals > 1) or np.size(given) == 1:
        return {"": given}
    if asked.curve:
        raise DataError("[targets] curve takes one threshold; leave the others out.")
    return {f"[{', '.join(f'{x:.12g}' for x in np.ravel(each))}]": each for each in given}


def _wanted(study: Study, setting: Setting, model: Model, arrays: Readings) -> _Wanted:
    asked, sample = study.config.targets, setting.sample
    rate = asked.usage_rate or setting.inputs.usage_rate
    options: dict[str, Any] = {"usage_rate": rate} if "usage" in model.scales else {}
    columns = columns_read(model)
    if columns and asked.at is not None:
        options["at"] = {name: x for name, x in asked.at.items() if name in columns}
    meanings = {row.label: row.parameter.about for row in scalars(model, arrays, sample.signals)}
    blank = {name: np.ones(p.shape) for name, p in declaration(model, arrays).declared.items()}

    def parsed(of: Any, passage: Passage | None = None) -> Targets:
        return quantities.parse(of, model, arrays, sample.signals, blank, passage)

    lives = [x for x in asked.quantities if quantities.life_figure(x) and x not in meanings]
    passages = dict[str, Passage]()
    for end, threshold in setting.thresholds.items() if lives or asked.curve else ():
        if isinstance(model, Stressed) and asked.at is None:
            raise DataError("Under stress, life needs its conditions: give [targets] at.")
        passages[end] = model.outlook(sample, threshold, **options).passage.coarse()
    labels = [*meanings, *(x for x in asked.quantities if "" in passages or x not in lives)]
    parts = {"": parsed(labels if passages else [*labels, *lives], passages.get(""))}
    parts |= {end: parsed(lives, x) for end, x in passages.items() if end}
    groups = [([x + end for x in names], q) for end, y in parts.items() for names, q in y.groups]
    order = [label + end for end, part in parts.items() for label in part.labels]
    for name, function in study.functions.items():
        if name in order:
            raise DataError(f"[targets] functions has {name!r}, which {model.name} has already.")
        try:
            own = parsed({name: function})
        except DataError as error:
            if model is study.model or not isinstance(error.__cause__, KeyError):
                raise
            lack = f"{model.name} has no parameter {error.__cause__}, so it does not report {name}."
            issue(DataWarning(lack))
            continue
        groups, order = groups + own.groups, order + own.labels
    return _Wanted(Targets(groups, order), passages.get(""), meanings)


def _require_remaining_life(study: Study, setting: Setting) -> None:
    if not setting.thresholds or presets.failure_of(study.model):
        raise DataError("[targets] remaining_at needs a threshold, and a model without failure.")
    fitted = [x for x in study.fitters.values() if x.estimator is None]
    for model in (study.model, *(x.model for x in fitted)):
        if not model.has_remaining_life:
            raise DataError(f"{model.name} has no remaining life; leave remaining_at out.")
    if not fitted or any(x.sampling for x in fitted):
        raise DataError("[targets] remaining_at scores models that are fitted by likelihood.")


def _kin(model: Model) -> tuple:
    """Equal for models whose parameters, if described alike, mean the same."""
    plain = process_of(model)
    kind = type(plain), getattr(plain, "curve", None), getattr(plain, "response", None)
    return (kind, model.scheme, model.stress_on) if isinstance(model, Stressed) else (kind,)


def _curve_times(passage: Passage | None, truth: dict[str, Any]) -> np.ndarray:
    if passage is None:
        raise DataError("[targets] curve needs a threshold.")
    spots = Quantity(1 - CURVE, np.full(len(CURVE), Range.POSITIVE), passage, "quantile")
    times = quantities.evaluate_at(spots, truth)
    if not np.isfinite(times).all():
        raise DataError("[targets] curve needs 95% of units to fail; choose a nearer threshold.")
    return times


@in_float64
def setting_of(study: Study, point: Point) -> Setting:
    """This also checks that every fitted model can take the design."""
    setting = _without_targets(study, point)
    inputs, sample = setting.inputs, dataset(setting, 0)
    setting = setting._replace(sample=sample, thresholds=_thresholds(study, len(sample.signals)))
    if study.config.targets.remaining_at:
        _require_remaining_life(study, setting)
    true = _wanted(study, setting, study.model, inputs.layout)
    times = _curve_times(true.passage, inputs.truth) if setting.has_curve else None
    values: dict[str, float] = {}
    for labels, quantity in true.targets.groups:
        found = quantities.shown(quantities.evaluate_at(quantity, inputs.truth), quantity.ranges)
        values.update(zip(labels, found.tolist(), strict=True))

    scored: list[tuple[Quantity, ...]] = []
    of = study.config.intervals and study.config.intervals.of
    for fitter, arrays in zip(setting.program.fitters, inputs.layouts, strict=True):
        if fitter.estimator is not None:
            setting.targets.append(Targets([], []))
            setting.truths.append(values)
            scored.append(())
            continue
        if not presets.failure_of(fitter.model):  # whose replicates may each have too few
            drawn = replace(arrays, value=sample.value[arrays.row])
            fitter.model.check(sample, drawn)
        own = _wanted(study, setting, fitter.model, arrays)
        is_kin, truths = _kin(fitter.model) == _kin(study.model), {}
        for label in own.targets.labels:
            means_the_same = is_kin and own.meanings.get(label) == true.meanings.get(label)
            name = label.partition("[")[0]
            is_known = means_the_same or quantities.life_figure(name) or name in study.functions
            truths[label] = values.get(label, np.nan) if is_known else np.nan
        setting.targets.append(own.targets)
        setting.truths.append(truths)
        each = [quantity for _, quantity in own.targets.groups]
        if times is not None:
            ranges = np.full(len(times), Range.LOG_ODDS)
            each.append(Quantity(times, ranges, own.passage, "reliability"))
        scored.append(tuple(each))
    known = [label for targets in setting.targets for label in targets.labels]
    for name in of or ():
        if not any(quantities.answers_to(label, name) for label in known):
            raise DataError(
                f"[intervals] of names {name!r}, which is no parameter and is not among [targets] "
                f"quantities. {suggest(name, known)}"
            )
    if study.model.is_costly:
        error = accuracy.excess(study.model, inputs.truth, redrawn(setting, 0)[0])
        issue(*map(FitWarning, accuracy.alarms(study.model, inputs.layout, error)))
    return setting._replace(inputs=inputs._replace(quantities=tuple(scored)))


def redrawn(setting: Setting, index: int) -> tuple[Readings, list[Readings], dict[str, Any]]:
    """`kernel.draw`, on the host."""
    inputs = setting.inputs._replace(quantities=())
    return to_numpy(kernel.draw(setting.program, inputs, index))


@in_float64
def dataset(setting: Setting, index: int) -> Dataset:
    """One replicate as a table."""
    drawn, _, columns = redrawn(setting, index)
    return as_dataset(setting, index, drawn, columns)


def as_dataset(setting: Setting, index: int, drawn: Readings, columns: dict[str, Any]) -> Dataset:
    template = setting.template
    value, time = np.zeros(len(template)), columns.get("time", template.time)
    value[drawn.row[drawn.mask]] = drawn.value[drawn.mask]
    usages = {name: columns.get(name, column) for name, column in template.usages.items()}
    note = f"The data is replicate {index} of a sweep, simulated from {setting.program.truth.name}."
    data = replace(template, value=value, time=time, usages=usages, notes=(note,))
    return (
        as_table(data, drawn)
        if presets.failure_of(setting.program.truth)
        else recorded(data, drawn)
    )
