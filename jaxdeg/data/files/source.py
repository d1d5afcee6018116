"""From a file or a data frame to tables of raw cells under a header."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import chardet
import numpy as np
import pandas as pd

from jaxdeg.data import headers, limits
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.files import text, workbook
from jaxdeg.data.files.header import Form, Table, under_header
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.wording import argument

# A table has too few letters to tell all encodings apart, so only the commonest are tried.
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_ENCODINGS = (*_UNICODE, "cp1252", "cp1251", "cp1253", "gb18030", "cp949", "cp932")


def _as_pandas(frame: Any) -> pd.DataFrame:
    """Polars has types that Arrow lacks, such as Int128. Those go by way of Python's own."""
    try:
        return frame.to_pandas()
    except (ValueError, TypeError, NotImplementedError):
        return pd.DataFrame({name: pd.Series(frame[name].to_list()) for name in frame.columns})


def _from_frame(source: Any) -> Table:
    kind = type(source)  # whose attributes, unlike a frame's own, are never its columns
    if hasattr(kind, "collect"):
        source = source.collect()
    if hasattr(type(source), "to_pandas"):
        source = _as_pandas(source)
    elif isinstance(source, Mapping):
        try:
            source = pd.DataFrame(source)
        except ValueError as error:
            raise DataError(f"Cannot read the dict ({error}). Give lists of one length.") from error
    if not isinstance(source, pd.DataFrame):
        raise DataError(
            f"Cannot read a {type(source).__name__}. Give a file's path, or a pandas or Polars "
            "frame."
        )
    limits.require_at_most(len(source), limits.ROWS, "rows", "The table")
    if isinstance(source.index, pd.DatetimeIndex | pd.TimedeltaIndex) and not source.index.name:
        is_timed = headers.named("time", list(map(str, source.columns)))
        source = source if is_timed else source.rename_axis("time")
    if named := [
        name for name in source.index.names if name is not None and name not in source.columns
    ]:
        source = source.reset_index(named)
    return Table(source.set_axis(np.arange(len(source)) + 1), "row")


def _from_parquet(path: Path) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(path)
        limits.require_at_most(about.num_rows, limits.ROWS, "rows", path)
        limits.require_at_most(about.num_rows * about.num_columns, limits.CELLS, "cells", path)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.require_at_most(size, limits.UNPACKED_BYTES, "bytes when unpacked", path)
        return _from_frame(pq.read_table(path, read_dictionary=about.schema.names))
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"Cannot read {path} as Parquet ({error}). Save it again.") from error


def _decoded(raw: bytes, encoding: str | None, path: Path, remarks: Remarks) -> str:
    used = (
        encoding
        or chardet.detect(
            raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS, compat_names=False
        )["encoding"]
    )
    try:
        whole = raw.decode(used := used or "utf-8")
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"Cannot read {path} as text ({error}). Give {argument('encoding')}, or save it as "
            "UTF-8."
        ) from error
    if "\0" in whole:
        raise DataError(
            f"{path} is not a table that jaxdeg reads. Save it as CSV, xlsx or Parquet."
        )
    if encoding is None and used not in _UNICODE:
        is_western = whole == raw.decode("cp1252", "replace")
        remarks.options["encoding"] = used = "cp1252" if is_western else used
        (remarks.note if is_western else remarks.warn)(
            f"The file was read as {used}. If its labels look wrong, give {argument('encoding')}."
        )
    return whole.lstrip("\ufeff").rstrip("\x1a")


def tables(
    source: Any,
    form: Form,
    remarks: Remarks,
    *,
    sheet: str | None,
    encoding: str | None,
    separator: str | None,
) -> list[Table]:
    """One table, or one per sheet that has any."""
    if not isinstance(source, str | os.PathLike):
        return [_from_frame(source).in_form(form)]
    path = Path(source)
    if not path.exists() or path.is_dir():
        raise DataError(f"Cannot read {path}: there is no such file. Check the path.")
    try:
        if path.is_file():
            limits.require_at_most(path.stat().st_size, limits.FILE_BYTES, "bytes", path)
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    limits.require_at_most(len(raw), limits.FILE_BYTES, "bytes", path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            f"{path} is an old xls workbook, or has a password. Save it as plain xlsx or CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        sheets = workbook.sheets(path, sheet, remarks)
        found = [under_header(lines, form, remarks, sheet=name) for name, lines in sheets.items()]
        if idle := [x for x, table in zip(sheets, found, strict=True) if sheets[x] and not table]:
            remarks.note(f"Sheets left out, as they hold no table: {listing(idle)}.")
    elif sheet is not None:
        raise DataError(f"{path} is not a workbook, so it has no sheets; leave sheet out.")
    elif raw.startswith(b"PAR1"):
        return [_from_parquet(path).in_form(form)]
    else:
        whole = _decoded(raw, encoding, path, remarks)
        lines, rest, separator = text.lines(whole, separator, str(path))
        found = [under_header(lines, form, remarks, separator=separator, rest=rest)]
    if not any(table is not None for table in found):
        raise DataError(
            f"{path} has no readings: it needs rows of at least two columns. If it has readings "
            f"alone, at regular times, give {argument('step')}."
        )
    return [table for table in found if table is not None]
