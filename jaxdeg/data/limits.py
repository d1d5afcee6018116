"""Sizes beyond which input is refused at once. They lie far above any real wear test."""

import contextlib
from collections.abc import Iterator

from jaxdeg.data.errors import DataError, whole_number
from jaxdeg.numerics.calls import one_call
from jaxdeg.numerics.cores import limited_to

FILE_BYTES = 200 * 2**20
UNPACKED_BYTES = 500 * 2**20  # of an xlsx or Parquet file
UNPACK_RATIO = 100  # for an xlsx that unpacks to more than 20 MiB
ROWS = 5_000_000
CELLS = 25_000_000
SIGNALS = 30
SENSORS = 200  # signals, where there are failures to weigh them by
PARAMETERS = 1000
PADDING_RATIO = 20  # padded entries per reading, once there are more than PADDED_ENTRIES
PADDED_ENTRIES = 5_000_000


def require_at_most(
    count: int, limit: int, what: str, where: object, remedy: str = "Split or thin it"
) -> None:
    if count > limit:
        raise DataError(f"{where} has more than {limit:,} {what}, which is the limit. {remedy}.")


@contextlib.contextmanager
def on_cores(count: int | None) -> Iterator[None]:
    """One call, held to the number of cores that a user gave, if any."""
    with limited_to(None if count is None else whole_number("cores", count)), one_call():
        yield
