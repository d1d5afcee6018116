"""`jaxdeg.sweep`."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from jaxdeg.data.alerts import issue
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, DataWarning, FitWarning, suggest, whole_number
from jaxdeg.data.limits import on_cores
from jaxdeg.inference.bootstrap import TOLERATED_FAILURES
from jaxdeg.numerics.calls import one_call
from jaxdeg.numerics.progress import progress_bar
from jaxdeg.sweeps import chunks, cluster, grid, remaining, summary, tables
from jaxdeg.sweeps.config import load
from jaxdeg.sweeps.folder import Folder
from jaxdeg.sweeps.setting import Setting, dataset, setting_of

_RAISED = ["point", "model", "replicate", "exception"]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of `jaxdeg.sweep`.

    Attributes:
        summary: A row per grid point, entry of `fit` and quantity; and per method of intervals
            and threshold, if there are several.
        path: The folder of results; a temporary one, gone with this object, if `out` was not given.
        devices: What it ran on.
        exceptions: For each point and estimator, the first that it raised, with its `replicate`.
    """

    summary: pd.DataFrame = field(repr=False)
    path: Path
    devices: tuple[str, ...]
    exceptions: pd.DataFrame = field(repr=False)
    _study: grid.Study = field(repr=False)
    _rows: pd.DataFrame = field(repr=False)  # the summary, under the labels of the replicates

    def _point(self, point: int) -> grid.Point:
        points = self._study.points()
        if whole_number("point", point, 0) >= len(points):
            raise DataError(f"The points of this sweep are numbered 0 to {len(points) - 1}.")
        return points[point]

    def replicates(self, point: int | None = None) -> pd.DataFrame:
        """Every replicate's estimates, for one grid point or all."""
        if point is not None:
            self._point(point)
        points = self.summary["point"].unique() if point is None else [point]
        parts = [
            t for p in points for t in Folder(self.path).tables(p, self._study.config.replications)
        ]
        return pd.concat(parts).sort_values(["point", "model", "replicate"], ignore_index=True)

    def dataset(self, replicate: int, point: int = 0) -> Dataset:
        """Regenerate one replicate's data, for a closer look."""
        return dataset(
            setting_of(self._study, self._point(point)), whole_number("replicate", replicate, 0)
        )

    def table(
        self,
        metrics: str | Sequence[str] | None = None,
        parameters: str | Sequence[str] | None = None,
        *,
        format: str = "text",
    ) -> Any:
        """The summary as a paper has it, with Monte Carlo errors in brackets.

        Args:
            metrics: Columns of the summary. By default the bias, RMSE and coverage, and the mean of
                whatever has no true value.
            parameters: The quantities to show, a column each. By default, all.
            format: "text", "markdown" or "latex"; or "frame", for a table of the same cells.
        """
        return tables.written(tables.pivoted(self.summary, metrics, parameters), format)

    def contrast(self, a: str | int, b: str | int) -> pd.DataFrame:
        """Entry `a` less entry `b`, by their labels, over the replicates in which both succeeded.

        For each point and shared quantity it has the `difference` of the estimates and its `se`,
        and the same of their RMSE and coverage. Two numbers are grid points, for a `paired` sweep.
        """
        by, across = ("model", "point") if isinstance(a, str) else ("point", "model")
        for side in (x for x in (a, b) if x not in list(self.summary[by])):
            raise DataError(
                f"This sweep has no {by} {side!r}. {suggest(side, self.summary[by].unique())}"
            )
        return tables.contrast(
            self._rows, self.replicates(), by, across, (a, b), self._study.methods
        )

    def _repr_html_(self) -> str:
        return self.summary.to_html(max_rows=60, index=False)


def _compute(
    study: grid.Study, settings: list[Setting], folder: Folder, scheduler: Any, width: int | None
) -> None:
    """The chunks that the folder lacks. Each is written while the next is worked out."""
    count = study.config.replications
    with cluster.connect(scheduler) as client, ThreadPoolExecutor(1) as writer:
        where = (chunks.capacity(), 1) if client is None else cluster.workers(client)
        tasks = [
            (p, *span)
            for p, s in enumerate(settings)
            for span in folder.missing(p, count, chunks.size(study, s, *where))
        ]
        if tasks:
            folder.note_device(where[0].device)
        done = chunks.tables(study, settings, tasks, width)
        if client is not None:
            done = cluster.tables(client, study, width, tasks)
        total, written = sum(stop - start for _, start, stop in tasks), writer.submit(lambda: None)
        with progress_bar("Sweep", len(study.fitters) * total) as advance:
            for task, table in done:
                written.result()
                written = writer.submit(folder.write, task, table)
                advance(len(table))
        written.result()


