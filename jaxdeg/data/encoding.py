"""From a file's bytes to its text."""

import codecs
import re
import warnings

from jaxdeg.data.errors import DataError, DataWarning, listing

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")  # how Python escapes a byte that it cannot decode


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


def _nearly_utf8(raw: bytes, notes: list[str]) -> str | None:
    """The text, if it is UTF-8 but for a few bytes, which are most often Western letters."""
    text = raw.decode("utf-8", "surrogateescape")
    strays = 0 if text.isascii() else len(_STRAY.findall(text))
    if not strays or 2 * strays > len(text) - len(text.encode("ascii", "ignore")):
        return None
    lines = [at for at, line in enumerate(re.split(r"\r\n?|\n", text), 1) if _STRAY.search(line)]
    notes.append(
        f"The file is UTF-8 but for some bytes at line {listing(lines)}, which were read as "
        "cp1252. Check the labels there."
    )
    warnings.warn(notes[-1], DataWarning, stacklevel=5)
    return _STRAY.sub(lambda x: bytes([ord(x[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def decode(raw: bytes, encoding: str | None, name: str, notes: list[str]) -> str:
    if encoding is None and b"\0" not in raw and (mended := _nearly_utf8(raw, notes)):
        raw, encoding = mended.encode(), "utf-8"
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
