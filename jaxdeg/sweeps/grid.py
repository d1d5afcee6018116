"""From a config to its grid points, and from a point to the kernel's inputs."""

from __future__ import annotations

import hashlib
import itertools
import json
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, call_with
from jaxdeg.inference import quantities
from jaxdeg.inference.request import Request
from jaxdeg.models import presets
from jaxdeg.models.labels import scalars
from jaxdeg.models.preparation import declaration, prepared
from jaxdeg.models.protocol import Model
from jaxdeg.models.specs import from_spec
from jaxdeg.numerics.precision import in_float64
from jaxdeg.solvers.batch import lanes, root_key
from jaxdeg.sweeps import kernel
from jaxdeg.sweeps.config import Config, Spec

_CURVE = np.linspace(0.05, 0.95, 19)
_WARPS = {"long_tail": lambda x: x**2, "early_tail": lambda x: 1 - (1 - x) ** 2}


def _model(spec: Spec, clock: str | None) -> Model:
    options = {"name": spec} if isinstance(spec, str) else spec
    return from_spec(options | ({} if clock is None else {"clock": clock}), may_import=True)


def _fitters(config: Config) -> dict[str, kernel.Fitter]:
    """By label: the model's name, with as much more as tells them apart."""
    fitters, names = [], []
    for each in config.fit:
        has_own = isinstance(each.model, dict) and "clock" in each.model
        model = _model(
            each.model or config.model, each.clock or (None if has_own else config.clock)
        )
        method, sampling = each.method or config.method, None
        if method == "em" and not model.provides("e_step"):
            raise DataError(f"{model.name} has no EM algorithm; use the method auto.")
        if method == "bayes":
            from jaxdeg.bayes.chains import Sampling

            Sampling(**config.bayes.model_dump()).check(model)
            sampling = (*config.bayes.model_dump().items(), ("priors", each.priors))
        elif each.priors:
            raise DataError("[fit] priors needs the method bayes.")
        fitters.append(kernel.Fitter(model, method, sampling))
        names.append(
            [each.label] * 3
            if each.label
            else [model.name, f"{model.name} {method}", f"{presets.label(model)} {method}"]
        )
    counts = [Counter(options) for options in zip(*names, strict=True)]
    labels = [
        next((x for x, count in zip(options, counts, strict=True) if count[x] == 1), "")
        for options in names
    ]
    if not all(labels):
        raise DataError("Two entries of fit look alike; give each a label of its own.")
    return dict(zip(labels, fitters, strict=True))


def _times(design: dict[str, Any]) -> np.ndarray:
    if "times" in design:
        return np.array(design["times"])
    count, schedule = design["inspections"], design.get("schedule")
    length = design.get("length", count)
    if schedule in _WARPS:
        return length * _WARPS[schedule](np.arange(1, count + 1) / count)
    return np.arange(1, count + 1) * length / count


class Point(NamedTuple):
    """A grid point: its design, its true values, and the columns that describe it in tables."""

    design: dict[str, Any]
    truth: dict[str, Any]
    columns: dict[str, Any]


