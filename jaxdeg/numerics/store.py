"""A folder of compiled code that outlives the process. It heals itself, and is only ever a help.

Loading an entry runs code, so nothing is read from a place that another user could write to.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import re
import stat
import sys
import tempfile
import warnings
import zlib
from pathlib import Path
from typing import Any

import platformdirs

MOST_BYTES = 256 * 2**20
_ENTRY = re.compile(r".*-[0-9a-f]{64}-(cache|atime|part\w*)")
_PACKAGE = Path(__file__).parent.parent
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "optax", "numpyro", "blackjax")
_room: dict[Path, int] = {}  # bytes that may be saved in a folder before it is looked through again


@functools.cache
def _files() -> list[Path]:
    """The source; or the bytecode, for an install that has nothing else."""
    return sorted(_PACKAGE.rglob("*.py")) or sorted(_PACKAGE.rglob("*.pyc"))


def _source() -> bytes:
    digest = hashlib.sha256(sys.modules["jaxdeg"].__version__.encode())
    for path in _files():
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.digest()


def _stamps() -> list[tuple[int, int]]:
    return [(x.st_mtime_ns, x.st_size) for x in map(os.stat, _files())]


# As they were on import, which reloading this file must not change.
_STAMPS, _SOURCE = globals().get("_STAMPS") or _stamps(), globals().get("_SOURCE") or _source()


def is_as_imported() -> bool:
    """Whether the package's files tell what its code does: they are there, and were not edited."""
    try:
        return bool(_STAMPS) and _stamps() == _STAMPS
    except OSError:
        return False


@functools.cache
def _processor() -> str:
    """The CPU's make and features; where the system does not list them, the machine's name."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as file:
        first = file.read(16384).partition("\n\n")[0]
        if found := re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.M):
            return "\n".join(found)
    return f"{platform.processor()} {platform.node()}"


@functools.cache
def _installed(name: str) -> str | None:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return None


def _setting() -> bytes:
    """A library counts as it was imported, whatever has been installed since."""
    found = [getattr(sys.modules.get(x), "__version__", None) or _installed(x) for x in _LIBRARIES]
    return repr([*found, sys.version, platform.machine(), _processor()]).encode()


def _is_private(status: os.stat_result, is_ancestor: bool = False) -> bool:
    if not hasattr(os, "getuid"):
        return True  # Windows keeps a user's own folders private by other means
    writers = stat.S_IWGRP | stat.S_IWOTH
    if is_ancestor:
        if status.st_gid == os.getuid():  # a group of one, as many systems give each user
            writers = stat.S_IWOTH
        is_closed = not status.st_mode & writers or bool(status.st_mode & stat.S_ISVTX)
        return status.st_uid in (0, os.getuid()) and is_closed
    return status.st_uid == os.getuid() and not status.st_mode & writers


@functools.cache
def _refuse(folder: Path, culprit: Path) -> None:
    warnings.warn(
        f"Compiled code is not kept in {folder}, because other users can write to {culprit}, and "
        "so could run code as you. Make it yours alone (chmod go-w), or set JAXDEG_CACHE.",
        stacklevel=1,
    )


def folder() -> Path | None:
    """$JAXDEG_CACHE, or the user's cache folder; None if that is set empty, unsafe or unusable."""
    try:
        name = os.environ.get("JAXDEG_CACHE")
        if name is None:
            name = platformdirs.user_cache_dir("jaxdeg", appauthor=False)
        if not name:
            return None
        path = Path(name).resolve()
        for place in (*reversed(path.parents), path):
            if not place.is_dir():
                place.mkdir(mode=0o700, exist_ok=True)
            if not _is_private(place.stat(), is_ancestor=place != path):
                _refuse(path, place)
                return None
    except (OSError, RuntimeError):
        return None
    return path


def entry(name: str, description: str) -> Path | None:
    """Where a thing belongs, given the source, the libraries' versions and the CPU."""
    if (place := folder()) is None:
        return None
    key = hashlib.sha256(_SOURCE + _setting() + description.encode()).hexdigest()
    return place / f"{name}-{key}-cache"


def load(path: Path | None) -> Any:
    """What was saved there; None if that is missing or damaged, so that it is saved afresh."""
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            digest, content = file.read(32), file.read()
        if hashlib.sha256(path.name.encode() + content).digest() != digest:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return pickle.loads(zlib.decompress(content))
    except Exception:  # unpickling can raise anything
        return None


def save(path: Path | None, value: Any) -> None:
    """Write atomically, and then drop the entries that have gone unused the longest."""
    if path is None:
        return
    with contextlib.suppress(OSError):
        content = zlib.compress(pickle.dumps(value), 1)  # to about a quarter
        handle, draft = tempfile.mkstemp(prefix=path.name[:-5] + "part", dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(hashlib.sha256(path.name.encode() + content).digest() + content)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
        _room[path.parent] = left = _room.get(path.parent, 0) - len(content)
        if left < 0:
            _room[path.parent] = spare = MOST_BYTES // 16
            _trim(path.parent, MOST_BYTES - spare)


def _trim(place: Path, most: int) -> None:
    found = []
    for each in os.scandir(place):
        if _ENTRY.fullmatch(each.name):
            with contextlib.suppress(OSError):  # another process may be trimming too
                status = each.stat()
                found.append((-status.st_mtime, status.st_size, each.path))
    total = 0
    for _, size, name in sorted(found):
        total += size
        if total > most:
            Path(name).unlink(missing_ok=True)
