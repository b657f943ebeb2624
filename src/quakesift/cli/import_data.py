"""Turn labelled files into a SeisBench-format data set, with a page that shows it.

SOURCE is a folder of class folders, files with --labels, or another SeisBench data set.
Whatever cannot be imported is counted, and listed with its reason in DIR/left_out.csv.
"""

import argparse
import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from quakesift.cli.options import add_read_options, read_options
from quakesift.core.errors import DataError
from quakesift.core.records import Problem

logger = logging.getLogger(__name__)

_REASONS_SHOWN = 8
_FILES_SHOWN = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="SOURCE", help="a folder")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to make")
    parser.add_argument(
        "--labels", type=Path, metavar="TABLE", help="labels by file name, event id or time"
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
    from quakesift.datasets.sources.source_kinds import data_settings
    from quakesift.reporting.import_page import class_counts, write_import_page
    from quakesift.reporting.text import text_table

    if args.out.resolve().is_relative_to(args.source.resolve()):
        raise DataError(f"{args.out} lies in {args.source}, and would be read as data. Move --out.")
    settings = data_settings(args.source, args.labels, read_options(args))
    imported = import_source(open_source(settings), args.out, args.append)

    split = imported.table["split"]
    given = np.flatnonzero(split == "train"), np.flatnonzero(split.isin(["dev", "test"]))
    cautions = find_shortcuts(imported.table, [given])
    left_out = [(p.file, p.sensor, p.reason) for p in (*imported.problems, *imported.repeats)]
    write_csv(
        args.out / "left_out.csv", pd.DataFrame(left_out, columns=["file", "sensor", "reason"])
    )
    write_import_page(args.out / "report.html", args.out.resolve().name, imported, cautions)

    print(text_table(class_counts(imported)))
    print(
        f"\nAdded {imported.added.total()} records to {args.out}. See {args.out / 'report.html'}."
    )
    _report([*imported.problems, *imported.repeats], args.out / "left_out.csv")
    for caution in cautions:
        logger.warning(caution)
    return 0


def _report(problems: Sequence[Problem], listing: Path) -> None:
    by_reason: dict[str, list[Problem]] = defaultdict(list)
    for problem in sorted(problems, key=lambda problem: problem.ignorable):
        by_reason[problem.reason.split(":")[0]].append(problem)
    for alike in list(by_reason.values())[:_REASONS_SHOWN]:
        files = ", ".join(problem.file for problem in alike[:_FILES_SHOWN])
        more = ", ..." if len(alike) > _FILES_SHOWN else ""
        level = logging.INFO if alike[0].ignorable else logging.WARNING
        logger.log(level, f"Left out {len(alike)} ({files}{more}). {alike[0].reason}")
    if problems:
        logger.info(f"{listing} lists all that was left out.")
