"""Numbers, dates and labels, as people type them. What could mean two things is refused."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxdeg.data import measures
from jaxdeg.data.errors import DataError, Question
from jaxdeg.data.files.cells import MISSING, Hours, Percent
from jaxdeg.data.tables import dates
from jaxdeg.data.wording import argument
from jaxdeg.data.writing import FORMULA_MARKS

Place = Callable[[int], str]  # from a position in a column to words

_TIDY = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u200b": None}
    # Arabic, Persian, Devanagari and full-width digits, and the marks that go with them
    | {"\u066b": ".", "\uff0e": ".", "\uff0d": "-", "\uff0f": "/"}
    | {chr(zero + k): str(k) for zero in (0x660, 0x6F0, 0x966, 0xFF10) for k in range(10)}
)
_FORMS = {
    mark: (
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
BEYOND = r"^\s*(?:[<>]=?|[≤≥])\s*([-+−.,\d])"  # how a censored reading begins
AT_START = frozenset(["initial", "init", "start", "baseline", "release", "new", "fresh", "t0"])


_OWN = int | float | Decimal | np.integer | np.floating  # numbers that need no parsing


def _require_one_format(cells: list, values: np.ndarray, name: str, place: Place) -> None:
    """Beside cells that show 5%, a plain 0.06 could be either of two numbers."""
    kinds, matters = list(map(type, cells)), np.nan_to_num(values) != 0
    for kind, words in ((Percent, "a percentage"), (Hours, "a duration")):
        has = np.array([x is kind for x in kinds], bool) if kind in kinds else matters & False
        for at in np.flatnonzero(matters & ~has & (matters & has).any()).tolist():
            raise DataError(
                f"{cells[at]!r} in column {name!r} at {place(at)} is not formatted as {words}, "
                f"though the cell at {place(int(has.argmax()))} is. Give them all one format."
            )


def _in_one_unit(
    values: np.ndarray, units: np.ndarray, cells: list, name: str, place: Place, is_time: bool
) -> tuple[np.ndarray, str]:
    """In the header's unit, or else the smallest of the cells'. A bare number has the header's."""
    own, stated = set(units) - {""}, measures.stated(name, is_time)
    meant = measures.as_time(own) if is_time else {x: x for x in own}
    is_bare, first = (units == "") & (np.nan_to_num(values) != 0), int((units != "").argmax())
    what = f"{cells[first]!r} in column {name!r} at {place(first)}"
    for at in np.flatnonzero(is_bare)[:1] if not (stated and measures.is_known(stated)) else ():
        raise DataError(
            f"{what} has a unit of measure, and {cells[at]!r} at {place(at)} has none. Give all of "
            "them one, or put that of the bare numbers in the header."
        )
    stated = stated if measures.is_known(stated) else ""
    unit, sizes = measures.common(meant.values(), stated, f"A cell of {name!r}, as {what},")
    factors = pd.Series(units).map({x: sizes[y] for x, y in meant.items()}).fillna(1.0)
    return values * factors.to_numpy(float), unit


def _have(form: str, words: pd.Series) -> np.ndarray:
    """Which words have this form. pandas takes longer to vet a pattern than Arrow to apply it."""
    return np.asarray(pc.match_substring_regex(pa.array(words), f"(?s)^(?:{form})$"), bool)


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