def sweep(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    replications: int | None = None,
    scheduler: Any = None,
    cores: int | None = None,
    width: int | None = None,
) -> Sweep:
    """Simulate, fit and score over a grid, on every core or accelerator, or on a cluster.

    Args:
        config: A TOML file, or the same as a dict.
        out: A folder for the results. Running into it again resumes or extends the sweep.
        replications: Overrides the config's.
        scheduler: A Dask scheduler's address, or a client.
        cores: The most CPU cores that this process uses. By default, all.
        width: How many data sets are fitted in lockstep. By default it suits the device.
    """
    with on_cores(cores), one_call():
        width = None if width is None else whole_number("width", width)
        return _sweep(grid.Study.of(load(config, replications)), out, scheduler, width)


def _sweep(study: grid.Study, out: Any, scheduler: Any, width: int | None) -> Sweep:
    points, count = study.points(), study.config.replications
    settings = [setting_of(study, point) for point in points]
    for note in dict.fromkeys(
        n for s in settings for n in study.model.simulation_notes(s.inputs.truth)
    ):
        issue(DataWarning(note))
    folder = Folder(Path(tempfile.mkdtemp(prefix="jaxdeg-") if out is None else out))
    if out is None:
        weakref.finalize(study, shutil.rmtree, folder.path, ignore_errors=True)

    with folder.claimed(study.config, study.digests()):
        _compute(study, settings, folder, scheduler, width)
        rows, raised = [], list[pd.DataFrame]()
        for index, (point, setting) in enumerate(zip(points, settings, strict=True)):
            found = summary.rows(
                _noting(folder.tables(index, count), raised), _entries(study, setting)
            )
            rows += [{"point": index, **point.columns, **row} for row in found]
        labelled = summary.ordered(pd.DataFrame(rows))
        table = summary.shown(labelled, settings[0].thresholds, len(study.requests) > 1)
        folder.write_summary(table)
    exceptions = pd.concat(raised or [pd.DataFrame(columns=_RAISED)])
    exceptions = exceptions.drop_duplicates(["point", "model"], ignore_index=True)
    issue(*map(FitWarning, _alarms(study, table, exceptions)))
    return Sweep(table, folder.path, tuple(folder.devices()), exceptions, study, labelled)


def _noting(parts: Iterator[pd.DataFrame], raised: list[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    for part in parts:
        if "exception" in part:
            raised.append(part.loc[part["exception"].notna(), _RAISED].drop_duplicates("model"))
        yield part


def _entries(study: grid.Study, setting: Setting) -> dict[str, summary.Entry]:
    more = dict.fromkeys(chunks.CURVE_ERRORS, 0.0) if setting.has_curve else {}
    for age in study.config.targets.remaining_at:
        more |= {remaining.label_of(age) + end: math.nan for end in setting.thresholds}
    return {
        label: summary.Entry(truths | more, study.methods)
        if fitter.estimator is None
        else summary.Entry(truths, {summary.OWN: ""}, is_estimator=True)
        for (label, fitter), truths in zip(study.fitters.items(), setting.truths, strict=True)
    }


def _alarms(study: grid.Study, table: pd.DataFrame, exceptions: pd.DataFrame) -> Iterator[str]:
    count, worst = study.config.replications, table.loc[table["failed"].idxmax()]
    for row in exceptions.drop_duplicates("model").itertuples():
        yield (
            f"{row.model} raised an exception, first on replicate {row.replicate} of point "
            f"{row.point}: {row.exception}. Such replicates count as failed."
        )
    if worst["failed"] > TOLERATED_FAILURES * count:
        yield (
            f"Up to {worst['failed']} of {count} fits failed ({worst['model']} at point "
            f"{worst['point']}). The summary's figures leave them out."
        )
    if "failed_refits" in table:
        worst = table.loc[table["failed_refits"].idxmax()]
        if worst["failed_refits"] > TOLERATED_FAILURES * count * study.requests[0].resamples:
            yield (
                f"Up to {worst['failed_refits']:.0f} refits behind the intervals failed "
                f"({worst['model']} at point {worst['point']}). The limits leave them out."
            )
