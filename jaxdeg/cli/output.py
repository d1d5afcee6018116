"""Results go to standard output, everything else to standard error."""

import json
import math
import sys
from typing import Any, TextIO

from jaxdeg.data.errors import printable

NOT_CONVERGED = 3


def _write(text: str, stream: TextIO) -> None:
    text = printable(text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say(*paragraphs: str) -> None:
    _write("\n\n".join(paragraphs), sys.stdout)


def complain(text: str) -> None:
    _write(text, sys.stderr)


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def say_json(value: Any) -> None:
    """Strict JSON: NaN and infinity become null."""
    say(json.dumps(_plain(value), indent=2, allow_nan=False))
