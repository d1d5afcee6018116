"""Models as plain data, for configs and saved files; and as flags of the command line."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from typing import Any

from jaxdeg.contract.model import Model
from jaxdeg.contract.wrapper import process_of
from jaxdeg.data.errors import DataError
from jaxdeg.families import presets
from jaxdeg.families.wiener.model import Wiener

_FAMILIES = {type(preset).__name__: type(preset) for preset in presets.PRESETS.values()}


def code_name(code: Any) -> str:
    """As "module:name"."""
    code = getattr(code, "func", code)  # of a partial
    return f"{code.__module__}:{getattr(code, '__qualname__', type(code).__qualname__)}"


def _plain(value: Any, keeps_code: bool) -> Any:
    if isinstance(value, tuple):
        return [_plain(item, keeps_code) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item, keeps_code) for key, item in value.items()}
    if callable(value):
        return value if keeps_code else code_name(value)
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def to_spec(model: Model, keeps_code: bool = False) -> dict[str, Any]:
    """The class and its options. A user's own code appears as "module:name", or as itself."""
    model, gauge, stress = presets.taken_apart(model)
    kind = getattr(model, "family", type(model))
    options = {
        field.name: _plain(getattr(model, field.name), keeps_code)
        for field in dataclasses.fields(model)
        # Those that stored configs may lack are left out at their defaults, so that these match.
        if field.name[0] != "_"
        and not (field.metadata.get("optional") and getattr(model, field.name) == field.default)
    }
    name = kind.__name__ if kind in _FAMILIES.values() else _plain(kind, keeps_code)
    return {
        "name": model.name if kind.__module__ == "jaxdeg.families.stories" else name,
        **options,
        **gauge,
        **_plain(stress, keeps_code),
    }


def imported(value: Any, may_import: bool) -> Any:
    if isinstance(value, list):
        return tuple(imported(item, may_import) for item in value)
    if not (isinstance(value, str) and ":" in value):
        return value
    if not may_import:
        raise DataError(
            f"This uses {value}, and loading a file never imports code. Pass the model object as "
            "model=."
        )
    try:
        return pkgutil.resolve_name(value)
    except (ImportError, AttributeError, ValueError) as error:
        raise DataError(
            f"Cannot import {value}: {error}. Write module:name, for something at the top level "
            "of a module on Python's path."
        ) from error


def imported_laws(stress: Any, may_import: bool) -> Any:
    """Only a law can name code. A column or a level may hold a colon of its own."""
    if not isinstance(stress, Mapping):
        return imported(stress, may_import)
    whole = {
        name: law if isinstance(law, Mapping) else {"law": law} for name, law in stress.items()
    }
    return {
        name: {**x, "law": imported(x.get("law", "auto"), may_import)} for name, x in whole.items()
    }


def from_spec(spec: str | Mapping[str, Any], *, may_import: bool) -> Model:
    """From a preset's name, an import path, or a dict with one of those as `name`, and options."""
    given = {"name": spec} if isinstance(spec, str) else spec
    options = {
        key: imported_laws(value, may_import) if key == "stress" else imported(value, may_import)
        for key, value in given.items()
    }
    name = options.pop("name", None)
    return presets.model(_FAMILIES.get(name, name) if isinstance(name, str) else name, **options)


def with_effect(chosen: Model, effect: str) -> Model:
    """From the value of --random-effect."""
    if isinstance(process_of(chosen), Wiener):
        if effect != "none":
            raise DataError(
                f"The rates of {chosen.name} are normal; --random-effect takes only none."
            )
        return presets.model(chosen, covariance="none")
    return presets.model(chosen, random_effect=None if effect == "none" else effect)


def flags_of(chosen: Model) -> list[str]:
    """Those that give this model again, for one that the automatic choice can make."""
    name = chosen.name.partition(" ")[0]
    own, usual = to_spec(chosen), to_spec(presets.model(name))
    changed: dict[str, Any] = {key: x for key, x in own.items() if x != usual.get(key)}
    laws = {column: law["law"] for column, law in own.get("stress", {}).items()}
    values: dict[str, Any] = {
        "model": name,
        "clock": changed.get("clock"),
        "random-effect": "none" if "covariance" in changed else changed.get("random_effect"),
        "failure": own.get("failure"),
        "response": changed.get("response"),
        **{x: ",".join(changed[x] or ["none"]) for x in ("random", "positive") if x in changed},
        "fixed": ",".join(f"{key}={x:.15g}" for key, x in changed.get("fixed", [])),
        "stress": ",".join(x if law == "auto" else f"{x}={law}" for x, law in laws.items()),
        "stress-on": own.get("stress_on") if own.get("stress_on") != "time" else None,
    }
    pairs = [word for flag, x in values.items() if x for word in (f"--{flag}", x)]
    return (
        pairs
        + (["--robust"] if "robust" in own else [])
        + (["--noise"] if presets.has_noise(chosen) else [])
    )
