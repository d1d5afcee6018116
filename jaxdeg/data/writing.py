"""Writing files so that a crash leaves the old one or the new one, and never half of either."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from jaxdeg.data.errors import DataError

FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


@contextlib.contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a hidden path beside `path`, which takes its place if all goes well."""
    path = Path(path)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if not path.parent.is_dir() or path.is_dir():
            raise DataError(f"Cannot write {path}: give a file name in a folder that exists.")
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_MARKS) else cell


def to_csv(table: pd.DataFrame) -> str:
    """CSV in which a label that a spreadsheet would run as a formula gets a leading apostrophe."""
    words = {
        name: table[name].map(_as_text) for name in table.select_dtypes(exclude=["number", "bool"])
    }
    return table.assign(**words).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomically(path) as draft:
        draft.write_text(text, encoding="utf-8")
