"""Classify files as a recorder drops them into a folder, and append a CSV row for each event.

With --continuous it follows files that grow, and appends the rows that `detect` would give.
Beside the CSV it keeps a status page, a log, each sensor's rows, and the state from which it
resumes. It is an aid, and no certified safety system.
"""

import argparse
from pathlib import Path

from quakesift.cli.options import (
    add_model_arguments,
    add_read_options,
    add_role_option,
    add_scan_options,
    read_options,
    scan_settings,
)
from quakesift.core.errors import ConfigError
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.model_file import load_model
from quakesift.watching.settings import CONTINUOUS_WAIT_S, WatchSettings
from quakesift.watching.watcher import open_watcher
from quakesift.watching.webhook import SERVICES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="the folder the recorder writes to"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("watch.csv"),
        metavar="FILE",
        help="the CSV of events (default: %(default)s)",
    )
    parser.add_argument("--once", action="store_true", help="do the files that are there, and stop")
    parser.add_argument(
        "--files-per-event",
        type=int,
        metavar="N",
        help="how many files make an event (default: as many as the latest events had)",
    )
    parser.add_argument(
        "--settle",
        type=float,
        default=WatchSettings.settle_s,
        metavar="SECONDS",
        help="how long a file must stay unchanged to be read (default: %(default)s)",
    )
    parser.add_argument(
        "--wait",
        type=float,
        metavar="SECONDS",
        help="how long to wait for the rest of a file or an event, or for a late sensor "
        f"(default: {WatchSettings.wait_s:g}, or {CONTINUOUS_WAIT_S:g} with --continuous)",
    )
    parser.add_argument(
        "--alert-rate", type=float, metavar="N", help="alert above this many rock events an hour"
    )
    add_role_option(parser)
    parser.add_argument("--webhook", metavar="URL", help="post each alert here")
    parser.add_argument(
        "--webhook-format",
        choices=SERVICES,
        metavar="SERVICE",
        help=f"{', '.join(SERVICES)} (default: told from the address, or else json)",
    )
    group = parser.add_argument_group("for continuous records")
    group.add_argument(
        "--continuous", action="store_true", help="scan files that grow, such as an SDS archive's"
    )
    add_scan_options(group)
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    for name in ("method", "threshold", "min_sensors", "label", "start"):
        if getattr(args, name) is not None and not args.continuous:
            raise ConfigError(f"--{name.replace('_', '-')} is for scanning. Give --continuous too.")
    usual_wait_s = CONTINUOUS_WAIT_S if args.continuous else WatchSettings.wait_s
    settings = WatchSettings(
        args.folder,
        args.out,
        args.files_per_event,
        args.settle,
        usual_wait_s if args.wait is None else args.wait,
        args.alert_rate,
        args.webhook,
        read_options(args),
        args.webhook_format,
        scan_settings(args) if args.continuous else None,
    )
    saved = load_model(args.model, args.trust).with_roles(dict(args.role))
    with open_watcher(Classifier(saved), settings) as watcher:
        watcher.run(args.once)
    return 0 if watcher.reporter.is_successful else 1
