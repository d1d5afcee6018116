"""Text files: their separator and their quotes."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from jaxdeg.data import limits
from jaxdeg.data.errors import DataError
from jaxdeg.data.roles import USUAL_NAMES, plain

Line = tuple[int, list]  # its number in the file, and its cells

_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t"(\[][^ \t]*(?: [(\[][^)\]]*[)\]])?|[^ \t]+)')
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
            yield (
                number,
                [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line.strip())],
            )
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

    def merit(separator: str) -> tuple[bool, bool]:
        """Whether some line holds a usual name, and whether a line of words is as wide as most."""
        lines = split[separator]
        usual = Counter(map(len, lines)).most_common(1)[0][0]
        wide = [cells for cells in lines if len(cells) >= usual - 1]
        is_known = any(plain(cell) in USUAL_NAMES for cells in wide[:20] for cell in cells)
        return is_known, any(all(map(_LETTER.search, filter(None, cells))) for cells in wide)

    if list(split) == [",", " "]:
        return max(split, key=merit)
    first = next(iter(split), ",")  # which may be the punctuation of a column of remarks
    return "," if "," in split and merit(",")[0] and not merit(first)[0] else first


def lines(text: str, separator: str | None, name: str) -> tuple[list[Line], str]:
    """The cells of every line, and the separator used."""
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
    return list(_split(text, separator, True)), separator
