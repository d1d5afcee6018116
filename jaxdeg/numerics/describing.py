"""A program's static arguments in words that mean the same in every process."""

import dataclasses
import enum
import sys
from collections import OrderedDict
from typing import Any, NamedTuple

import jax

_PLAIN = (type(None), bool, int, float, str)
_CONTAINERS = (type(None), tuple, list, dict, OrderedDict)


class Description(NamedTuple):
    """There are no `words` if any part is `foreign`: neither plain data nor a class of ours."""

    words: str | None
    foreign: tuple[Any, ...]


def _name(kind: type, foreign: list[Any]) -> str:
    is_ours = kind.__module__.partition(".")[0] == "jaxdeg"
    if kind not in _CONTAINERS and not (
        is_ours and vars(sys.modules[kind.__module__]).get(kind.__name__) is kind
    ):
        foreign.append(kind)
    return f"{kind.__module__}.{kind.__name__}"


def _words(value: Any, foreign: list[Any]) -> Any:
    if type(value) in _PLAIN:
        return value
    if isinstance(value, type):
        return _name(value, foreign)
    if isinstance(value, jax.tree_util.PyTreeDef):
        parts = [value.node_data(), *value.children()]
        return [_words(part, foreign) for part in parts]
    if isinstance(value, enum.Enum):
        parts = [value.name]
    elif isinstance(value, tuple | list):
        parts = list(value)
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value) if field.compare]
    else:
        return foreign.append(value)
    return [_name(type(value), foreign), *(_words(part, foreign) for part in parts)]


def describe(value: Any) -> Description:
    foreign: list[Any] = []
    words = repr(_words(value, foreign))
    return Description(None if foreign else words, tuple({id(x): x for x in foreign}.values()))
