"""From a config to its models and grid points."""

from __future__ import annotations

import itertools
import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import adapted, prepared
from jaxdeg.core.declaration import declaration
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.design import with_stress
from jaxdeg.data.errors import DataError, call_with
from jaxdeg.data.gauge import with_gauge
from jaxdeg.families import presets
from jaxdeg.families.specs import from_spec, imported
from jaxdeg.inference.request import Request
from jaxdeg.numerics.describing import describe
from jaxdeg.stress.model import Stressed
from jaxdeg.sweeps import kernel
from jaxdeg.sweeps.config import Config, Spec
from jaxdeg.sweeps.digests import digest

_GAUGE = ("resolution", "lower_limit", "upper_limit")
_WARPS = {"long_tail": lambda x: x**2, "early_tail": lambda x: 1 - (1 - x) ** 2}


def _model(spec: Spec, clock: str | None, reference: dict[str, Any]) -> Model:
    """Under stress, `reference` stands where the model gives none."""
    options = {"name": spec} if isinstance(spec, str) else spec
    model = from_spec(options | ({} if clock is None else {"clock": clock}), may_import=True)
    if not isinstance(model, Stressed):
        return model
    for name in (name for name in model.scheme.columns if name not in reference):
        raise DataError(
            f"Give the levels of {name} under [design], as stress = {{{name} = [...]}}."
        )
    own = {name: reference[name] for name in model.scheme.columns}
    return presets.model(model, reference=own | model.reference)


def _lowest(config: Config) -> dict[str, Any]:
    """Of each stress in the whole grid, so that the true values mean the same at every point."""
    designs = config.design.stress or [{}]
    if any(design.keys() != designs[0].keys() for design in designs):
        raise DataError("Every entry of [design] stress must name the same stresses.")
    try:
        return {
            name: min(x for each in designs for x in np.ravel(each[name]).tolist())
            for name in designs[0]
        }
    except (TypeError, ValueError):
        raise DataError(
            "[design] stress must give each stress a list of numbers, or of labels."
        ) from None


def _function(given: Any) -> Callable:
    if not callable(found := imported(given, may_import=True)):
        raise DataError(f'{given!r} is no function. Give one, or its "module:name".')
    return found


def _fitters(config: Config, reference: dict[str, Any]) -> dict[str, kernel.Fitter]:
    """By label: the model's name, with as much more as tells them apart."""
    fitters, names = [], []
    for each in config.fit:
        has_own = isinstance(each.model, dict) and "clock" in each.model
        model = _model(
            each.model or config.model,
            each.clock or (None if has_own else config.clock),
            reference,
        )
        if each.estimator is not None:
            if each.method or each.priors:
                raise DataError("An entry of fit with an estimator takes no method or priors.")
            function = _function(each.estimator)
            fitters.append(kernel.Fitter(model, "own", None, function, each.traced))
            names.append([each.label or getattr(function, "__name__", "estimator")] * 3)
            continue
        if not each.traced:
            raise DataError("[fit] traced goes with an estimator; give one, or leave it out.")
        method, sampling = each.method or config.method, None
        if method == "bayes":
            from jaxdeg.bayes.chains import Sampling

            Sampling(**config.bayes.model_dump()).check(model)
            sampling = (*config.bayes.model_dump().items(), ("priors", each.priors))
        elif each.priors:
            raise DataError("[fit] priors needs the method bayes.")
        fitters.append(kernel.Fitter(model, method, sampling))
        name = model.name + (" with noise" if presets.has_noise(model) else "")
        names.append(
            [each.label] * 3
            if each.label
            else [name, f"{name} {method}", f"{presets.label(model)} {method}"]
        )
    counts = [Counter[str](options) for options in zip(*names, strict=True)]
    labels = [
        next((x for x, count in zip(options, counts, strict=True) if count[x] == 1), "")
        for options in names
    ]
    if not all(labels):
        raise DataError("Two entries of fit look alike; give each a label of its own.")
    return dict(zip(labels, fitters, strict=True))


def _product(axes: dict[str, list]) -> list[dict[str, Any]]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def inspection_times(design: dict[str, Any]) -> np.ndarray:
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


