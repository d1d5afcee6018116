"""Raw cells that mean more than their text or their number."""

from jaxdeg.data.errors import DataError

_MISSING = "na n/a n.a. n.a #n/a #na <na> nan nat null none nil missing nd n.d. - -- – — . ?"
MISSING = frozenset(["", *_MISSING.split()])


class Percent(float):
    """A workbook's cell that shows this many percent."""


class Hours(float):
    """A workbook's cell that shows a duration."""


class _Uncomputed(str):
    pass


UNCOMPUTED = _Uncomputed("#N/A")  # a workbook's formula that has no stored value


def uncomputed(place: str) -> DataError:
    return DataError(
        f"The formula at {place} has no stored value, as when a program wrote it. Open the "
        "workbook in a spreadsheet program and save it, so that its formulas are worked out."
    )
