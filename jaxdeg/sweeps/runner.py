"""`jaxdeg.sweep`."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from jaxdeg.data.alerts import issue
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, DataWarning, FitWarning, whole_number
from jaxdeg.data.limits import on_cores
from jaxdeg.inference.bootstrap import TOLERATED_FAILURES
from jaxdeg.numerics.progress import progress_bar
from jaxdeg.sweeps import chunks, cluster, grid, summary
from jaxdeg.sweeps.config import load
from jaxdeg.sweeps.folder import Folder
from jaxdeg.sweeps.setting import Setting, dataset, setting_of


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of `jaxdeg.sweep`.

    Attributes:
        summary: A row per grid point, fitted model and quantity.
        path: The folder of results; a temporary one, gone with this object, if `out` was not given.
    """

    summary: pd.DataFrame = field(repr=False)
    path: Path
    _study: grid.Study = field(repr=False)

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
        tables = [
            t for p in points for t in Folder(self.path).tables(p, self._study.config.replications)
        ]
        return pd.concat(tables).sort_values(["point", "model", "replicate"], ignore_index=True)

    def dataset(self, replicate: int, point: int = 0) -> Dataset:
        """Regenerate one replicate's data, for a closer look."""
        return dataset(
            setting_of(self._study, self._point(point)), whole_number("replicate", replicate, 0)
        )

    def _repr_html_(self) -> str:
        return self.summary.to_html(max_rows=60, index=False)


def _compute(
    study: grid.Study, settings: list[Setting], folder: Folder, scheduler: Any, width: int | None
) -> None:
    """The chunks that the folder lacks. Each is written while the next is worked out."""
    points, count = study.points(), study.config.replications
    with cluster.connect(scheduler) as client, ThreadPoolExecutor(1) as writer:
        where = (chunks.capacity(), 1) if client is None else cluster.workers(client)
        tasks = [
            (p, *span)
            for p, s in enumerate(settings)
            for span in folder.missing(p, count, chunks.size(study, s, *where))
        ]
        done: Any = (
            (t, chunks.table(study, points, t[0], settings[t[0]], *t[1:], width)) for t in tasks
        )
        if client is not None:
            config = study.config.model_dump_json(exclude_none=True)
            done = cluster.tables(client, config, width, tasks)
        total, written = sum(stop - start for _, start, stop in tasks), writer.submit(int)
        with progress_bar("Sweep", len(study.fitters) * total) as advance:
            for task, table in done:
                written.result()
                written = writer.submit(folder.write, task, table)  # type: ignore[arg-type]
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
    with on_cores(cores):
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

    with folder.claimed(study.config):
        _compute(study, settings, folder, scheduler, width)
        rows = []
        for index, (point, setting) in enumerate(zip(points, settings, strict=True)):
            curve = dict.fromkeys(chunks.CURVE_ERRORS, 0.0) if setting.has_curve else {}
            truths = {
                label: truth | curve
                for label, truth in zip(study.fitters, setting.truths, strict=True)
            }
            found = summary.rows(folder.tables(index, count), truths, study.request is not None)
            rows += [{"point": index, **point.columns, **row} for row in found]
        table = pd.DataFrame(rows)
        folder.write_summary(table)
    worst = table.loc[table["failed"].idxmax()]
    if worst["failed"] > TOLERATED_FAILURES * count:
        note = (
            f"Up to {worst['failed']} of {count} fits failed ({worst['model']} at point "
            f"{worst['point']}). The summary's figures leave them out."
        )
        issue(FitWarning(note))
    if "failed_refits" in table and study.request is not None:
        worst = table.loc[table["failed_refits"].idxmax()]
        if worst["failed_refits"] > TOLERATED_FAILURES * count * study.request.resamples:
            note = (
                f"Up to {worst['failed_refits']:.0f} refits behind the intervals failed "
                f"({worst['model']} at point {worst['point']}). The limits leave them out."
            )
            issue(FitWarning(note))
    return Sweep(table, folder.path, study)
