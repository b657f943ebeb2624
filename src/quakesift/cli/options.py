"""Command-line options that several commands share.

Each `add_...` function adds a group of options to a command's argument parser. The two `build_...`
functions convert a group, once it is parsed, to the object that the library takes.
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
    """Add one flag per field of `ReadOptions`, for the commands that read waveform files."""
    group = parser.add_argument_group("for files that do not state these facts")
    group.add_argument("--rate", type=float, metavar="HZ", help="the sampling rate")
    group.add_argument(
        "--encoding", metavar="NAME", help="the encoding of text files, such as gbk or cp1252"
    )
    group.add_argument(
        "--date-order",
        type=str.lower,
        choices=DATE_ORDERS,
        help="the order of day, month and year in dates such as 01/02/2024",
    )
    group.add_argument(
        "--timezone",
        metavar="ZONE",
        help="the time zone of dates and times, such as Asia/Shanghai or +08:00 (default: UTC)",
    )
    group.add_argument(
        "--components",
        metavar="ORDER",
        help="the components of the channels in order, such as ENZ; Z alone makes each channel "
        "a separate sensor",
    )
    group.add_argument(
        "--time-axis",
        type=str.lower,
        choices=TIME_AXES,
        help="the layout of a table or array: one column per channel (first), one row per channel "
        "(last), or a single channel that continues from line to line (wrapped)",
    )


def build_read_options(args: argparse.Namespace) -> ReadOptions:
    """Build `ReadOptions` from the flags of `add_read_options`."""
    return ReadOptions(**{field.name: getattr(args, field.name) for field in fields(ReadOptions)})


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `MODEL` and `--trust`, for the commands that open a model file."""
    parser.add_argument("model", type=Path, metavar="MODEL", help="a model file, such as model.qsm")
    add_trust_option(parser)


def add_trust_option(parser: argparse.ArgumentParser) -> None:
    """Add `--trust`, which gives a list of module names."""
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="MODULE",
        help="let the model run code from this module or package; may be repeated",
    )


def add_role_option(parser: argparse.ArgumentParser) -> None:
    """Add `--role`, which gives a list of (class, role) pairs."""
    parser.add_argument(
        "--role",
        action="append",
        default=[],
        type=_parse_class_and_role,
        metavar="CLASS=ROLE",
        help="set the role of a class: `event` (a rock event), `other` (another source, such as "
        "a blast) or `noise`; may be repeated",
    )


def _parse_class_and_role(text: str) -> tuple[str, str]:
    label, _, role = text.rpartition("=")
    if not label:
        raise argparse.ArgumentTypeError(f"write CLASS=ROLE, such as VT=event, not '{text}'")
    return label, role


def add_scan_options(parser: Any) -> None:
    """Add the flags for scanning continuous records to a parser or an argument group.

    `--end` is not among them, because `watch` has no end.
    """
    parser.add_argument(
        "--method",
        choices=("array", "stalta", "trigger", "sliding"),
        help="how to find events: with the model's all-sensor detector (array), with its tuned "
        "STA/LTA (stalta), by classifying each STA/LTA trigger (trigger), or by classifying every "
        "window (sliding) (default: the model's best detector, or trigger if it has none)",
    )
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="P",
        help="the minimum probability of an event (default: the detector's threshold, or 0.5)",
    )
    parser.add_argument(
        "--min-sensors",
        type=int,
        metavar="N",
        help="how many sensors must show an event (default: 1 for array and stalta, and otherwise "
        "half of the live sensors)",
    )
    parser.add_argument(
        "--label", action="append", metavar="CLASS", help="report only this class; may be repeated"
    )
    parser.add_argument(
        "--start",
        metavar="TIME",
        help="report only events from this time on, such as 2024-03-01T08:15",
    )


def build_scan_settings(args: argparse.Namespace, end: str | None = None) -> ScanSettings:
    """Build `ScanSettings` from the flags of `add_scan_options`, and the value of any `--end`."""
    from quakesift.detection.scanning.settings import ScanSettings, parse_posix_time

    options = build_read_options(args)
    return ScanSettings(
        method=args.method,
        threshold=args.threshold,
        min_sensors=args.min_sensors,
        labels=args.label,
        start=parse_posix_time(args.start, options, -math.inf),
        end=parse_posix_time(end, options, math.inf),
    )


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    """Add `--jobs` and `--scheduler`, for the commands that can work in parallel."""
    parser.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="share the work among this many processes"
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="share the work among the workers of this Dask scheduler",
    )
