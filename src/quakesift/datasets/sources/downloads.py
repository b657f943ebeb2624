"""Provide the files of a public data set, from a local copy or by downloading them once.

Each set has a *manifest*, `manifests/<name>.tsv`, with the name, size, SHA-256 checksum and URL of
each file. If the environment variable `QUAKESIFT_DATA` is set, the files are read from
`$QUAKESIFT_DATA/<name>/files/`. Otherwise they are downloaded into the cache (see `fetching`).
"""

from __future__ import annotations

import csv
import hashlib
import logging
import os
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

from quakesift.core.errors import DataError
from quakesift.core.project import cache_dir
from quakesift.core.terminal import progress

if TYPE_CHECKING:
    from quakesift.datasets.sources.fetching import Commit, PublishedFile

logger = logging.getLogger(__name__)

MANIFESTS = Path(__file__).parent / "manifests"
# GitHub limits anonymous requests, so more files than this are fetched with Git.
_MAX_SINGLE_REQUESTS = 50

# One row of a manifest, with the keys "file", "bytes", "sha256" and "url".
_ManifestEntry = dict[str, str]


def public_files(name: str) -> dict[str, Path]:
    """Return the local path of each file of a public set, after verifying its checksum.

    Args:
        name: The name of the set, such as "brady".

    Returns:
        The paths, keyed by the files' names in the manifest, and in the manifest's order.

    Raises:
        DataError: A download failed, or a file under `QUAKESIFT_DATA` is missing or altered.
    """
    with (MANIFESTS / f"{name}.tsv").open(encoding="utf-8", newline="") as manifest:
        entries = list(csv.DictReader(manifest, delimiter="\t"))
    data_root = os.environ.get("QUAKESIFT_DATA")
    if not data_root:
        return _download_set(name, entries)
    folder = Path(data_root).expanduser() / name / "files"
    paths = {entry["file"]: folder / entry["file"] for entry in entries}
    for entry in entries:
        _check_local_copy(paths[entry["file"]], entry)
    return paths


def _check_local_copy(path: Path, entry: _ManifestEntry) -> None:
    if _is_intact(path, entry):
        return
    fault = "differs from the published file" if path.is_file() else "is missing"
    raise DataError(
        f"{path} {fault}. Fetch it from {entry['url']}, or unset QUAKESIFT_DATA so that "
        "quakesift downloads the set itself."
    )


def _is_intact(path: Path, entry: _ManifestEntry) -> bool:
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == entry["sha256"]


def _download_set(name: str, entries: list[_ManifestEntry]) -> dict[str, Path]:
    """Download the files that the cache lacks or has altered, and return the paths of all."""
    import requests
    from filelock import FileLock

    from quakesift.datasets.sources.fetching import PublishedFile, fetch_file

    folder = cache_dir("downloads") / name
    paths = {entry["file"]: folder / "files" / entry["file"] for entry in entries}

    def find_missing() -> dict[Path, PublishedFile]:
        return {
            paths[entry["file"]]: PublishedFile(entry["url"], int(entry["bytes"]), entry["sha256"])
            for entry in entries
            if not _is_intact(paths[entry["file"]], entry)
        }

    # The lock keeps parallel jobs from downloading the same set at once.
    with FileLock(f"{folder}.lock"), requests.Session() as session:
        missing = find_missing()
        if len(missing) > _MAX_SINGLE_REQUESTS:
            _fetch_with_git(name, missing)
            missing = find_missing()
        n_complete = len(entries) - len(missing)
        for destination, published in progress(missing.items(), f"Downloading {name}"):
            try:
                fetch_file(session, published, destination)
            except DataError as error:
                raise DataError(
                    f"{error} {n_complete} of {len(entries)} files have come, and are kept. "
                    f"You can also set QUAKESIFT_DATA to a folder that holds {name}/files/, as "
                    f"listed in {MANIFESTS / name}.tsv. The simulated sites, such as "
                    "data=geothermal, need no download."
                ) from error
            n_complete += 1
    return paths


def _fetch_with_git(name: str, missing: dict[Path, PublishedFile]) -> None:
    """Fetch each large group of files that share a commit with Git.

    A failure is only logged, because the caller then downloads the remaining files one by one.
    """
    from quakesift.datasets.sources.fetching import GitError, fetch_from_commit, parse_raw_url

    wanted_by_commit: dict[Commit, dict[str, tuple[PublishedFile, Path]]] = defaultdict(dict)
    for destination, published in missing.items():
        if location := parse_raw_url(published.url):
            commit, path_in_commit = location
            wanted_by_commit[commit][path_in_commit] = (published, destination)
    for commit, wanted in wanted_by_commit.items():
        if len(wanted) <= _MAX_SINGLE_REQUESTS:
            continue
        logger.info(f"Fetching {len(wanted):,} files of {name} from {commit.repository}.")
        try:
            fetch_from_commit(commit, wanted)
        except (GitError, OSError) as error:
            logger.warning(
                f"Git could not fetch {name} ({error}). Its files are downloaded one by one, "
                "which is slow."
            )
