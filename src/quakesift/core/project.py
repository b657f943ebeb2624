"""What a process may use: the project's store and caches, and its share of the cores."""

import os
from pathlib import Path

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
