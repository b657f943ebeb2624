"""Classify files as a recorder writes them into a folder, and append one CSV row per event.

With --continuous, it scans files as they grow, and appends the rows that `detect` would give.
Beside the CSV it writes a status page, a log, a CSV with one row per sensor record (not with
--continuous), and a state file from which it resumes after a restart.

This is an aid, not a certified safety system.
"""

import argparse
from pathlib import Path

from quakesift.cli.options import (
    add_model_arguments,
    add_read_options,
    add_role_option,
    add_scan_options,
    build_read_options,
    build_scan_settings,
)
from quakesift.core.errors import ConfigError
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.model_file import load_model
from quakesift.watching.settings import CONTINUOUS_WAIT_S, WatchSettings
from quakesift.watching.watcher import open_watcher
from quakesift.watching.webhook import SERVICES

# The options of `add_scan_options`, which need `--continuous`.
_SCAN_OPTIONS = ("method", "threshold", "min_sensors", "label", "start")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="the folder that the recorder writes to"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("watch.csv"),
        metavar="FILE",
        help="the CSV of events (default: %(default)s)",
    )
    parser.add_argument(
        "--once", action="store_true", help="process the files that are there now, and stop"
    )
    parser.add_argument(
        "--files-per-event",
        type=int,
        metavar="N",
        help="how many files make one event (default: as many as the latest events had)",
    )
    parser.add_argument(
        "--settle",
        type=float,
        default=WatchSettings.settle_s,
        metavar="SECONDS",
        help="how long a file must stay unchanged before it is read (default: %(default)s)",
    )
    parser.add_argument(
        "--wait",
        type=float,
        metavar="SECONDS",
        help="how long to wait for the rest of a file or an event, or for a late sensor "
        f"(default: {WatchSettings.wait_s:g}, or {CONTINUOUS_WAIT_S:g} with --continuous)",
    )
    parser.add_argument(
        "--alert-rate",
        type=float,
        metavar="N",
        help="raise an alert when there are more than this many rock events per hour",
    )
    add_role_option(parser)
    parser.add_argument("--webhook", metavar="URL", help="post each alert to this URL")
    parser.add_argument(
        "--webhook-format",
        choices=SERVICES,
        metavar="SERVICE",
        help=f"the service at that URL: {', '.join(SERVICES)} "
        "(default: inferred from the URL, or else json)",
    )
    group = parser.add_argument_group("for continuous records")
    group.add_argument(
        "--continuous",
        action="store_true",
        help="scan files that keep growing, such as those of a SeisComP (SDS) archive",
    )
    add_scan_options(group)
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    settings = _build_settings(args)
    saved = load_model(args.model, args.trust).with_roles(dict(args.role))
    with open_watcher(Classifier(saved), settings) as watcher:
        watcher.run(args.once)
    return 0 if watcher.reporter.is_successful else 1


def _build_settings(args: argparse.Namespace) -> WatchSettings:
    for name in _SCAN_OPTIONS:
        if getattr(args, name) is not None and not args.continuous:
            raise ConfigError(f"--{name.replace('_', '-')} is for scanning. Give --continuous too.")
    default_wait_s = CONTINUOUS_WAIT_S if args.continuous else WatchSettings.wait_s
    return WatchSettings(
        folder=args.folder,
        out=args.out,
        files_per_event=args.files_per_event,
        settle_s=args.settle,
        wait_s=default_wait_s if args.wait is None else args.wait,
        alert_rate=args.alert_rate,
        webhook=args.webhook,
        options=build_read_options(args),
        webhook_format=args.webhook_format,
        continuous=build_scan_settings(args) if args.continuous else None,
    )
