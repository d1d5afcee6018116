"""A sweep's config, checked in full before anything runs."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field, FiniteFloat
from pydantic_core import to_jsonable_python

from jaxdeg.contract.model import Model
from jaxdeg.data.errors import DataError, suggest
from jaxdeg.families.specs import code_name, to_spec

T = TypeVar("T")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _nested(value: Any) -> Any:
    return value if isinstance(value, list) and value and isinstance(value[0], list) else [value]


def _underscored(value: Any) -> Any:
    return value.replace("-", "_") if isinstance(value, str) else value


Grid = Annotated[list[T], BeforeValidator(_listed), Field(min_length=1)]
Count = Annotated[int, Field(ge=1, strict=True)]
Size = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Schedule = Annotated[
    Literal["uniform", "long_tail", "early_tail", "irregular"], BeforeValidator(_underscored)
]
Usage = Annotated[Literal["shared", "per_unit", "steady"], BeforeValidator(_underscored)]
Method = Literal["auto", "newton", "em", "lbfgs", "bayes"]
IntervalMethod = Literal["wald", "profile", "percentile", "bc", "t", "calibrated", "axes"]
Function = str | Callable[..., Any]  # or its "module:name"
Spec = str | dict[str, Any]


class Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)


class Design(Section):
    """Every key may be a list, which makes a grid."""

    units: Grid[Count]
    inspections: Grid[Count] | None = None
    schedule: Grid[Schedule] | None = None
    length: Grid[Size] | None = None
    times: Annotated[list[list[Size]], BeforeValidator(_nested)] | None = None
    usage: Grid[Usage] | None = None
    usage_rate: Grid[Size] | None = None
    usage_gamma: Grid[Size] | None = None
    specimens: Grid[Count] | None = None
    stress: Grid[dict[str, Any]] | None = None
    resolution: Grid[Size] | None = None
    lower_limit: Grid[FiniteFloat] | None = None
    upper_limit: Grid[FiniteFloat] | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _a_number_is_a_steady_rate(cls, given: Any) -> Any:
        if isinstance(given, dict) and "usage_rate" not in given:
            rates = _listed(given.get("usage"))
            if rates and all(isinstance(rate, int | float) for rate in rates):
                return given | {"usage": "steady", "usage_rate": rates}
        return given

    @pydantic.model_validator(mode="after")
    def _one_way_to_give_times(self) -> Design:
        if self.times is None and self.inspections is None:
            raise ValueError("give inspections or times")
        if self.times is not None and (self.inspections or self.schedule or self.length):
            raise ValueError("times replaces inspections, schedule and length; leave those out")
        if any(not times or (np.diff(times) <= 0).any() for times in self.times or ()):
            raise ValueError("times must rise")
        return self


class Estimator(Section):
    model: Spec | None = None
    clock: str | None = None
    method: Method | None = None
    priors: Literal["paper", "paper_truncated"] | None = None
    label: str | None = None
    estimator: Function | None = None
    traced: bool = True

    @pydantic.model_validator(mode="before")
    @classmethod
    def _a_name_will_do(cls, given: Any) -> Any:
        if callable(given):
            return {"estimator": given}
        return (
            {"model": given}
            if isinstance(given, str) or (isinstance(given, dict) and "name" in given)
            else given
        )


class Bayes(Section):
    backend: Literal["numpyro", "blackjax", "gibbs"] = "numpyro"
    chains: Count = 1
    draws: Count = 1000
    warmup: Count = 500
    target_accept: float = 0.9


class Intervals(Section):
    method: IntervalMethod | Annotated[list[IntervalMethod], Field(min_length=1)] = "wald"
    level: float = 0.95
    information: Literal["observed", "expected"] = "observed"
    replications: Count = 499
    profile_on_boundary: bool = True
    side: Literal["both", "lower", "upper"] = "both"
    of: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None


class Targets(Section):
    quantities: Annotated[list[str], BeforeValidator(_listed)] = []
    curve: bool = False
    threshold: float | list[float] | list[list[float]] | None = None
    usage_rate: Size | None = None
    at: dict[str, Any] | None = None
    functions: dict[str, Function] = {}
    remaining_at: Annotated[list[Annotated[float, Field(ge=0)]], BeforeValidator(_listed)] = []


class Config(Section):
    model: Spec
    clock: str | None = None
    replications: Count = 1000
    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)] = 0
    method: Method = "auto"
    chunk_size: Count | None = None
    paired: bool = False
    truth: dict[str, Any]
    design: Design
    fit: Grid[Estimator] = [Estimator()]
    bayes: Bayes = Bayes()
    intervals: Intervals | None = None
    targets: Targets = Targets()

    def stored(self, **which: Any) -> dict[str, Any]:
        """As plain data, with code by its name."""
        return to_jsonable_python(self.model_dump(**which), fallback=code_name)

    def identity(self) -> dict[str, Any]:
        """All that decides a replicate's result, but for what is inside any code."""
        return self.stored(exclude={"replications", "chunk_size"}, exclude_defaults=True)


_SECTIONS: dict[str, type[Section]] = {
    "design": Design,
    "fit": Estimator,
    "bayes": Bayes,
    "intervals": Intervals,
    "targets": Targets,
}


def _choices(annotation: Any) -> list[str]:
    return [
        x
        for arg in get_args(annotation)
        for x in ([arg] if isinstance(arg, str) else _choices(arg))
    ]


def _explain(error: Any) -> str:
    path = [part for part in error["loc"] if isinstance(part, str) and part.isidentifier()][:2]
    section: Any = _SECTIONS.get(path[0], Config) if len(path) > 1 else Config
    where = f"[{path[0]}] {path[1]}" if len(path) > 1 else "".join(path)
    if error["type"] == "extra_forbidden":
        homes = [
            f"under [{name}]" for name, other in _SECTIONS.items() if path[-1] in other.model_fields
        ]
        homes = ["at the top, before any [section]"] if path[-1] in Config.model_fields else homes
        return f"Unknown key {where}. " + (
            f"It belongs {homes[0]}." if homes else suggest(path[-1], section.model_fields)
        )
    if error["type"] == "missing":
        return f"The key {where} is missing."
    if error["type"] == "literal_error":
        choices = list(dict.fromkeys(_choices(section.model_fields[path[-1]].annotation)))
        return f"{where} cannot be {error['input']!r}. {suggest(error['input'], choices)}"
    given = "" if isinstance(error["input"], dict) else f" (given {error['input']!r})"
    return f"{where}: {error['msg'].removeprefix('Value error, ')}{given}."


def _plain(value: Any) -> Any:
    if isinstance(value, type) and issubclass(value, Model):
        value = value()
    if isinstance(value, Model):
        return to_spec(value, keeps_code=True)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def load(
    source: str | os.PathLike[str] | Mapping[str, Any], replications: int | None = None
) -> Config:
    """From a TOML file or a dict."""
    if isinstance(source, Mapping):
        given, name = _plain(source), "The config"
    else:
        try:
            given, name = tomllib.loads(Path(source).read_text(encoding="utf-8-sig")), str(source)
        except (OSError, ValueError) as error:
            raise DataError(f"Cannot read {source} as UTF-8 TOML: {error}") from error
    try:
        return Config.model_validate(
            given | ({} if replications is None else {"replications": replications})
        )
    except pydantic.ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] == "missing")
        if any(problem["type"] == "literal_error" for problem in problems):
            problems = [problem for problem in problems if problem["type"] != "list_type"]
        raise DataError(
            f"{name} is not valid. {' '.join(dict.fromkeys(map(_explain, problems)))}"
        ) from None
