"""Models as plain data, for configs and saved files."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from typing import Any

from jaxdeg.contract.model import Model
from jaxdeg.data.errors import DataError
from jaxdeg.families import presets

_FAMILIES = {type(preset).__name__: type(preset) for preset in presets.PRESETS.values()}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if callable(value):
        return f"{value.__module__}:{getattr(value, '__qualname__', repr(value))}"
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def to_spec(model: Model) -> dict[str, Any]:
    """The class and its options. A user's own class or clock appears as "module:name"."""
    model, gauge, stress = presets.taken_apart(model)
    kind = getattr(model, "family", type(model))
    options = {
        field.name: _plain(getattr(model, field.name))
        for field in dataclasses.fields(model)
        # Those that stored configs may lack are left out at their defaults, so that these match.
        if not (field.metadata.get("optional") and getattr(model, field.name) == field.default)
    }
    return {
        "name": kind.__name__ if kind in _FAMILIES.values() else _plain(kind),
        **options,
        **gauge,
        **_plain(stress),
    }


def _imported(value: Any, may_import: bool) -> Any:
    if isinstance(value, list):
        return tuple(_imported(item, may_import) for item in value)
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
        return _imported(stress, may_import)
    whole = {
        name: law if isinstance(law, Mapping) else {"law": law} for name, law in stress.items()
    }
    return {
        name: {**x, "law": _imported(x.get("law", "auto"), may_import)} for name, x in whole.items()
    }


def from_spec(spec: str | Mapping[str, Any], *, may_import: bool) -> Model:
    """From a preset's name, an import path, or a dict with one of those as `name`, and options."""
    given = {"name": spec} if isinstance(spec, str) else spec
    options = {
        key: imported_laws(value, may_import) if key == "stress" else _imported(value, may_import)
        for key, value in given.items()
    }
    name = options.pop("name", None)
    return presets.model(_FAMILIES.get(name, name) if isinstance(name, str) else name, **options)
