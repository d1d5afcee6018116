"""Noticing that a user's function or class no longer means what it did when it was compiled."""

import functools
import sys
import types
import weakref
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

_MOST = 2000  # values that are looked at
_LARGE = 2**12  # entries of an array, beyond which a sample of them stands for it
_SIMPLE = (type(None), bool, int, float, complex, str, bytes, np.generic)

_seen: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()


@functools.cache
def _is_library(module: str) -> bool:
    top = module.partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None) or ""
    is_installed = "site-packages" in file or "dist-packages" in file
    return top != "__main__" and (is_installed or top in {"jaxdeg", *sys.stdlib_module_names})


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names(inner)


def _used_by(function: types.FunctionType) -> list[Any]:
    """Its defaults, its closure and the globals that it names; of a module, what it names there."""
    names, found = list(_names(function.__code__)), [function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        found += [] if cell == types.CellType() else [cell.cell_contents]
    found += [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [x for x in found if isinstance(x, types.ModuleType) and not _is_library(x.__name__)]
    return [*found, *(vars(module).get(name) for module in modules for name in names)]


def _parts(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return list(value[:_MOST])
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property | staticmethod | classmethod):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, types.ModuleType):
        return []
    is_code = isinstance(value, type | types.FunctionType)
    own = dict(getattr(value, "__dict__", {}))
    if _is_library((value if is_code else type(value)).__module__ or ""):
        return [own.get("__wrapped__")]
    if isinstance(value, types.FunctionType):
        return [hash(value.__code__), own.get("__wrapped__"), *_used_by(value)]
    public = [x for name, x in own.items() if name == "__call__" or not name.startswith("__")]
    return [*public, *(value.__bases__ if is_code else [type(value)])]


def _fingerprint(root: Any) -> int:
    found: list[Any] = []
    waiting, visited = [root], {}
    for _ in range(_MOST):
        if not waiting:
            break
        value = waiting.pop()
        if isinstance(value, _SIMPLE):
            found.append(repr(value))
        elif isinstance(value, np.ndarray):
            found.append(value.flat[:: value.size // _LARGE + 1].tobytes())
        elif isinstance(value, jax.Array):
            found.append(id(value))
        elif id(value) not in visited:
            visited[id(value)] = value
            waiting += _parts(value)
    return hash(tuple(found))


def has_changed(things: tuple[Any, ...]) -> bool:
    """Whether any has, since it was last asked about. What libraries hold is not looked into."""
    changed = False
    for thing in things:
        try:
            last = _seen.get(thing)
            _seen[thing] = now = _fingerprint(thing)
        except TypeError:  # it cannot be kept track of
            continue
        changed |= last not in (None, now)
    return changed
