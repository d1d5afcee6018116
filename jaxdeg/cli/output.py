"""Results go to standard output, everything else to standard error."""

import json
import sys
from typing import Any, TextIO

from jaxdeg.cli import status
from jaxdeg.data.errors import encodable, printable
from jaxdeg.data.writing import for_json

NOT_CONVERGED = 3

warned: list[str] = []  # by the present command


def _write(text: str, stream: TextIO) -> None:
    print(encodable(printable(text), stream), file=stream, flush=True)


def say(*paragraphs: str) -> None:
    with status.cleared():
        _write("\n\n".join(paragraphs), sys.stdout)


def complain(text: str) -> None:
    _write(text, sys.stderr)


def warn(message: object) -> None:
    """Say it once, and keep it for the JSON and the report."""
    if (text := printable(str(message))) not in warned:
        warned.append(text)
        complain(f"Warning: {text}")


def records(table: Any) -> list[dict]:
    """A table's rows with its index, for JSON."""
    table = table.reset_index().astype(object)
    return table.where(table.notna(), None).to_dict("records")


def say_json(value: Any) -> None:
    """Strict JSON: NaN and infinity become null."""
    record = for_json(value, lambda _: None)
    say(json.dumps(record, indent=2, allow_nan=False))
