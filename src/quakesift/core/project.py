"""The resources that a process may use: the project's state folder, its cache, and CPU cores.

The state folder, usually `.quakesift`, contains the project's run store and its cache. The cache
has one folder per topic, such as "datasets" or "features". Each file or folder inside a topic is
one entry. Parallel jobs share the cache, so a lock file protects an entry while it is created or
deleted. The modification time of an entry records when it was last used.
"""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

DAY_S = 86_400
_STATE_FOLDER = ".quakesift"


def working_dir() -> Path:
    """Return the working folder, or the root of the original project when inside a DVC copy.

    DVC runs a queued or temporary experiment in a copy under .dvc/tmp, and then deletes the copy.
    """
    current = Path.cwd()
    dvc_root = os.environ.get("DVC_ROOT")
    if dvc_root and current.resolve().is_relative_to(Path(dvc_root, ".dvc", "tmp").resolve()):
        return Path(dvc_root).resolve()
    return current


def state_dir() -> Path:
    """Return the state folder, without creating it.

    This is `QUAKESIFT_HOME` if that variable is set, and otherwise `.quakesift` in the project
    root. The root is the nearest folder, from `working_dir()` upwards, that contains `.quakesift`
    or `.git`. If there is none, it is `working_dir()` itself.
    """
    if home := os.environ.get("QUAKESIFT_HOME"):
        path = Path(home).expanduser()
        if not path.is_absolute():
            path = working_dir() / path
        return path.resolve()
    start = working_dir()
    for folder in (start, *start.parents):
        if (folder / _STATE_FOLDER).is_dir() or (folder / ".git").exists():
            return folder / _STATE_FOLDER
    return start / _STATE_FOLDER


def thread_count() -> int:
    """Return the number of threads that this process should use.

    This is `OMP_NUM_THREADS`, which a parallel sweep sets for its jobs. Without that variable, it
    is the number of cores available to the process.
    """
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdigit() and int(limit) > 0:
        return int(limit)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cache_dir(topic: str) -> Path:
    """Return the cache folder for `topic`, and create it if needed. It is always safe to delete."""
    folder = state_dir() / "cache" / topic
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def lock_cache_entry(path: Path) -> Iterator[bool]:
    """Lock a cache entry, so that only one job creates it, and then mark it as recently used.

    Args:
        path: The file or folder of the entry, inside a `cache_dir`.

    Yields:
        True if the entry is missing. The `with` block must then create it.
    """
    with FileLock(f"{path}.lock"):
        yield not path.exists()
        with suppress(OSError):  # Another user's entry may be readable but not writable.
            os.utime(path)


@dataclass(frozen=True)
class CacheEntry:
    """A file or folder in the cache.

    Attributes:
        path: Its location.
        size: Its size in bytes, including everything inside a folder.
        idle_days: The days since it was last used.
    """

    path: Path
    size: int
    idle_days: float

    @property
    def topic(self) -> str:
        """The name of the cache folder that contains the entry, such as "features"."""
        return self.path.parent.name

    def remove(self) -> bool:
        """Delete the entry unless a job holds its lock. Return whether it was deleted."""
        lock_file = Path(f"{self.path}.lock")
        try:
            with FileLock(lock_file, timeout=0):
                # Rename it first, so that no job can find a partly deleted entry.
                renamed = self.path.rename(self.path.with_name(f".pruned-{self.path.name}"))
                if renamed.is_dir() and not renamed.is_symlink():
                    shutil.rmtree(renamed)
                else:
                    renamed.unlink()
        except Timeout:
            return False
        return True


def list_cache_entries() -> list[CacheEntry]:
    """List the entries of all topics in the cache.

    An unfinished draft is listed only once it is a day old. Until then a job may be writing it.
    """
    entries = []
    for path in sorted((state_dir() / "cache").glob("*/*")):
        with suppress(FileNotFoundError):  # A job has just renamed its finished draft.
            idle_days = (time.time() - path.lstat().st_mtime) / DAY_S
            is_recent_draft = path.name.startswith((".", "tmp")) and idle_days < 1
            if path.suffix != ".lock" and not is_recent_draft:
                entries.append(CacheEntry(path, _measure_bytes(path), idle_days))
    return entries


def _measure_bytes(path: Path) -> int:
    """Return the size of a file or a whole folder, without following symbolic links."""
    contents = [path] if path.is_symlink() else [path, *path.rglob("*")]
    return sum(item.lstat().st_size for item in contents if not item.is_dir())