@dataclass(frozen=True)
class Conventions:
    """How a table writes things. A `decimal` of None is worked out from `sample`, its own cells."""

    decimal: str | None
    dayfirst: bool | None
    missing: frozenset[str]
    separator: str | None = None
    sample: pd.Series = field(default_factory=pd.Series)

    def _words(self, column: pd.Series) -> pd.Series:
        """The cells as tidy text, with "" for a missing one."""
        if pd.api.types.infer_dtype(column) != "string":
            column = column.astype(object).where(column.notna(), "").map(str)
        words = column.astype("string[pyarrow]").fillna("").str.strip()
        if (odd := ~_have("[ -~]*", words)).any():
            words = words.mask(odd, words[odd].str.translate(_TIDY).str.strip())
        blanks = pa.array(list(MISSING | self.missing))
        is_blank = np.asarray(pc.is_in(pc.utf8_lower(pa.array(words)), blanks), bool)
        return words.mask(is_blank, "") if is_blank.any() else words

    def _apart(self, words: pd.Series) -> tuple[pd.Series, pd.Series | None]:
        """The words without their units of measure; and those, if any has one. A letter that is
        glued to a whole number and is no known unit makes a label, such as 1B."""
        rows = np.flatnonzero(_have(r"[-+.,\d][-+.,\d' eE]*[^-+.,\d' eE].*", words))
        codes, found = pd.factorize(words.iloc[rows])
        parts = pd.Series(found, dtype=object).str.extract(f"^{measures.QUANTITY}$")
        known = [x for x in parts[1].dropna().unique() if measures.is_known(x) or x in "MW"]
        is_glued = pd.Series(found, dtype=object).str.fullmatch(r"\d+[^\d ]+")
        parts = parts.where(parts[1].isin(known) | ~is_glued.astype(bool)).iloc[codes]
        if not (has := parts[1].notna().to_numpy()).any():
            return words, None
        bare, units = words.copy(), pd.Series("", words.index, object)
        bare.iloc[rows[has]], units.iloc[rows[has]] = (
            parts[0][has].to_numpy(),
            parts[1][has].to_numpy(),
        )
        return bare, units

    def _bare(self, column: pd.Series) -> tuple[pd.Series, pd.Series | None]:
        return self._apart(self._words(column).str.replace(BEYOND, r"\1", regex=True))

    def _evidence(self, words: pd.Series) -> set[str]:
        point, comma = (_have(_FORMS[mark], words) for mark in ".,")
        return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}

    def _mark(self, words: pd.Series, name: str, place: Place) -> str:
        if self.decimal is not None:
            return self.decimal
        marks = self._evidence(words)
        if len(marks) == 2:  # go with the majority, and let the others fail as not numbers
            return max(".,", key=lambda mark: _have(_FORMS[mark], words).sum())
        unclear = np.flatnonzero(_have(r"[-+]?\d+[.,]\d{3}", words))
        if not marks and len(unclear):
            marks = self._evidence(self._words(self.sample))
            has_comma = words.iloc[unclear].str.contains(",", regex=False).any()
            if len(marks) != 1 and (has_comma or "," in marks or self.separator == ";"):
                word = words.iloc[unclear[0]]
                raise Question(
                    f"{word!r} in column {name!r} at {place(unclear[0])} is ambiguous: it could "
                    f"be {word.replace(',', '.')} or {re.sub('[.,]', '', word)}. Give the decimal "
                    f"mark with {argument('decimal', '.')} or {argument('decimal', ',')}.",
                    {"decimal": "," if self.separator == ";" else "."},
                )
        return marks.pop() if marks else "."

    def _codes(self) -> list[float]:
        """The numbers among `missing`, also as single precision stores them."""
        codes = []
        for word in self.missing:
            with contextlib.suppress(ValueError), np.errstate(over="ignore"):
                codes += [float(word), float(np.float32(word))]
        return codes

    def holds_numbers(self, column: pd.Series) -> bool:
        """Whether most of the cells that are filled are numbers."""
        if _is_numeric(column):
            return bool(column.notna().any())
        words, units = self._bare(column.iloc[:: max(len(column) // 2000, 1)])
        if units is not None and not measures.are_related(set(units) - {""}):
            words = words.mask((units != "") & (units != units[units != ""].mode()[0]), "?")
        words = words[words != ""]
        return bool(len(words) and _have("|".join(_FORMS.values()), words).mean() > 0.5)

    def _plainly(self, column: pd.Series) -> np.ndarray | None:
        """The floats, if the column has them or every cell is written as a program would."""
        if _is_numeric(column):
            values = column.to_numpy(float, na_value=np.nan, copy=True)
            return np.where(np.isin(values, self._codes()), np.nan, values)
        if not isinstance(column.dtype, pd.StringDtype) or self.missing or self.decimal == ",":
            return None
        words = column.astype("string[pyarrow]").str.strip()
        try:
            values = pa.array(words.mask(words == "")).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        is_sure = self.decimal or "." in self._evidence(self._words(column.iloc[:200]))
        is_sure = is_sure or not words.str.contains(".", regex=False).any()
        return np.array(values.to_numpy(zero_copy_only=False)) if is_sure else None

    def _floats(self, words: pd.Series, mark: str) -> np.ndarray:
        is_number = _have(_FORMS[mark], words)
        grouping = "," if mark == "." else "."
        digits = words[is_number].str.replace(f"^[+]|[ '{grouping}]", "", regex=True)
        values = np.full(len(words), np.nan)
        values[is_number] = pc.cast(pa.array(digits.str.replace(",", ".", regex=False)), "float64")
        return values

    def roughly(self, column: pd.Series) -> np.ndarray | None:
        """Numbers or days, with NaN for whatever is unclear; None for a column of labels."""
        if column.dtype.kind == "m" or pd.api.types.infer_dtype(column).startswith("timedelta"):
            return (pd.to_timedelta(column.to_numpy()) / pd.Timedelta(days=1)).to_numpy()
        if self.holds_dates(column):
            try:
                stamps = self._stamps(column, "", str)
            except DataError:
                words = self._words(column)
                stamps = dates.stamps(words, dates.is_day_first(words), "", str)
            return ((stamps - stamps.min()) / pd.Timedelta(days=1)).to_numpy(float)
        values = self._plainly(column)
        if values is None and self.holds_numbers(column):
            words, units = self._bare(column)
            try:
                values = self._floats(words, self._mark(words, "", str))
            except Question as question:
                values = self._floats(words, question.answers["decimal"])
            if units is not None and measures.are_related(own := set(units) - {""}):
                meant = measures.as_time(own) if measures.are_times(own) else {x: x for x in own}
                sizes = measures.common(meant.values(), "", "")[1]
                values = values * np.array([sizes.get(meant.get(x, ""), 1.0) for x in units])
        if values is None or not np.isfinite(values).any():
            return None
        return np.where(np.isfinite(values), values, np.nan)

    def together(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """`roughly` for many columns at once, of those that hold plain numbers and no dates."""
        words = self._words(pd.Series(frame.to_numpy(object).ravel("F"), dtype=object))
        marks = (
            {self.decimal}
            if self.decimal
            else self._evidence(words.iloc[:: len(words) // 20_000 + 1])
        )
        if len(marks) != 1:
            return {}
        values = self._floats(words, marks.pop()).reshape(frame.shape[::-1])
        is_plain = (np.isfinite(values) != (words == "").to_numpy(bool).reshape(values.shape)).all(
            1
        )
        is_plain &= (values < 197_001).any(1)
        return dict(zip(frame.columns[is_plain], values[is_plain], strict=True))

    def _require_one_mark(
        self, words: pd.Series, mark: str, values: np.ndarray, name: str, place: Place
    ) -> None:
        """Among decimal commas, 4.902 is seldom 4902, if nothing else comes near that."""
        other = ",."[mark == ","]
        is_grouped = _have(rf"[-+]?\d{{1,3}}[{other}]\d{{3}}", words)
        if self.decimal or not is_grouped.any() or not _have(rf".*[{mark}]\d+", words).any():
            return
        for at in np.flatnonzero(
            is_grouped & (np.abs(values) > 20 * np.nanmax(np.abs(values[~is_grouped])))
        )[:1]:
            raise DataError(
                f"{words.iloc[at]!r} in column {name!r} at {place(at)} has {other!r} where the "
                f"other cells have {mark!r}, and as {values[at]:g} it would dwarf them. Write the "
                f"column with one decimal mark; or if it is {values[at]:g}, give "
                f"{argument('decimal', mark)}."
            )

    def numbers(self, column: pd.Series, name: str, place: Place) -> np.ndarray:
        """Floats, with NaN for a missing cell."""
        return self.quantities(column, name, place)[0]

    def quantities(
        self, column: pd.Series, name: str, place: Place, is_time: bool = False
    ) -> tuple[np.ndarray, str]:
        """The same, in one unit of measure; and that unit, if the cells state any."""
        unit = ""
        if (values := self._plainly(column)) is not None:
            is_bad = np.zeros(len(column), bool)
        else:
            words, units = self._apart(self._words(column))
            words = words.mask(words.str.lower().isin(AT_START), "0") if is_time else words
            cells = column.tolist()
            is_own = np.array(
                [isinstance(x, _OWN) and not isinstance(x, bool) for x in cells], bool
            )
            is_own &= (words != "").to_numpy(bool)
            words = words.mask(is_own, "")
            values = self._floats(words, mark := self._mark(words, name, place))
            self._require_one_mark(words, mark, values, name, place)
            is_bad = np.isnan(values) & (words != "").to_numpy(bool)
            values[is_own] = column[is_own].to_numpy(float)
            values[np.isin(values, self._codes())] = np.nan
            _require_one_format(cells, values, name, place)
            if units is not None:
                values, unit = _in_one_unit(values, units.to_numpy(), cells, name, place, is_time)
        for at in np.flatnonzero(is_bad | np.isinf(values)).tolist():
            raise DataError(
                f"{str(column.iloc[at])[:60]!r} in column {name!r} at {place(at)} is not a finite "
                "number. Correct it; or if it marks a missing reading, list it in "
                f"{argument('missing')}; or give {argument('decimal')}."
            )
        return values, unit

    def holds_dates(self, column: pd.Series) -> bool:
        """Also as 2024013108, if every cell is such a date."""
        words = self._words(column.iloc[:: max(len(column) // 500, 1)])
        words = words[words != ""]
        if len(words) and (_have(dates.COMPACT, words).all() or _have(dates.MONTH, words).all()):
            return True
        is_dated = len(words) and _have(f"(?:{dates.ANY}).*", words).mean() > 0.5
        return bool(is_dated) and not self.holds_numbers(column)

    def _stamps(self, column: pd.Series, name: str, place: Place) -> pd.Series:
        if column.dtype.kind == "M":
            return pd.to_datetime(column, utc=True)
        return dates.stamps(self._words(column), self.dayfirst, name, place)

    def days(self, column: pd.Series, name: str, place: Place) -> pd.Series:
        """Dates as timestamps, with NaT for a missing cell."""
        stamps = self._stamps(column, name, place)
        lost = np.flatnonzero(stamps.isna())
        for at in lost[(self._words(column.iloc[lost]) != "").to_numpy(bool)].tolist():
            raise DataError(
                f"{str(column.iloc[at])[:60]!r} in column {name!r} at {place(at)} is not a date. "
                "Write it as 2024-03-31."
            )
        return stamps


def label(cell: object) -> str:
    """A label or a header as one line of text."""
    if isinstance(cell, float | np.floating | Decimal) and float(cell).is_integer():
        cell = int(cell)
    word = (
        ""
        if cell is None or cell is pd.NA or cell != cell
        else " ".join(str(cell).replace("\u200b", "").split())
    )
    word = unicodedata.normalize("NFC", word)
    return word[1:] if word.startswith("'") and word[1:].startswith(FORMULA_MARKS) else word


def labels(column: pd.Series) -> np.ndarray:
    """Labels, as ints if all are written as plain ints; "" where there is none."""
    codes, found = pd.factorize(column, use_na_sentinel=False)
    words: list = [label(cell) for cell in found]
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}|", word) for word in words):
        words = [int(word) if word else word for word in words]
    return np.array(words, object)[codes]
