"""The files of a public data set: read from `QUAKESIFT_DATA`, or downloaded once."""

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
_MOST_SINGLE_REQUESTS = 50


def public_files(name: str) -> dict[str, Path]:
    """Return the set's files by their names in its manifest, each checked against its SHA-256."""
    with (MANIFESTS / f"{name}.tsv").open(encoding="utf-8", newline="") as manifest:
        entries = list(csv.DictReader(manifest, delimiter="\t"))
    if root := os.environ.get("QUAKESIFT_DATA"):
        folder = Path(root).expanduser() / name / "files"
        return {entry["file"]: _verified(folder / entry["file"], entry) for entry in entries}
    return _download(name, entries)


def _verified(path: Path, entry: dict[str, str]) -> Path:
    if not path.is_file():
        fault = "is missing"
    elif not _is_published(path, entry):
        fault = "differs from the published file"
    else:
        return path
    raise DataError(
        f"{path} {fault}. Fetch it from {entry['url']}, or unset QUAKESIFT_DATA so that "
        "quakesift downloads the set itself."
    )


def _is_published(path: Path, entry: dict[str, str]) -> bool:
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == entry["sha256"]


def _download(name: str, entries: list[dict[str, str]]) -> dict[str, Path]:
    import requests
    from filelock import FileLock

    from quakesift.datasets.sources.fetching import PublishedFile, fetch

    folder = cache_dir("downloads") / name
    files = {entry["file"]: folder / "files" / entry["file"] for entry in entries}

    def still_lacking() -> dict[Path, PublishedFile]:
        return {
            files[entry["file"]]: PublishedFile(entry["url"], int(entry["bytes"]), entry["sha256"])
            for entry in entries
            if not _is_published(files[entry["file"]], entry)
        }

    with FileLock(f"{folder}.lock"), requests.Session() as session:
        lacking = still_lacking()
        if len(lacking) > _MOST_SINGLE_REQUESTS:
            _fetch_with_git(name, lacking)
            lacking = still_lacking()
        kept = len(entries) - len(lacking)
        for path, published in progress(lacking.items(), f"Downloading {name}"):
            try:
                fetch(session, published, path)
            except DataError as error:
                raise DataError(
                    f"{error} {kept} of {len(entries)} files have come, and are kept. You can also "
                    f"set QUAKESIFT_DATA to a folder that holds {name}/files/, as listed in "
                    f"{MANIFESTS / name}.tsv. The simulated sites, such as data=geothermal, need "
                    "no download."
                ) from error
            kept += 1
    return files


def _fetch_with_git(name: str, lacking: dict[Path, PublishedFile]) -> None:
    """Fetch together the files that share a commit. What fails here is then tried file by file."""
    from quakesift.datasets.sources.fetching import GitError, fetch_from_commit, locate

    by_commit: dict[Commit, dict[str, tuple[PublishedFile, Path]]] = defaultdict(dict)
    for destination, published in lacking.items():
        if location := locate(published.url):
            commit, path = location
            by_commit[commit][path] = published, destination
    for commit, wanted in by_commit.items():
        if len(wanted) <= _MOST_SINGLE_REQUESTS:
            continue
        logger.info(f"Fetching {len(wanted):,} files of {name} from {commit.repository}.")
        try:
            fetch_from_commit(commit, wanted)
        except (GitError, OSError) as error:
            logger.warning(
                f"Git could not fetch {name} ({error}). Its files are downloaded one by one, "
                "which is slow."
            )
