"""Where a result came from: the data, the commit and the libraries."""

import platform
import subprocess
from importlib.metadata import version
from typing import Any

from quakesift.datasets.windows.windowset import WindowSet
from quakesift.version import __version__

_LIBRARIES = (
    "numpy",
    "scipy",
    "scikit-learn",
    "obspy",
    "kymatio",
    "torch",
    "pytorch-lightning",
    "hydra-core",
    "mlflow",
)


def provenance_of(dataset: WindowSet) -> dict[str, Any]:
    """Describe the data, and the code that is running."""
    return {
        "data": dataset.title,
        "simulated": dataset.simulated,
        "data_hash": dataset.digest,
        "credit": dataset.credit,
        "caveat": dataset.caveat,
        "git_commit": git_commit(),
        "versions": {"quakesift": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    }


def git_commit() -> str:
    """Return the working folder's commit, with "-dirty" after edits, or "" outside a repository."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    except OSError:
        return ""
