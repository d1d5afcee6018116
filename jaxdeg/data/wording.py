"""How a message names an argument: as Python has it, or as a flag for the user's shell.

An argument is put into its form, and quoted, once: when the message is made. Finished text is never
searched or rewritten, since it may hold a user's own words.
"""

import contextlib
import json
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

_SWITCHES = {("header", False): "--no-header", ("dayfirst", False): "--monthfirst"}
_is_command: ContextVar[bool] = ContextVar("is_command", default=False)


@contextlib.contextmanager
def for_command_line() -> Iterator[None]:
    """Messages that are made within it name flags. It holds for this call and its threads."""
    token = _is_command.set(True)
    try:
        yield
    finally:
        _is_command.reset(token)


def quoted(word: str, system: str = os.name) -> str:
    """One word of a command, which the shell will take as text."""
    if system != "nt":  # fish reads a backslash within single quotes, so it stands outside them
        return "\\\\".join(x and shlex.quote(x) for x in word.split("\\")) or "''"
    if re.fullmatch(r"[\w./:=+-]+", word):
        return word
    # Windows has two shells, and no quoting keeps these characters plain in both.
    is_unsafe = re.search('["“”„$`!\r\n]|%.*%', word)
    return "TYPE-THE-NAME-HERE" if is_unsafe else '"' + re.sub(r"(\\+)$", r"\1\1", word) + '"'


def command(words: Iterable[str]) -> str:
    return " ".join(map(quoted, words))


def as_flags(name: str, given: Any) -> list[str]:
    """The words of a command line that give one argument."""
    flag = f"--{name.replace('_', '-')}"
    if isinstance(given, bool):
        return [_SWITCHES.get((name, given), flag if given else f"--no-{flag[2:]}")]
    if isinstance(given, Mapping):
        given = [f"{key}={x}" for key, x in given.items()]
    if isinstance(given, list | tuple):
        if name in ("value", "usage", "missing") and given:
            return [word for x in given for word in as_flags(name, x)]
        given = ",".join(map(str, given)) or "none"
    return [f"{flag}={given}"] if re.match(r"-\D", str(given)) else [flag, str(given)]


def argument(name: str, given: Any = None) -> str:
    """For a message: `stress="oven"` in Python, and `--stress oven` on the command line."""
    if _is_command.get():
        return f"--{name.replace('_', '-')}" if given is None else command(as_flags(name, given))
    if isinstance(given, str):
        return f"{name}={json.dumps(given, ensure_ascii=False)}"
    return f"{name}={'' if given is None else given}"


def as_call(source: Any, options: Mapping[str, Any]) -> str:
    def shown(name: str, given: Any) -> str:
        if isinstance(given, os.PathLike):
            return repr(os.fspath(given))
        return repr(given) if isinstance(given, str | int | float | list | tuple) else name

    each = [
        shown("table", source),
        *(f"{name}={shown(name, x)}" for name, x in options.items() if x is not None),
    ]
    return f"jaxdeg.read({', '.join(each)})"
