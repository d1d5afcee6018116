"""Text files: their separator and their quotes."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from jaxdeg.data import limits
from jaxdeg.data.errors import DataError
from jaxdeg.data.headers import USUAL_NAMES, plain

Line = tuple[int, list]  # its number in the file, and its cells

_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t"(\[][^ \t]*(?: [(\[][^)\]]*[)\]])?|[^ \t]+)')
_TOP = 300  # lines, among which the header is sought
_BARE = re.compile(r"[-+.,\w \t\n]*", re.ASCII)
_LETTER = re.compile(r"[^\W\d_]")
_NUMBER = re.compile(r'[\s"]*[-+.,]?\d')
_QUOTED = re.compile(r'(?<![^\t;|, \r\n])"(?:[^"]|"")*"(?![^\t;|, \r\n])')


def _swallows_rows(raw: list[str], separator: str, width: int) -> bool:
    """Whether the lines of one record are no valid record, or are rows in their own right."""
    try:
        list(csv.reader(raw, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    split = (line.split(separator) for line in raw)
    rows = (x for x in split if len(x) >= width - 1 and sum(bool(_NUMBER.match(c)) for c in x) > 1)
    return len(list(itertools.islice(rows, 2))) > 1


def _split(text: str, separator: str, strict: bool) -> Iterator[Line]:
    stream = io.StringIO(text, newline=None)
    if separator == " ":
        for number, line in enumerate(stream, 1):
            if _BARE.fullmatch(line):
                yield number, line.split()
            else:
                words = _WORD.findall(line.strip())
                yield number, [bare or quoted.replace('""', '"') for quoted, bare in words]
        return
    raw = stream.readlines()
    reader, number = csv.reader(raw, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if strict and (reader.line_num > number + 1 or reader.line_num == len(raw)):
                is_long = any(separator in cell or "\n" in cell.rstrip() for cell in cells)
                if is_long and _swallows_rows(raw[number : reader.line_num], separator, len(cells)):
                    raise csv.Error
            yield number + 1, cells
            number = reader.line_num
    except csv.Error as error:
        if strict:
            raise DataError(
                f"A quotation mark at line {number + 1} opens a cell that runs on to line "
                f"{reader.line_num}, over what may be rows of the table. Close it or remove it, "
                "and write out what any ditto marks stand for."
                if '"' in raw[number]
                else f"Cannot read line {number + 1}: {error}. Correct that line."
            ) from error


def _guess_separator(text: str) -> str:
    """The first that splits most lines. Commas may be decimal marks, so they must do more."""
    split, text = {}, _QUOTED.sub(lambda x: re.sub(r"[\t;|,]", "_", x[0]), text[:200_000])
    for separator in "\t;|, ":
        top = itertools.islice(_split(text, separator, False), 300)
        lines = [cells for _, cells in top if cells]
        several = [cells for cells in lines if len(cells) > 1]
        if several and len(several) >= min(len(lines) / 2, 20):
            split[separator] = several

    def merit(separator: str) -> tuple[bool, bool, bool]:
        """Whether it leaves no commas hanging, some line holds a usual name, and a line of words is
        as wide as most."""
        lines = split[separator]
        usual = Counter(map(len, lines)).most_common(1)[0][0]
        wide = [cells for cells in lines if len(cells) >= usual - 1]
        is_known = any(plain(cell) in USUAL_NAMES for cells in wide[:20] for cell in cells)
        hanging = sum(any("," in (x[:1], x[-1:]) for x in cells) for cells in lines)
        return (
            2 * hanging < len(lines),
            is_known,
            any(all(map(_LETTER.search, filter(None, cells))) for cells in wide),
        )

    if list(split) == [",", " "]:
        return max(split, key=merit)
    first = next(iter(split), ",")  # which may be the punctuation of a column of remarks
    return "," if "," in split and merit(",")[1] and not merit(first)[1] else first


def _in_bulk(text: str, separator: str, top: list[Line]) -> pd.DataFrame | None:
    """The lines after `top`, by their numbers, if each is a plain row as wide as the last of those.

    Any comment, blank line, odd quote or second header leaves the file to `_split`.
    """
    (number, last), text = top[-1], text.rstrip()
    if len(last) < 2 or "#" in text or ' "' in text or text.count('"') % 2:
        return None
    names = [str(at) for at in range(len(last))]
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (pa.ArrowException, ValueError):
        return None
    is_data = pa.scalar(False)
    for column in table.columns:
        is_data = pc.or_(is_data, pc.match_substring_regex(column, r"^\s*[-+.,]?\d"))
        if pc.all(is_data).as_py():
            break
    heads = (cells for _, cells in top[:200] if len(cells) == len(last))
    is_header = (f"\n{separator.join(x)}" in text for x in heads if not _NUMBER.match(x[0]))
    is_whole = len(table) == text.count("\n") + 1 and pc.all(is_data).as_py()
    if not is_whole or next(is_header, False):
        return None
    frame = table.to_pandas(types_mapper={pa.string(): pd.StringDtype("pyarrow")}.get)
    return frame.set_axis(pd.RangeIndex(number + 1, number + 1 + len(frame)))


def lines(
    text: str, separator: str | None, name: str
) -> tuple[list[Line], pd.DataFrame | None, str]:
    """The cells of every line, with the plain bulk of a long file apart; and the separator used."""
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(
        separator or "", separator
    ) or _guess_separator(text)
    if len(separator) != 1 or separator in '"\r\n':
        raise DataError(f"separator must be one character, tab or space, not {separator!r}.")
    limits.require_at_most(max(text.count("\n"), text.count("\r")), limits.ROWS, "lines", name)
    if separator != " ":
        limits.require_at_most(text.count(separator), limits.CELLS, "cells", name)
        *head, tail = text.split("\n", _TOP)
        top = list(_split("\n".join(head), separator, False))
        is_long = len(head) == len(top) == _TOP and "".join(head).count('"') % 2 == 0
        if is_long and (rest := _in_bulk(tail, separator, top)) is not None:
            return top, rest, separator
    return list(_split(text, separator, True)), None, separator