class Setting(NamedTuple):
    """A point, ready to run. For each fitted model: its quantities' labels and true values."""

    program: kernel.Program
    inputs: kernel.Inputs
    template: Dataset
    targets: list[quantities.Targets]
    truths: list[dict[str, float]]
    curve: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Study:
    """A config with its models found and its grid spelt out. Making one checks all of it."""

    config: Config
    model: Model
    fitters: dict[str, kernel.Fitter]
    request: Request | None

    @staticmethod
    def of(config: Config) -> Study:
        request = Request(**config.intervals.model_dump()) if config.intervals else None
        study = Study(config, _model(config.model, config.clock), _fitters(config), request)
        if not study.model.provides("simulate"):
            raise DataError(f"{study.model.name} has no simulator, which a sweep needs.")
        return study

    @property
    def has_usage(self) -> bool:
        return any(
            "usage" in m.scales for m in (self.model, *(f.model for f in self.fitters.values()))
        )

    def _template(self, design: dict[str, Any], truth: dict[str, Any]) -> Dataset:
        options = {"specimens": design["specimens"]} if "specimens" in design else {}
        if self.has_usage:
            rate, is_own = design.get("usage_rate", 10.0), design.get("usage") == "per_unit"
            options["usage"] = (
                rate * np.linspace(0.5, 1.5, design["units"])[:, None] if is_own else rate
            )
        elif given := [key for key in design if key.startswith("usage")]:
            raise DataError(
                f"No model in this sweep has a usage scale; leave [design] {given[0]} out."
            )
        return call_with(
            self.model.design, self.model.name, truth, design["units"], _times(design), **options
        )

    def points(self) -> list[Point]:
        axes = self.config.design.model_dump(exclude_none=True)
        designs = [
            dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())
        ]
        truth, depth = (
            self.config.truth,
            {k: np.asarray(v, object).ndim for k, v in self.config.truth.items()},
        )
        probe = self._template(
            designs[0], {k: v[0] if depth[k] > 1 else v for k, v in truth.items()}
        )
        chart = declaration(self.model, prepared(self.model, probe)[0])
        varied = [
            name
            for name, parameter in chart.declared.items()
            if depth.get(name, 0) > len(parameter.shape)
            or (parameter.tied and depth.get(name) == 1 and len(set(truth[name])) > 1)
        ]
        points = []
        for values, design in itertools.product(
            itertools.product(*(truth[name] for name in varied)), designs
        ):
            own = truth | dict(zip(varied, values, strict=True))
            chart.check(own)
            columns = (
                {"units": 0, "inspections": len(_times(design))}
                | design
                | {f"true_{name}": own[name] for name in varied}
            )
            columns = {
                k: json.dumps(v)
                if isinstance(v, list)
                else float(v)
                if k.startswith("true_")
                else v
                for k, v in columns.items()
            }
            points.append(Point(design, own, columns))
        if not points or len({json.dumps(point.columns) for point in points}) < len(points):
            raise DataError("A list in [design] or [truth] is empty or repeats a value.")
        return points

    @in_float64
    def setting(self, point: Point) -> Setting:
        template, design, times = (
            self._template(point.design, point.truth),
            point.design,
            _times(point.design),
        )
        layout = prepared(self.model, template)[0]
        truth = declaration(self.model, layout).check(point.truth)
        fitters = tuple(self.fitters.values())
        layouts = tuple(prepared(fitter.model, template)[0] for fitter in fitters)
        is_bayes = any(fitter.sampling for fitter in fitters) and jax.default_backend() == "cpu"
        program = kernel.Program(
            self.model,
            fitters,
            self.request,
            design.get("schedule") == "irregular",
            design.get("usage", "shared") if self.has_usage else None,
            design["units"],
            1 if is_bayes else lanes(layout.value.size),
        )
        # The point's own values make its key, so it is the same in any grid that holds it.
        digest = hashlib.sha256(
            json.dumps([design, {k: v.tolist() for k, v in truth.items()}], sort_keys=True).encode()
        ).digest()
        key = root_key(self.config.seed)
        for word in np.frombuffer(digest[:8], "<u4"):
            key = jax.random.fold_in(key, word)
        inputs = kernel.Inputs(
            np.asarray(jax.random.key_data(key)),
            truth,
            times,
            np.float64(design.get("usage_rate", 10.0)),
            np.float64(design.get("usage_gamma", 1.0)),
            np.searchsorted(np.append(0.0, times), template.time),
            template.unit,
            layout,
            layouts,
            (),
        )
        return self._with_targets(Setting(program, inputs, template, [], [], None))

    def _with_targets(self, setting: Setting) -> Setting:
        wanted, inputs, sample = self.config.targets, setting.inputs, dataset(setting, 0)
        signals, extra, curve = sample.signals, list(wanted.quantities), None

        def passage(model: Model) -> Any:
            if wanted.threshold is None:
                return None
            rate: dict[str, Any] = (
                {"usage_rate": wanted.usage_rate or float(inputs.usage_rate)}
                if "usage" in model.scales
                else {}
            )
            return model.outlook(sample, wanted.threshold, **rate).passage.coarse()

        def parse(model: Model, arrays: Any) -> quantities.Targets:
            rows = scalars(model, arrays, signals)
            blank = {
                name: np.ones(p.shape) for name, p in declaration(model, arrays).declared.items()
            }
            return quantities.parse(
                [row.label for row in rows] + extra, model, arrays, signals, blank, passage(model)
            )

        if wanted.curve:
            if wanted.threshold is None:
                raise DataError("[targets] curve needs a threshold.")
            spots = quantities.Quantity(
                _CURVE, np.zeros(len(_CURVE), int), passage(self.model), "quantile"
            )
            curve = quantities.evaluate_at(spots, inputs.truth)
            if not np.isfinite(curve).all():
                raise DataError(
                    "[targets] curve needs 95% of units to fail in the end; choose a nearer "
                    "threshold."
                )
        true: dict[str, float] = {}
        for labels, quantity in parse(self.model, inputs.layout).groups:
            true |= dict(
                zip(
                    labels,
                    quantities.shown(
                        quantities.evaluate_at(quantity, inputs.truth), quantity.ranges
                    ).tolist(),
                    strict=True,
                )
            )
        meaning = {
            row.label: row.parameter.about for row in scalars(self.model, inputs.layout, signals)
        }

        targets, truths, groups = [], [], []
        for fitter, arrays in zip(setting.program.fitters, inputs.layouts, strict=True):
            fitter.model.check(sample, replace(arrays, value=sample.value[arrays.row]))
            own, about = (
                parse(fitter.model, arrays),
                {r.label: r.parameter.about for r in scalars(fitter.model, arrays, signals)},
            )
            is_kin = type(fitter.model) is type(self.model)
            means_the_same = [
                quantities.life_figure(x) or (is_kin and about.get(x) == meaning.get(x))
                for x in own.labels
            ]
            truths.append(
                {
                    x: true.get(x, np.nan) if same else np.nan
                    for x, same in zip(own.labels, means_the_same, strict=True)
                }
            )
            targets.append(own)
            along = (
                []
                if curve is None
                else [
                    quantities.Quantity(
                        curve,
                        np.full(len(curve), quantities.Range.LOG_ODDS),
                        passage(fitter.model),
                        "reliability",
                    )
                ]
            )
            groups.append((*(quantity for _, quantity in own.groups), *along))
        reliability = None if curve is None else 1 - _CURVE
        return Setting(
            setting.program,
            inputs._replace(quantities=tuple(groups)),
            setting.template,
            targets,
            truths,
            reliability,
        )


@in_float64
def dataset(setting: Setting, index: int) -> Dataset:
    """One replicate as a table."""
    drawn, _, columns = jax.device_get(
        kernel.draw(setting.program, setting.inputs._replace(quantities=()), index)
    )
    values, template = np.zeros(len(setting.template)), setting.template
    values[drawn.row[drawn.mask]] = drawn.value[drawn.mask]
    usages = {name: columns.get(name, column) for name, column in template.usages.items()}
    note = f"The data is replicate {index} of a sweep, simulated from {setting.program.truth.name}."
    return replace(
        template,
        value=values,
        time=columns.get("time", template.time),
        usages=usages,
        notes=(note,),
    )
