"""What a process may use: the project's store and caches, and its share of the cores.

The entries of a project's cache: making each once, measuring them and pruning them.
"""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

_STATE_FOLDER = ".quakesift"


def working_dir() -> Path:
    """Return the working folder or, in DVC's copy of a project, the original project's root.

    DVC runs a queued or temporary experiment in a copy under .dvc/tmp, and then deletes the copy.
    """
    here = Path.cwd()
    root = os.environ.get("DVC_ROOT")
    if root and here.resolve().is_relative_to(Path(root, ".dvc", "tmp").resolve()):
        return Path(root).resolve()
    return here


def state_dir() -> Path:
    """Return `QUAKESIFT_HOME`, or else the project's `.quakesift` folder. Nothing is created.

    The project is the nearest folder, from `working_dir` upwards, that holds `.quakesift` or
    `.git`. With neither, it is that folder itself.
    """
    if home := os.environ.get("QUAKESIFT_HOME"):
        path = Path(home).expanduser()
        return (path if path.is_absolute() else working_dir() / path).resolve()
    here = working_dir()
    for folder in (here, *here.parents):
        if (folder / _STATE_FOLDER).is_dir() or (folder / ".git").exists():
            return folder / _STATE_FOLDER
    return here / _STATE_FOLDER


def cache_dir(topic: str) -> Path:
    """Return the cache folder for `topic`, created if needed. It is always safe to delete."""
    folder = state_dir() / "cache" / topic
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def thread_count() -> int:
    """Return `OMP_NUM_THREADS`, which a parallel sweep sets for its jobs, or else the cores."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdigit() and int(limit):
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


DAY_S = 86_400


@contextmanager
def cache_entry(path: Path) -> Iterator[bool]:
    """Hold an entry against other jobs, and yield whether it has yet to be made."""
    with FileLock(f"{path}.lock"):
        yield not path.exists()
        with suppress(OSError):  # Another user's entry may be read, but not marked as used.
            os.utime(path)


@dataclass(frozen=True)
class CacheEntry:
    """A file or folder of the cache, its size in bytes, and the days since it was last used."""

    path: Path
    size: int
    idle_days: float

    @property
    def topic(self) -> str:
        """The folder of the cache that it is in, such as "features"."""
        return self.path.parent.name

    def remove(self) -> bool:
        """Delete it, unless a job is making it. Return whether it is gone."""
        lock = Path(f"{self.path}.lock")
        try:
            with FileLock(lock, timeout=0):
                # Moved aside first, so that no job ever finds half an entry.
                doomed = self.path.rename(self.path.with_name(f".pruned-{self.path.name}"))
                if doomed.is_dir() and not doomed.is_symlink():
                    shutil.rmtree(doomed)
                else:
                    doomed.unlink()
        except Timeout:
            return False
        return True


def cache_entries() -> list[CacheEntry]:
    """List what the cache holds. A draft counts once no job can still be writing it."""
    entries = []
    for path in sorted((state_dir() / "cache").glob("*/*")):
        with suppress(FileNotFoundError):  # A job has just moved its draft into place.
            idle_days = (time.time() - path.lstat().st_mtime) / DAY_S
            is_fresh_draft = path.name.startswith((".", "tmp")) and idle_days < 1
            if path.suffix != ".lock" and not is_fresh_draft:
                parts = [path] if path.is_symlink() else [path, *path.rglob("*")]
                size = sum(part.lstat().st_size for part in parts if not part.is_dir())
                entries.append(CacheEntry(path, size, idle_days))
    return entries
