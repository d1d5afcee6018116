"""A program's static arguments in words that mean the same in every process."""

import dataclasses
import enum
import sys
from collections import OrderedDict
from typing import Any

import jax

_PLAIN = (type(None), bool, int, float, str)
_CONTAINERS = (type(None), tuple, list, dict, OrderedDict)


class _Foreign(Exception):
    """The value holds code from outside the package, which may differ from run to run."""


def _name(kind: type) -> str:
    is_ours = kind.__module__.partition(".")[0] == "jaxdeg"
    if kind in _CONTAINERS or (
        is_ours and vars(sys.modules[kind.__module__]).get(kind.__name__) is kind
    ):
        return f"{kind.__module__}.{kind.__name__}"
    raise _Foreign


def _words(value: Any) -> Any:
    if type(value) in _PLAIN:
        return value
    if isinstance(value, type):
        return _name(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        return [_words(value.node_data()), *map(_words, value.children())]
    if isinstance(value, enum.Enum):
        return [_name(type(value)), value.name]
    if isinstance(value, tuple | list):
        return [_name(type(value)), *map(_words, value)]
    if dataclasses.is_dataclass(value):
        fields = (
            getattr(value, field.name) for field in dataclasses.fields(value) if field.compare
        )
        return [_name(type(value)), *map(_words, fields)]
    raise _Foreign


def describe(value: Any) -> str | None:
    """None if any part of `value` is a class or function from outside the package."""
    try:
        return repr(_words(value))
    except _Foreign:
        return None
