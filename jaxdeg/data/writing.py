"""Writing files so that a crash leaves the old one or the new one, and never half of either."""

from __future__ import annotations

import contextlib
import math
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxdeg.data.errors import DataError

if TYPE_CHECKING:  # the command line imports this before it needs pandas
    import pandas as pd

FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def require_file_name(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise DataError(f"Cannot write {path}: give a file name in a folder that exists.")


@contextlib.contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a hidden path beside `path`, which takes its place if all goes well.

    A link is followed, and a file keeps its mode and owner. A pipe or a device is written directly.
    A file that can be written but not replaced, such as a mounted one, gets a copy of the finished
    draft.
    """
    path = Path(path)
    require_file_name(path)
    is_stream = str(path.absolute()).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    if is_stream or (path.exists() and not path.is_file()):
        yield path
        return
    path = Path(os.path.realpath(path))
    require_file_name(path)
    old, draft = path.stat() if path.exists() else None, path.with_name(f".{uuid.uuid4().hex}.part")
    if old and not os.access(path, os.W_OK):
        raise DataError(f"Cannot write {path}: it is read-only. Give another name.")
    try:
        draft.touch(0o600 if old else 0o666)
    except OSError as error:
        if not old:
            raise DataError(
                f"Cannot write {path} ({error.strerror}). Give another folder."
            ) from None
        draft = Path(tempfile.gettempdir(), draft.name)
        draft.touch(0o600, exist_ok=False)
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if old:
            with contextlib.suppress(OSError, AttributeError):  # not everyone may, nor everywhere
                os.chown(draft, -1, old.st_gid)
                os.chown(draft, old.st_uid, -1)
            draft.chmod(stat.S_IMODE(old.st_mode))
        try:
            draft.replace(path)
        except OSError:
            if not old:
                raise
            shutil.copyfile(draft, path)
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


def for_json(value: Any, not_finite: Callable[[float], Any]) -> Any:
    """Plain lists, dicts and scalars. Strict JSON has no NaN or infinity, so those are replaced."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): for_json(item, not_finite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item, not_finite) for item in value]
    return not_finite(value) if isinstance(value, float) and not math.isfinite(value) else value


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomically(path) as draft:
        draft.write_text(text, encoding="utf-8")
