"""Messages name arguments as Python does. This puts them as flags, or as a whole call."""

import ast
import os
import re
import shlex
from collections.abc import Mapping
from typing import Any

_FLAGS = (
    "unit time value usage signal block start layout sheet decimal dayfirst missing separator "
    "encoding stress history temperature resolution censored leave_out renewals header step "
    "first_time at noise random_effect response random fixed stress_on reference relative "
    "usage_rate robust clock failed failure adjust_for discount age interval lower upper "
    "pool_error below_limit batches"
)
_GIVEN = r"""'[^']*'|"[^"]*"|\[[^]]*\]|\{[^}]*\}|True|False|-?\d+(?:\.\d+)?(?:e[-+]\d+)?"""
_ARGUMENT = re.compile(rf"(?<![\w-])({_FLAGS.replace(' ', '|')})=({_GIVEN})?")
_SWITCHES = {("header", False): "--no-header", ("dayfirst", False): "--monthfirst"}


def as_flags(name: str, given: Any) -> list[str]:
    """The words of a command line that give one argument."""
    flag = f"--{name.replace('_', '-')}"
    if isinstance(given, bool):
        return [_SWITCHES.get((name, given), flag)]
    if isinstance(given, Mapping):
        given = [f"{key}={x}" for key, x in given.items()]
    if isinstance(given, list | tuple):
        if name in ("value", "usage", "missing") and given:
            return [word for x in given for word in as_flags(name, x)]
        given = ",".join(map(str, given)) or "none"
    return [f"{flag}={given}"] if re.match(r"-\D", str(given)) else [flag, str(given)]


def in_flags(text: str) -> str:
    """A message for the command line."""

    def flag(found: re.Match) -> str:
        if re.search(r"--[\w-]+ \S*$", found.string[: found.start()][-80:]):
            return found[0]  # the value of a flag
        try:
            return shlex.join(as_flags(found[1], ast.literal_eval(found[2])))
        except (ValueError, SyntaxError):
            return f"--{found[1].replace('_', '-')}{f' {found[2]}' * bool(found[2])}"

    return _ARGUMENT.sub(flag, text)


def as_call(source: Any, options: Mapping[str, Any]) -> str:
    def shown(name: str, given: Any) -> str:
        if isinstance(given, os.PathLike):
            return repr(os.fspath(given))
        return repr(given) if isinstance(given, str | int | float | list | tuple) else name

    each = [shown("table", source), *(f"{name}={shown(name, x)}" for name, x in options.items())]
    return f"jaxdeg.read({', '.join(each)})"
