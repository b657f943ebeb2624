"""Convert labelled files to a data set in the SeisBench format, with a page that summarises it.

SOURCE is a folder with one subfolder per class, a folder of files together with --labels, or
another SeisBench data set. Whatever cannot be imported is counted, and listed with the reason in
DIR/left_out.csv.
"""

import argparse
import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from quakesift.cli.options import add_read_options, build_read_options
from quakesift.core.errors import DataError
from quakesift.core.records import Problem

logger = logging.getLogger(__name__)

_MAX_REASONS_SHOWN = 8
_MAX_FILES_PER_REASON = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="SOURCE", help="the folder to import")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the data set"
    )
    parser.add_argument(
        "--labels",
        type=Path,
        metavar="TABLE",
        help="a table of labels by file name, event id or time",
    )
    parser.add_argument(
        "--append", action="store_true", help="add new records to an earlier import"
    )
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    import numpy as np
    import pandas as pd

    from quakesift.core.files import write_csv
    from quakesift.datasets.build import open_source
    from quakesift.datasets.importing import import_source
    from quakesift.datasets.shortcuts import find_shortcuts
    from quakesift.datasets.sources.source_kinds import build_data_settings
    from quakesift.reporting.import_page import class_summary_table, write_import_page
    from quakesift.reporting.text import text_table

    if args.out.resolve().is_relative_to(args.source.resolve()):
        raise DataError(f"{args.out} lies in {args.source}, and would be read as data. Move --out.")
    settings = build_data_settings(args.source, args.labels, build_read_options(args))
    imported = import_source(open_source(settings), args.out, args.append)

    # Look for flaws that would inflate a model's scores, such as leakage across the source's split.
    split = imported.table["split"]
    train_rows = np.flatnonzero(split == "train")
    test_rows = np.flatnonzero(split.isin(["dev", "test"]))
    cautions = find_shortcuts(imported.table, [(train_rows, test_rows)])

    left_out = [*imported.problems, *imported.repeats]
    left_out_rows = [(problem.file, problem.sensor, problem.reason) for problem in left_out]
    left_out_path = args.out / "left_out.csv"
    write_csv(left_out_path, pd.DataFrame(left_out_rows, columns=["file", "sensor", "reason"]))
    page_path = args.out / "report.html"
    write_import_page(page_path, args.out.resolve().name, imported, cautions)

    print(text_table(class_summary_table(imported)))
    print(f"\nAdded {imported.added.total()} records to {args.out}. See {page_path}.")
    _log_left_out(left_out, left_out_path)
    for caution in cautions:
        logger.warning(caution)
    return 0


def _log_left_out(problems: Sequence[Problem], table_path: Path) -> None:
    """Log one line per kind of problem, with a few example files. Losses of data come first."""
    problems_by_kind: dict[str, list[Problem]] = defaultdict(list)
    for problem in sorted(problems, key=lambda problem: problem.ignorable):
        kind, _, _details = problem.reason.partition(":")
        problems_by_kind[kind].append(problem)

    for similar in list(problems_by_kind.values())[:_MAX_REASONS_SHOWN]:
        examples = ", ".join(problem.file for problem in similar[:_MAX_FILES_PER_REASON])
        if len(similar) > _MAX_FILES_PER_REASON:
            examples += ", ..."
        level = logging.INFO if similar[0].ignorable else logging.WARNING
        logger.log(level, f"Left out {len(similar)} ({examples}). {similar[0].reason}")
    if problems:
        logger.info(f"{table_path} lists all that was left out.")
