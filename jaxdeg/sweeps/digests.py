"""A digest of a user's function or class, so that a sweep can tell when one has changed.

It covers the code, and all that the code can reach by name in the user's own files: defaults,
closures, globals and other functions. The code of installed libraries counts by name alone.
"""

import functools
import hashlib
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_DEPTH = 24


def _names(code: types.CodeType) -> set[str]:
    inner = (x for x in code.co_consts if isinstance(x, types.CodeType))
    return set(code.co_names).union(*map(_names, inner))


def _is_value(x: Any) -> bool:
    if isinstance(x, dict | list | tuple):
        return all(map(_is_value, x.values() if isinstance(x, dict) else x))
    return isinstance(x, _PLAIN) or hasattr(x, "__array__")


class _Walk:
    def __init__(self, package: str) -> None:
        self.package, self.seen = package, dict[int, Any]()

    def _is_own(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package == "jaxdeg" or package in sys.stdlib_module_names - {"__main__"}:
            return False
        file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
        return package == self.package or not file.startswith(_INSTALLED)

    def _of_function(self, function: types.FunctionType) -> list:
        names = sorted(_names(function.__code__))
        reached = [function.__globals__[x] for x in names if x in function.__globals__]
        reached += [cell.cell_contents for cell in function.__closure__ or ()]
        modules = [x for x in reached if isinstance(x, types.ModuleType)]
        reached += [
            vars(x).get(name) for x in modules if self._is_own(x.__name__) for name in names
        ]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, reached]

    def _parts(self, value: Any) -> list:
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, Mapping):
            return [*value.keys(), *value.values()]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, types.ModuleType):
            return [value.__name__]
        if isinstance(value, types.FunctionType) and self._is_own(value.__globals__["__name__"]):
            return self._of_function(value)
        if isinstance(value, type):
            own = (x for x in value.__mro__ if self._is_own(x.__module__))
            members = (x for kind in own for x in vars(kind).items() if not x[0].startswith("_abc"))
            return [value.__name__, *(x for k, x in members if k == "__call__" or k[:2] != "__")]
        if hasattr(value, "__wrapped__"):  # as under `jit`
            return [value.__wrapped__]
        if hasattr(value, "__array__"):
            return [repr(np.asarray(value).tolist())]
        if self._is_own(type(value).__module__) or hasattr(value, "__dataclass_fields__"):
            return [type(value), getattr(value, "__dict__", None)]
        if hasattr(value, "__name__"):
            return [value.__name__]
        # A library's object, such as a path or a distribution, by the values that it shows.
        public = (x for name, x in getattr(value, "__dict__", {}).items() if name[0] != "_")
        shown = "" if " at 0x" in repr(value) else repr(value)
        return [type(value).__name__, shown, *filter(_is_value, public)]

    def words(self, value: Any, depth: int = 0) -> Iterator[str]:
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif depth < _DEPTH and id(value) not in self.seen:
            self.seen[id(value)] = value
            for part in self._parts(value):
                yield from self.words(part, depth + 1)
            del self.seen[id(value)]  # so that only a circle is cut short


def digest(code: Any) -> str:
    home = getattr(getattr(code, "func", code), "__module__", "") or ""
    words = _Walk(home.partition(".")[0]).words(code)
    return hashlib.sha256("\0".join(words).encode()).hexdigest()[:16]
