"""Show what is in waveform files, what had to be guessed, and what looks wrong.

For each record, this prints the sensor, sampling rate, duration and start time, and the range of
each channel. A guess is an assumption about something that the file does not state. A warning
points to a fault in the samples, such as clipping or a gap.

The exit code is 1 if a file could not be read.
"""

import argparse
import json
import logging
import sys
from pathlib import Path

from quakesift.cli.options import add_read_options, build_read_options
from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.io import read_records
from quakesift.io.waveforms.inspection import describe_channels, list_warnings

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", type=Path, nargs="+", metavar="PATH", help="files or folders")
    parser.add_argument(
        "--json", action="store_true", help="print a JSON list, with one object per channel"
    )
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    n_records = n_with_warnings = n_unreadable = n_ignored = 0
    # The JSON list is printed as the files are read. This text goes before its next object.
    json_prefix = "[\n"
    for item in read_records(args.paths, build_read_options(args)):
        if isinstance(item, Problem):
            if item.ignorable:
                n_ignored += 1
            else:
                n_unreadable += 1
            _log_problem(item)
            continue

        warnings = list_warnings(item)
        n_records += 1
        if warnings:
            n_with_warnings += 1
        if args.json:
            for channel in describe_channels(item):
                sys.stdout.write(f"{json_prefix}  {json.dumps(channel)}")
                json_prefix = ",\n"
            _log_guesses_and_warnings(item, warnings)
        else:
            print("\n".join(_escape(line) for line in _format_record(item, warnings)))

    if args.json:
        print("\n]" if n_records else "[]")
    else:
        print(
            f"Records: {n_records}, with warnings: {n_with_warnings}. "
            f"Unreadable: {n_unreadable}. Not data: {n_ignored}."
        )
    if not n_records and not n_unreadable:
        raise DataError(f"No waveform file was found in {', '.join(map(str, args.paths))}.")
    return 1 if n_unreadable else 0


def _log_problem(problem: Problem) -> None:
    source = _escape(f"{problem.file} {problem.sensor}".strip())
    if problem.ignorable:
        logger.info("Passed over %s: %s", source, _escape(problem.reason))
    else:
        logger.error("Cannot read %s: %s", source, _escape(problem.reason))


def _log_guesses_and_warnings(record: Record, warnings: list[str]) -> None:
    """Send these to stderr, so that stdout stays valid JSON."""
    source = f"{record.file} {record.sensor}".strip()
    for guess in record.guesses:
        logger.info("Guess: %s", _escape(f"{source}: {guess}"))
    for warning in warnings:
        logger.warning("%s", _escape(f"{source}: {warning}"))


def _format_record(record: Record, warnings: list[str]) -> list[str]:
    """Return the lines that describe a record: file, summary, channels, guesses and warnings."""
    channels = describe_channels(record)
    summary = [
        f"sensor {record.sensor}" if record.sensor else "unnamed sensor",
        f"{record.sampling_rate:.9g} Hz",
        f"{record.duration:.6g} s",
        f"from {channels[0]['start_time']}" if record.start_time is not None else "no start time",
    ]
    if record.label:
        summary.append(f"label {record.label}")

    lines = [record.file, "  " + ", ".join(summary)]
    for channel in channels:
        line = f"    {channel['component']}: {channel['samples']:,} samples"
        if channel["min"] is not None:
            line += f", {channel['min']:.6g} to {channel['max']:.6g}"
        if channel["file"] != record.file:
            line += f", in {channel['file']}"
        lines.append(line)
    lines += [f"  Guess: {guess}" for guess in record.guesses]
    lines += [f"  Warning: {warning}" for warning in warnings]
    return lines


def _escape(text: str) -> str:
    """Escape control characters, which a terminal would act on, and those it cannot encode."""
    # `ascii` returns the escape sequence in quotes, which the slice removes.
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
