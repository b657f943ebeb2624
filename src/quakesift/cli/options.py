"""The options of every command that reads users' files.

The arguments of every command that opens or makes a model file.

The options of the commands that scan continuous records, and of those that share out work.
"""

from __future__ import annotations

import argparse
import math
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from quakesift.io.options import DATE_ORDERS, TIME_AXES, ReadOptions

if TYPE_CHECKING:
    from quakesift.detection.scanning.settings import ScanSettings


def add_read_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each field of `ReadOptions`."""
    group = parser.add_argument_group("for files that do not say")
    group.add_argument("--rate", type=float, metavar="HZ", help="the sampling rate")
    group.add_argument(
        "--encoding", metavar="NAME", help="the code page of text, such as gbk or cp1252"
    )
    group.add_argument(
        "--date-order",
        type=str.lower,
        choices=DATE_ORDERS,
        help="how to read dates such as 01/02/2024",
    )
    group.add_argument(
        "--timezone",
        metavar="ZONE",
        help="the zone of written times, such as Asia/Shanghai or +08:00 (default: UTC)",
    )
    group.add_argument(
        "--components",
        metavar="ORDER",
        help="the directions of channels that name none, such as ENZ; Z makes each a sensor",
    )
    group.add_argument(
        "--time-axis",
        type=str.lower,
        choices=TIME_AXES,
        help="time runs down the rows (first), along them (last), or line after line (wrapped)",
    )


def read_options(args: argparse.Namespace) -> ReadOptions:
    """Collect what `add_read_options` parsed."""
    return ReadOptions(**{field.name: getattr(args, field.name) for field in fields(ReadOptions)})


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `MODEL` and `--trust`."""
    parser.add_argument("model", type=Path, metavar="MODEL", help="a model file, such as model.qsm")
    add_trust_option(parser)


def add_trust_option(parser: argparse.ArgumentParser) -> None:
    """Add `--trust`, which collects a list."""
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="MODULE",
        help="let the model run code from this module or package; may be repeated",
    )


def add_role_option(parser: argparse.ArgumentParser) -> None:
    """Add `--role`, which collects a list of (class, role)."""
    parser.add_argument(
        "--role",
        action="append",
        default=[],
        type=_class_and_role,
        metavar="CLASS=ROLE",
        help="say that a class is a rock `event`, an `other` source or `noise`; may be repeated",
    )


def _class_and_role(text: str) -> tuple[str, str]:
    label, _, role = text.rpartition("=")
    if not label:
        raise argparse.ArgumentTypeError(f"write CLASS=ROLE, such as VT=event, not '{text}'")
    return label, role


def add_scan_options(parser: Any) -> None:
    """Add to a parser or a group the flags that `scan_settings` reads, but for `--end`."""
    parser.add_argument(
        "--method",
        choices=("array", "stalta", "trigger", "sliding"),
        help="the model's all-sensor detector, its tuned STA/LTA, or its classifier behind a "
        "trigger or on every window (default: its best detector, or else trigger)",
    )
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="P",
        help="the least probability of an event (default: the detector's own, or 0.5)",
    )
    parser.add_argument(
        "--min-sensors",
        type=int,
        metavar="N",
        help="how many sensors must show it (default: half of the live ones; 1 for a detector)",
    )
    parser.add_argument(
        "--label", action="append", metavar="CLASS", help="report only this class; may be repeated"
    )
    parser.add_argument(
        "--start", metavar="TIME", help="report only events from this time, as 2024-03-01T08:15"
    )


def scan_settings(args: argparse.Namespace, end: str | None = None) -> ScanSettings:
    """Collect what `add_scan_options` parsed."""
    from quakesift.detection.scanning.settings import ScanSettings, posix_time

    options = read_options(args)
    span = posix_time(args.start, options, -math.inf), posix_time(end, options, math.inf)
    return ScanSettings(args.method, args.threshold, args.min_sensors, args.label, *span)


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    """Add `--jobs` and `--scheduler`."""
    parser.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="share the work among this many processes"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="share it among the workers of this Dask scheduler"
    )
