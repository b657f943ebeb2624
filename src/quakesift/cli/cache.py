"""Show the size of this project's cache, or prune it.

The cache holds windows and features, which are made again when they are needed, and downloaded
data sets. Runs, models and the MLflow store are no part of it. A job that is running needs its
entries, so prune beside one only with --older-than.
"""

import argparse

from quakesift.core.errors import ConfigError
from quakesift.core.project import cache_entries, state_dir

_DOWNLOADS = "downloads"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--prune", action="store_true", help="delete windows and features")
    parser.add_argument(
        "--older-than",
        type=float,
        default=0.0,
        metavar="DAYS",
        help="with --prune: only what has not been used for this long",
    )
    parser.add_argument(
        "--downloads", action="store_true", help="with --prune: the downloaded data sets too"
    )


def main(args: argparse.Namespace) -> int:
    if not args.older_than >= 0:
        raise ConfigError(f"--older-than is {args.older_than}. Give days from 0 up.")
    if (args.older_than or args.downloads) and not args.prune:
        raise ConfigError("--older-than and --downloads say what to prune. Add --prune.")
    if args.prune:
        removed = [
            entry
            for entry in cache_entries()
            if (args.downloads or entry.topic != _DOWNLOADS)
            and max(entry.idle_days, 0) >= args.older_than
            and entry.remove()
        ]
        print(f"Freed {_size(sum(entry.size for entry in removed))}.")

    entries = cache_entries()
    print(f"{state_dir() / 'cache'} holds {_size(sum(entry.size for entry in entries))}.")
    for topic in dict.fromkeys(entry.topic for entry in entries):
        sizes = [entry.size for entry in entries if entry.topic == topic]
        print(f"  {topic:<10}{_size(sum(sizes)):>10} in {len(sizes):,}")
    if entries and not args.prune:
        print("`quakesift cache --prune` deletes all but the downloads.")
    return 0


def _size(count: int) -> str:
    return f"{count / 2**30:.2f} GiB" if count >= 2**30 else f"{count / 2**20:.1f} MiB"
