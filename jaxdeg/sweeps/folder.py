"""A sweep's folder: a manifest, a Parquet file per chunk, and the summary."""

import contextlib
import importlib.metadata
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

import jaxdeg
from jaxdeg.data.alerts import issue
from jaxdeg.data.errors import DataError, DataWarning, listing
from jaxdeg.data.writing import atomically, to_csv, write_text
from jaxdeg.sweeps.config import Config

FORMAT, VERSION = "jaxdeg-sweep", 6
_CHUNK = re.compile(r"(\d+)-(\d+)-(\d+)\.parquet")


@dataclass(frozen=True)
class Folder:
    path: Path

    @property
    def _manifest(self) -> Path:
        return self.path / "manifest.json"

    @property
    def _replicates(self) -> Path:
        return self.path / "replicates"

    def _earlier(self, config: Config, digests: dict[str, str]) -> dict[str, Any] | None:
        """The manifest, if it is this sweep's; None for an empty folder; otherwise an error."""
        remedy = "Nothing was changed; choose another folder."
        if not self._manifest.exists():
            if self.path.is_file() or any(
                not entry.name.startswith(".") for entry in self.path.glob("*")
            ):
                raise DataError(f"{self.path} is in use, and holds no sweep. {remedy}")
            return None
        try:
            manifest = json.loads(self._manifest.read_text(encoding="utf-8"))
            if manifest["format"] != FORMAT or manifest["version"] not in range(1, VERSION + 1):
                raise DataError(
                    f"it is {manifest['format']} version {manifest['version']}, so perhaps from a "
                    "newer jaxdeg"
                )
            old, new = Config.model_validate(manifest["config"]).identity(), config.identity()
            list(manifest["versions"])
        except (ValueError, KeyError, TypeError) as error:
            raise DataError(f"Cannot use {self._manifest}: {error}. {remedy}") from error
        if changed := sorted(key for key in old | new if old.get(key) != new.get(key)):
            raise DataError(
                f"{self.path} holds a different sweep: {listing(changed)} differs. {remedy}"
            )
        stored = manifest.get("code", {})
        if changed := [name for name, x in digests.items() if stored.get(name, x) != x]:
            raise DataError(
                f"The code of {listing(changed)} has changed since {self.path} was begun, or "
                f"something that it reads has, so its replicates cannot be used. {remedy}"
            )
        return manifest

    def note_device(self, device: str) -> None:
        manifest = json.loads(self._manifest.read_text(encoding="utf-8"))
        manifest["devices"] = list(dict.fromkeys([*manifest["devices"], device]))
        write_text(self._manifest, json.dumps(manifest, indent=2))

    def devices(self) -> list[str]:
        """Those that have run any of it."""
        return json.loads(self._manifest.read_text(encoding="utf-8"))["devices"]

    @contextlib.contextmanager
    def claimed(self, config: Config, digests: dict[str, str]) -> Iterator[None]:
        """Hold the folder for one run. The system frees the lock if the process is killed."""
        self._earlier(config, digests)
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / ".lock", timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise DataError(
                f"Another run is writing {self.path}. Wait for it, or choose another folder."
            ) from None
        try:
            versions = {"jaxdeg": jaxdeg.__version__} | {
                x: importlib.metadata.version(x) for x in ("jax", "numpy")
            }
            manifest = self._earlier(config, digests) or {}
            earlier = manifest.get("versions", [])
            if earlier and versions not in earlier:
                note = (
                    f"{self.path} was begun with other versions ({earlier[0]}); new replicates may "
                    "draw differently."
                )
                issue(DataWarning(note))
            record = {
                "format": FORMAT,
                "version": VERSION,
                "config": config.stored(exclude_none=True),
                "code": digests,
                "devices": manifest.get("devices", []),
            }
            record["versions"] = earlier + ([versions] if versions not in earlier else [])
            write_text(self._manifest, json.dumps(record, indent=2))
            self._replicates.mkdir(exist_ok=True)
            for draft in self._replicates.glob(".*.part"):
                draft.unlink()
            yield
        finally:
            lock.release()

    def _chunks(self, point: int) -> list[tuple[int, int, Path]]:
        found = (
            (_CHUNK.fullmatch(path.name), path) for path in self._replicates.glob(f"{point:05d}-*")
        )
        return sorted((int(match[2]), int(match[3]), path) for match, path in found if match)

    def missing(self, point: int, count: int, size: int) -> Iterator[tuple[int, int]]:
        """The ranges of replicates still to run."""
        at = 0
        for start, stop, _ in [*self._chunks(point), (count, count, None)]:
            end = min(start, count)
            yield from ((first, min(first + size, end)) for first in range(at, end, size))
            at = max(at, stop)

    def write(self, task: tuple[int, int, int], table: pd.DataFrame) -> None:
        point, start, stop = task
        with atomically(
            self._replicates / f"{point:05d}-{start:010d}-{stop:010d}.parquet"
        ) as draft:
            table.to_parquet(draft, index=False, use_dictionary=["model"])

    def tables(self, point: int, count: int) -> Iterator[pd.DataFrame]:
        """The first `count` replicates, a chunk at a time."""
        for start, _, path in self._chunks(point):
            if start < count:
                try:
                    table = pd.read_parquet(path)
                except (OSError, ValueError) as error:
                    raise DataError(
                        f"{path} is damaged ({error}). Delete it, and run again to remake it."
                    ) from error
                yield table[table["replicate"] < count]

    def write_summary(self, summary: pd.DataFrame) -> None:
        write_text(self.path / "summary.csv", to_csv(summary))
