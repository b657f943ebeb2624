"""Where a project keeps its MLflow store and caches."""

import os
from pathlib import Path

_STATE_FOLDER = ".quakesift"


def state_dir() -> Path:
    """Return `QUAKESIFT_HOME`, or else the project's `.quakesift` folder. Nothing is created.

    The project is the nearest folder, from the working one upwards, that holds `.quakesift` or
    `.git`. With neither, it is the working folder.
    """
    if home := os.environ.get("QUAKESIFT_HOME"):
        return Path(home).expanduser().resolve()
    here = Path.cwd()
    for folder in (here, *here.parents):
        if (folder / _STATE_FOLDER).is_dir() or (folder / ".git").exists():
            return folder / _STATE_FOLDER
    return here / _STATE_FOLDER


def cache_dir(topic: str) -> Path:
    """Return the cache folder for `topic`, created if needed. It is always safe to delete."""
    folder = state_dir() / "cache" / topic
    folder.mkdir(parents=True, exist_ok=True)
    return folder
