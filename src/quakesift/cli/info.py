"""Show what is in waveform files, what had to be guessed, and what looks wrong.

The exit code is 1 if a file could not be read.
"""

import argparse
import json
import logging
import sys
from pathlib import Path

from quakesift.cli.options import add_read_options, read_options
from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.io import read_records
from quakesift.io.waveforms.inspection import concerns, describe

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", type=Path, nargs="+", metavar="PATH", help="files or folders")
    parser.add_argument(
        "--json", action="store_true", help="print a list, with an object a channel"
    )
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    records = worrying = failed = ignored = 0
    before = "[\n"
    for item in read_records(args.paths, read_options(args)):
        if isinstance(item, Problem):
            failed, ignored = failed + (not item.ignorable), ignored + item.ignorable
            where = _printable(f"{item.file} {item.sensor}".strip())
            if item.ignorable:
                logger.info("Passed over %s: %s", where, _printable(item.reason))
            else:
                logger.error("Cannot read %s: %s", where, _printable(item.reason))
            continue
        found = concerns(item)
        records, worrying = records + 1, worrying + bool(found)
        if args.json:
            for facts in describe(item):
                sys.stdout.write(f"{before}  {json.dumps(facts)}")
                before = ",\n"
            where = f"{item.file} {item.sensor}".strip()
            for guess in item.guesses:
                logger.info("Guess: %s", _printable(f"{where}: {guess}"))
            for concern in found:
                logger.warning("%s", _printable(f"{where}: {concern}"))
        else:
            print("\n".join(map(_printable, _lines(item, found))))
    if args.json:
        print("\n]" if records else "[]")
    else:
        print(
            f"Records: {records}, with warnings: {worrying}. "
            f"Unreadable: {failed}. Not data: {ignored}."
        )
    if not records and not failed:
        raise DataError(f"No waveform file was found in {', '.join(map(str, args.paths))}.")
    return 1 if failed else 0


def _lines(record: Record, found: list[str]) -> list[str]:
    channels = describe(record)
    heading = [
        f"sensor {record.sensor}" if record.sensor else "unnamed sensor",
        f"{record.sampling_rate:.9g} Hz",
        f"{record.duration:.6g} s",
        f"from {channels[0]['start_time']}" if record.start_time is not None else "no start time",
        *([f"label {record.label}"] if record.label else []),
    ]
    lines = [record.file, "  " + ", ".join(heading)]
    for facts in channels:
        span = "" if facts["min"] is None else f", {facts['min']:.6g} to {facts['max']:.6g}"
        where = "" if facts["file"] == record.file else f", in {facts['file']}"
        lines.append(f"    {facts['component']}: {facts['samples']:,} samples{span}{where}")
    lines += [f"  Guess: {guess}" for guess in record.guesses]
    return lines + [f"  Warning: {concern}" for concern in found]


def _printable(text: str) -> str:
    """Escape what a terminal would obey, or could not show."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
