"""Classify waveform files with a saved model, and print one CSV row per sensor record.

A file that cannot be used gets a row with the reason in the column `status`. The exit code is
then 1.
"""

import argparse
import logging
import sys
from pathlib import Path

from quakesift.cli.options import (
    add_model_arguments,
    add_read_options,
    add_worker_options,
    build_read_options,
)

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("paths", type=Path, nargs="+", metavar="PATH", help="files or folders")
    parser.add_argument("--out", type=Path, help="write the CSV to this file")
    parser.add_argument(
        "--by-event",
        action="store_true",
        help="print one row per event instead, labelled by a vote of its sensors",
    )
    add_worker_options(parser)
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    from quakesift.core.errors import DataError
    from quakesift.core.files import format_csv, write_csv
    from quakesift.prediction.classifier import load

    if args.out and args.out.resolve() in {path.resolve() for path in (args.model, *args.paths)}:
        raise DataError(f"--out would overwrite the input {args.out}. Choose another name.")
    model = load(args.model, args.trust)
    if model.saved.simulated:
        logger.warning("This model was trained on simulated data.")

    table = model.predict(
        args.paths,
        args.by_event,
        build_read_options(args),
        jobs=args.jobs,
        scheduler=args.scheduler,
    )
    if table.empty:
        raise DataError(f"No waveform file was found in {', '.join(map(str, args.paths))}.")
    if args.out:
        write_csv(args.out, table)
    else:
        sys.stdout.write(format_csv(table))

    n_failed = int(table["status"].str.startswith("error").sum())
    if n_failed:
        logger.warning(f"{n_failed} of {len(table)} could not be classified; `status` says why.")
    return 1 if n_failed else 0
