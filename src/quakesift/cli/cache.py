"""Show the size of this project's cache, or prune it to free disk space.

The cache holds downloaded data sets, and windows and features, which are computed again when they
are needed. Runs, models and the MLflow store are not part of it. A running job needs its cache
entries, so while one is running, prune only with --older-than.
"""

import argparse

from quakesift.core.errors import ConfigError
from quakesift.core.project import list_cache_entries, state_dir

# An entry's topic is the folder of the cache that contains it.
_DOWNLOADS_TOPIC = "downloads"
_MIB = 2**20
_GIB = 2**30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--prune", action="store_true", help="delete cached windows and features")
    parser.add_argument(
        "--older-than",
        type=float,
        default=0.0,
        metavar="DAYS",
        help="with --prune: delete only what has not been used for this many days",
    )
    parser.add_argument(
        "--downloads", action="store_true", help="with --prune: delete downloaded data sets too"
    )


def main(args: argparse.Namespace) -> int:
    if not args.older_than >= 0:  # This also refuses NaN.
        raise ConfigError(f"--older-than is {args.older_than}. Give days from 0 up.")
    if (args.older_than or args.downloads) and not args.prune:
        raise ConfigError("--older-than and --downloads say what to prune. Add --prune.")
    if args.prune:
        freed_bytes = _prune(args.older_than, include_downloads=args.downloads)
        print(f"Freed {_format_size(freed_bytes)}.")

    entries = list_cache_entries()
    total_bytes = sum(entry.size for entry in entries)
    print(f"{state_dir() / 'cache'} holds {_format_size(total_bytes)}.")
    for topic in dict.fromkeys(entry.topic for entry in entries):
        sizes = [entry.size for entry in entries if entry.topic == topic]
        print(f"  {topic:<10}{_format_size(sum(sizes)):>10} in {len(sizes):,}")
    if entries and not args.prune:
        print("`quakesift cache --prune` deletes all but the downloads.")
    return 0


def _prune(min_idle_days: float, include_downloads: bool) -> int:
    """Delete the entries that have not been used for this long, and return the bytes freed."""
    freed_bytes = 0
    for entry in list_cache_entries():
        if entry.topic == _DOWNLOADS_TOPIC and not include_downloads:
            continue
        # The idle time is negative if the file is dated in the future.
        if max(entry.idle_days, 0) < min_idle_days:
            continue
        was_removed = entry.remove()  # An entry that a job has locked is kept.
        if was_removed:
            freed_bytes += entry.size
    return freed_bytes


def _format_size(n_bytes: int) -> str:
    if n_bytes >= _GIB:
        return f"{n_bytes / _GIB:.2f} GiB"
    return f"{n_bytes / _MIB:.1f} MiB"
