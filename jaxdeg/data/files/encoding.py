"""From a file's bytes to its text."""

import codecs
import itertools
import re
import unicodedata
from collections import Counter

from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.wording import argument

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")  # how Python escapes a byte that it cannot decode
_FOREIGN = re.compile(rb"(?<![A-Za-z])[A-Za-z]*(?:[\x80-\xff]+[@-~]?[A-Za-z]*)+")
_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp949", "gbk", "cp932", "cp950")  # ties go left
_EVERYDAY = {  # by first byte
    "cp949": [(0xB0, 0xC8), (0xA1, 0xA1)],
    "gbk": [(0xB0, 0xD7), (0xA1, 0xA1), (0xA3, 0xA3)],
    "cp932": [(0x81, 0x83), (0x88, 0x98)],
    "cp950": [(0xA4, 0xC6), (0xA1, 0xA1)],
}
_VOWELS = {"cp1251": "аеиоуыэюяіє°", "cp1253": "αεηιουωάέήίόύώ°"}
_SIGNS = "°±²³·×–—‘’“”€£§№\u00a0"


def _usualness(words: list[bytes], page: str) -> float:
    """How much like its language some words are under a code page, from 0 to 1; -1 if illegal.

    East Asian pages put their everyday characters in known ranges. An alphabet keeps to itself
    within a word, and is mostly small letters, of which over a quarter are vowels.
    """
    try:
        texts = [word.decode(page) for word in words]
    except UnicodeDecodeError:
        return -1.0
    foreign = [char for text in texts for char in text if not char.isascii()]
    if page in _EVERYDAY:
        each = [
            len(code := char.encode(page)) == 2
            and any(low <= code[0] <= high for low, high in _EVERYDAY[page])
            and (code[1] >= 0xA1 or page in ("cp932", "cp950"))
            for char in foreign
        ]
        return sum(each) / len(each)

    def is_word(text: str) -> bool:
        letters = [char for char in text if char.isalpha() and char not in "µº"]
        scripts = Counter(unicodedata.name(char, "?").split()[0] for char in letters)
        accents = sum(not char.isascii() for char in letters)
        is_cased = not re.search("aA", "".join("a" if x.islower() else "A" for x in letters))
        is_latin = "LATIN" in scripts and 2 * accents <= len(letters) + 1
        is_tidy = all(char.isalpha() or char.isascii() or char in _SIGNS for char in text)
        return is_tidy and (
            not accents or (len(scripts) == 1 and is_cased and (is_latin or "LATIN" not in scripts))
        )

    share = sum(map(is_word, texts)) / len(texts)
    vowels = sum(char.lower() in _VOWELS.get(page, char.lower()) for char in foreign)
    return share * min(vowels / len(foreign) / 0.25, 1.0)


def _code_page(raw: bytes, remarks: Remarks) -> str:
    """Too few labels are foreign for a detector of whole texts, so the labels alone are judged."""
    words = list(dict.fromkeys(x[0] for x in itertools.islice(_FOREIGN.finditer(raw), 2000)))[:200]
    scores = {page: _usualness(words, page) for page in _PAGES}
    best = max(scores, key=scores.__getitem__)
    if scores[best] < 0.7:
        from charset_normalizer import from_bytes

        found = from_bytes(raw).best()
        best = found.encoding if found else best if scores[best] >= 0 else "latin-1"
    seen = {page: words[0].decode(page, "replace") for page in (best, *_PAGES)}
    rivals = [
        x for x in scores if scores[x] > scores.get(best, 0.0) - 0.1 and seen[x] != seen[best]
    ]
    note = f"The file is not UTF-8, and was read as {best}, which gives {seen[best]!r}."
    if (
        best == "cp1252"
        and scores[best] == 1
        and not re.search(rb"[\x80-\xff]{3}", b" ".join(words))
    ):
        remarks.note(f"{note} If that is wrong, give {argument('encoding')}.")
    else:
        others = listing((f"{page} gives {seen[page]!r}" for page in rivals), 3)
        remarks.warn(
            f"{note} If that is wrong, give {argument('encoding')}{f' ({others})' * bool(rivals)}."
        )
    remarks.options["encoding"] = best
    return best


def _guess_encoding(raw: bytes, remarks: Remarks) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return _code_page(raw, remarks) if not raw.isascii() else "utf-8"


def _as_utf8(raw: bytes, remarks: Remarks) -> str | None:
    """The text, if it is UTF-8 but for a few bytes at most, which are often Western letters."""
    text = raw.decode("utf-8", "surrogateescape")
    strays = 0 if text.isascii() else len(_STRAY.findall(text))
    if not strays:
        return text
    if 2 * strays > len(text) - len(text.encode("ascii", "ignore")):
        return None
    lines = [at for at, line in enumerate(re.split(r"\r\n?|\n", text), 1) if _STRAY.search(line)]
    remarks.warn(
        f"The file is UTF-8 but for some bytes at line {listing(lines)}, which were read as "
        "cp1252. Check the labels there."
    )
    return _STRAY.sub(lambda x: bytes([ord(x[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def decode(raw: bytes, encoding: str | None, name: str, remarks: Remarks) -> str:
    text = _as_utf8(raw, remarks) if encoding is None and b"\0" not in raw else None
    if text is None:
        encoding = encoding or _guess_encoding(raw, remarks)
        try:
            text = raw.decode(encoding)
        except (UnicodeError, LookupError) as error:
            raise DataError(
                f"Cannot read {name} as {encoding} text ({error}). Give {argument('encoding')}, "
                "or save it as UTF-8."
            ) from error
    if "\0" in text:
        raise DataError(
            f"{name} is not a table that jaxdeg reads. Save it as CSV, xlsx or Parquet."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")