@dataclass(frozen=True, eq=False)
class Study:
    """A config with its models found and its grid spelt out. Making one checks all of it."""

    config: Config
    model: Model
    fitters: dict[str, kernel.Fitter]
    requests: tuple[Request, ...]
    functions: dict[str, Callable]

    @staticmethod
    def of(config: Config) -> Study:
        requests: tuple[Request, ...] = ()
        if config.intervals:
            shared = config.intervals.model_dump(exclude={"of", "method"})
            methods = dict.fromkeys(np.atleast_1d(config.intervals.method).tolist())
            requests = tuple(Request(method=method, **shared) for method in methods)
        functions = {name: _function(x) for name, x in config.targets.functions.items()}
        lowest = _lowest(config)
        model = _model(config.model, config.clock, lowest)
        fitters = _fitters(
            config, lowest | (model.reference if isinstance(model, Stressed) else {})
        )
        study = Study(config, model, fitters, requests, functions)
        if not study.model.provides("simulate"):
            raise DataError(f"{study.model.name} has no simulator, which a sweep needs.")
        return study._suited()

    @property
    def level(self) -> float:
        return self.requests[0].level if self.requests else 0.95

    @property
    def methods(self) -> dict[str, str]:
        """For each method of intervals, the end of its columns' names."""
        return {x.method: f":{x.method}" if len(self.requests) > 1 else "" for x in self.requests}

    def digests(self) -> dict[str, str]:
        """Of the user's own code, by where the config has it."""
        places: dict[str, Any] = {"model": self.model}
        places |= {f"the entry {label}": fitter for label, fitter in self.fitters.items()}
        places |= {f"the function {name}": x for name, x in self.functions.items()}
        found = {name: describe(x).foreign for name, x in places.items()}
        return {name: " ".join(map(digest, code)) for name, code in found.items() if code}

    def _suited(self) -> Study:
        """With every model settled by the design, and behind its gauge."""
        probe = self._probe(_product(self.config.design.model_dump(exclude_none=True))[0])
        model = adapted(self.model, probe)
        if probe.resolution and not prepared(model, probe)[0].is_gauged:
            raise DataError(
                f"{model.name} cannot round its readings; leave [design] resolution out."
            )
        fitters = {
            label: replace(x, model=adapted(x.model, probe)) for label, x in self.fitters.items()
        }
        for fitter in fitters.values():
            if fitter.method == "em" and not fitter.model.provides("e_step"):
                raise DataError(f"{fitter.model.name} has no EM algorithm; use the method auto.")
        return replace(self, model=model, fitters=fitters)

    def _probe(self, design: dict[str, Any]) -> Dataset:
        truth = self.config.truth
        return self.template(
            design, {k: v[0] if np.asarray(v, object).ndim > 1 else v for k, v in truth.items()}
        )

    @property
    def has_usage(self) -> bool:
        return any(
            "usage" in m.scales for m in (self.model, *(f.model for f in self.fitters.values()))
        )

    def template(self, design: dict[str, Any], truth: dict[str, Any]) -> Dataset:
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
        blank = call_with(
            self.model.design,
            self.model.name,
            truth,
            design["units"],
            inspection_times(design),
            **options,
        )
        blank = with_gauge(blank, *map(design.get, _GAUGE))
        return with_stress(blank, design["stress"]) if "stress" in design else blank

    def _truths(self, design: dict[str, Any]) -> tuple[list[str], list[dict[str, Any]]]:
        """The parameters that have a level of list too many, and every combination of them."""
        truth = self.config.truth
        depth = {name: np.asarray(value, object).ndim for name, value in truth.items()}
        transform = declaration(self.model, prepared(self.model, self._probe(design))[0])
        varied = []
        for name, parameter in transform.declared.items():
            levels = depth.get(name, 0)
            is_several = parameter.tied and levels == 1 and len(set(truth[name])) > 1
            if levels > len(parameter.shape) or is_several:
                varied.append(name)
        truths = [truth | choice for choice in _product({name: truth[name] for name in varied})]
        for each in truths:
            transform.check(each)
        return varied, truths

    def points(self) -> list[Point]:
        designs = _product(self.config.design.model_dump(exclude_none=True))
        varied, truths = self._truths(designs[0])
        points = []
        for truth, design in itertools.product(truths, designs):
            columns = {"units": design["units"], "inspections": len(inspection_times(design))}
            columns |= design | {f"true_{k}": np.array(truth[k], float).tolist() for k in varied}
            cells = {
                k: json.dumps(x) if isinstance(x, list | dict) else x for k, x in columns.items()
            }
            points.append(Point(design, truth, cells))
        if not points or len({json.dumps(point.columns) for point in points}) < len(points):
            raise DataError("A list in [design] or [truth] is empty or repeats a value.")
        return points
