"""The cells of an xlsx workbook, as its sheets show them."""

import datetime
import re
import zipfile
from decimal import Decimal
from pathlib import Path
from typing import Any

from jaxdeg.data import limits
from jaxdeg.data.alerts import muted
from jaxdeg.data.errors import DataError, listing, suggest
from jaxdeg.data.files.cells import UNCOMPUTED, Hours, Percent
from jaxdeg.data.files.text import Line
from jaxdeg.data.remarks import Remarks

_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number format
_ELAPSED = re.compile(r"\[(h+|m+|s+)\]", re.I)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell ref=["']([A-Z]{1,3})(\d+):[A-Z]+(\d+)""")


def _shown(cell: Any, epoch: datetime.datetime) -> Any:
    """The value, in the unit that its format shows."""
    value = cell.value
    if value is None or isinstance(value, str | bool):
        return "" if value is None else value
    if (form := cell.number_format) == "General":
        return value
    form = _LITERAL.sub("", form)
    if _ELAPSED.search(form):
        from openpyxl.utils.datetime import to_excel

        days = value if isinstance(value, int | float) else to_excel(value, epoch)
        return Hours(round(days * 86_400, 3) / 3600)
    is_share = "%" in form and isinstance(value, int | float)
    return Percent(Decimal(repr(value)) * 100) if is_share else value


def _mark_uncomputed(rows: list[list], blanks: set, formulas: Any, is_stale: bool) -> None:
    """Programs that write a formula store nothing for it, or 0 and a plea to work it out."""
    formulas.reset_dimensions()
    places = [
        (i, j)
        for i, cells in enumerate(formulas.iter_rows())
        for j, cell in enumerate(cells)
        if cell.data_type == "f"
    ]
    is_stale = is_stale and not any(rows[i][j] for i, j in places)
    for i, j in places:
        if is_stale or (rows[i][j] == "" and (i, j) not in blanks):
            rows[i][j] = UNCOMPUTED


def _fill_merged(rows: list[list], xml: bytes, path: Path) -> None:
    """A cell that is merged over several rows stands in each of them."""
    from openpyxl.utils import column_index_from_string

    work = 0
    for letters, top, bottom in _MERGED.findall(xml):
        j, spanned = (
            column_index_from_string(letters.decode()) - 1,
            rows[int(top) - 1 : int(bottom)],
        )
        work += len(spanned) * (j + 1)
        limits.require_at_most(work, limits.CELLS, "cells", path)
        for row in spanned[1:] if spanned and j < len(spanned[0]) else ():
            if any(cell != "" for cell in row):
                row += [""] * (j + 1 - len(row))
                row[j] = spanned[0][j]


def _read(path: Path, archive: zipfile.ZipFile, wanted: str | None, remarks: Remarks) -> dict:
    import openpyxl

    with path.open("rb") as file, path.open("rb") as again:
        book, formulas = openpyxl.load_workbook(file, read_only=True, data_only=True), None
        names = [sheet.title for sheet in book.worksheets]
        if wanted is not None and wanted not in names:
            raise DataError(f"{path} has no sheet {wanted!r}. {suggest(wanted, names)}")
        remarks.sheets = names
        hidden = [name for name in names if book[name].sheet_state != "visible"]
        if hidden and wanted is None:
            remarks.note(f"Hidden sheets left out: {listing(hidden)}. Name one to read it.")
        is_stale = any(
            b'fullCalcOnLoad="1"' in archive.read(name)
            for name in archive.namelist()
            if name.endswith("workbook.xml")
        )
        found, count = {}, 0
        for name in [x for x in names if x not in hidden] if wanted is None else [wanted]:
            sheet, blanks = book[name], set[tuple[int, int]]()
            rows: list[list] = []
            sheet.reset_dimensions()  # the stated size of a sheet may be anything
            for i, cells in enumerate(sheet.iter_rows()):
                count += len(cells) + 1
                limits.require_at_most(count, limits.CELLS, "cells", path)
                rows.append([_shown(cell, book.epoch) for cell in cells])
                blanks.update((i, j) for j, cell in enumerate(cells) if cell.data_type == "str")
            xml = archive.read(sheet._worksheet_path)
            if _FORMULA.search(xml):
                formulas = formulas or openpyxl.load_workbook(again, read_only=True)
                _mark_uncomputed(rows, blanks, formulas[name], is_stale)
            _fill_merged(rows, xml, path)
            found[name] = [(number, row) for number, row in enumerate(rows, 1) if row]
        return found


def sheets(path: Path, wanted: str | None, remarks: Remarks) -> dict[str, list[Line]]:
    """The rows of the sheet that is `wanted`, or of each that is not hidden."""
    try:
        # Its warnings are about styles and extensions, which a reader of values has no use for.
        with zipfile.ZipFile(path) as archive, muted(module="openpyxl"):
            size = sum(entry.file_size for entry in archive.infolist())
            most = min(
                limits.UNPACKED_BYTES, max(limits.UNPACK_RATIO * path.stat().st_size, 20 * 2**20)
            )
            remedy = "Save the readings as CSV"
            limits.require_at_most(size, most, "bytes when unpacked", path, remedy)
            return _read(path, archive, wanted, remarks)
    except DataError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere inside openpyxl
        raise DataError(
            f"Cannot read {path} as an xlsx workbook ({error}). Save it again, or as CSV."
        ) from error
