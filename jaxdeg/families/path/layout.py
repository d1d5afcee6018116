"""From a table, or a design, to the lines of a path model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdeg.core.readings import Readings, require_one_signal, require_paths, tabulate
from jaxdeg.data import gauge
from jaxdeg.data.building import build
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.design import blank, blank_destructive
from jaxdeg.data.errors import DataError, whole_number
from jaxdeg.data.wording import argument
from jaxdeg.families.path.form import Form
from jaxdeg.gauge import marks

FLAGS = ("destructive", "batch", "falls")  # marks whose mere presence says so, for `suited_to`


def is_destructive(data: Dataset) -> bool:
    return bool(data.take(gauge.real_rows(data)).begins_path().all())


def _ragged(mask: np.ndarray) -> str | None:
    """Where a few long lines make many entries padding: a mark that names their number, and the
    length of the longest other. It is a name because compiled code must know both.

    Two parts take twice as long to compile, which a larger table repays sooner.
    """
    lengths, short = np.sort(mask.sum(1)), np.arange(1, len(mask) + 1)
    entries = short * lengths + (len(mask) - short) * mask.shape[1]
    if mask.size < 4000 or entries.min() > (0.4 if mask.size < 40_000 else 0.7) * mask.size:
        return None
    return f"long {len(mask) - short[entries.argmin()]} {lengths[entries.argmin()]}"


def long_lines(arrays: Readings) -> tuple[int, ...]:
    """What `_ragged` said, or nothing."""
    return tuple(int(x) for key in arrays.marks if key[:5] == "long " for x in key.split()[1:])


def layout(form: Form, name: str, data: Dataset) -> tuple[Readings, list[str]]:
    """A line for each batch, specimen or unit."""
    require_one_signal(data, name)
    rows, notes = gauge.real_rows(data), []
    if not form.destructive:
        require_paths(data, name)
    if form.batch and not data.blocks:
        raise DataError(
            f"{name} has a batch effect, and the data has no block column. Name it with "
            f"{argument('block')}."
        )
    if data.blocks and not form.destructive:
        notes.append(
            f"{name} has a batch effect only in a destructive test, so blocks are not used."
        )
    line = (
        data.block[rows]
        if form.batch
        else np.arange(len(rows))
        if form.destructive
        else data.unit[rows]
    )
    order = np.argsort(line, kind="stable")
    count = len(data.blocks) if form.batch else len(rows) if form.destructive else len(data.units)
    row, mask = tabulate(data, line[order], rows[order], count)
    row, mask = (x[:, : mask.sum(1).max()] for x in (row, mask))
    arrays = marks.marked(
        Readings(data.value[row], {"time": data.time[row]}, mask, row),
        replace(data, start=(np.nan,)),
    )
    flags = [*zip(FLAGS, (form.destructive, form.batch, form.sign < 0), strict=True)]
    flags += [(key, True)] if form.random and (key := _ragged(mask)) else []
    kept = {key: x for key, x in arrays.marks.items() if key != "loose"}
    return replace(
        arrays, marks=kept | {key: np.ones((1, 1)) for key, holds in flags if holds}
    ), notes


def design(
    params: Mapping[str, Any],
    destructive: bool,
    sign: float,
    units: int,
    times: Any,
    **options: Any,
) -> Dataset:
    """With `specimens` or batches, each of `units` groups has that many at every time. Without,
    `units` specimens take the times in turn."""
    for name in options.keys() & {"start", "usage"}:
        raise DataError(f"A path starts from its level and runs on time alone; leave {name} out.")
    if not destructive:
        data = blank(units, times, **options)
    elif "specimens" in options or "block_sd" in params:
        data = blank_destructive(units, times, **options)
        data = data if "block_sd" in params else replace(data, block=0 * data.block, blocks=())
    else:
        given = blank(1, times, **options)
        time = np.resize(given.time[int(0 not in np.ravel(times)) :], whole_number("units", units))
        signal = np.repeat(given.signals[:1], units)
        data = build(unit=np.arange(units) + 1, time=time, value=time, usages={}, signal=signal)
    return replace(data, value=2 + sign * data.time / max(data.time.max(), 1e-300))
