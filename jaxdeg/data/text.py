"""Text files: their encoding and their separator."""

import codecs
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

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t"(\[][^ \t]*(?: [(\[][^)\]]*[)\]])?|[^ \t]+)')
_LETTER = re.compile(r"[^\W\d_]")


def _guess_encoding(raw: bytes) -> tuple[str, bool]:
    """The encoding, and whether that is certain."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name, True
    head = raw[:2000]
    if head.count(0) > len(head) / 4:
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"), True
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        # Accents scattered among ASCII are too little for a detector, and most often Western.
        if not re.search(rb"[\x80-\xff]{3}", raw) and not re.search(
            rb"[\x81\x8d\x8f\x90\x9d]", raw
        ):
            return "cp1252", False
        best = from_bytes(raw).best()
        return ("latin-1" if best is None else best.encoding), False
    return "utf-8", True


def decode(raw: bytes, encoding: str | None, name: str, notes: list[str]) -> str:
    if encoding is None:
        encoding, is_certain = _guess_encoding(raw)
        if not is_certain:
            notes.append(
                f"The file is not UTF-8, and was read as {encoding}. If labels look wrong, give "
                "encoding=."
            )
    try:
        text = raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"Cannot read {name} as {encoding} text ({error}). Give encoding=, or save it as UTF-8."
        ) from error
    if "\0" in text:
        raise DataError(
            f"{name} is not a table that jaxdeg reads. Save it as CSV, xlsx or Parquet."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _split(text: str, separator: str, strict: bool) -> Iterator[Line]:
    stream = io.StringIO(text, newline=None)
    if separator == " ":
        for number, line in enumerate(stream, 1):
            yield (
                number,
                [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line.strip())],
            )
        return
    reader, number = csv.reader(stream, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if strict and reader.line_num - number > 10:
                raise csv.Error("a quotation mark is never closed")
            yield number + 1, cells
            number = reader.line_num
    except csv.Error as error:
        if strict:
            raise DataError(
                f"Cannot read line {number + 1}: {error}. Correct that line."
            ) from error


def _guess_separator(text: str) -> str:
    """The first that splits most lines. Commas may be decimal marks, so they must do more."""
    split = {}
    for separator in "\t;|, ":
        top = itertools.islice(_split(text[:200_000], separator, False), 300)
        lines = [cells for _, cells in top if cells]
        several = [cells for cells in lines if len(cells) > 1]
        if several and len(several) >= min(len(lines) / 2, 20):
            split[separator] = several
    if list(split) != [",", " "]:
        return next(iter(split), ",")

    def merit(separator: str) -> tuple[bool, bool]:
        """Whether some line holds a usual name, and whether a line of words is as wide as most."""
        lines = split[separator]
        usual = Counter(map(len, lines)).most_common(1)[0][0]
        wide = [cells for cells in lines if len(cells) >= usual - 1]
        is_known = any(plain(cell) in USUAL_NAMES for cells in wide[:20] for cell in cells)
        return is_known, any(all(map(_LETTER.search, filter(None, cells))) for cells in wide)

    return max(split, key=merit)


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
