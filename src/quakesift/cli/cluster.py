"""Group unlabelled records, then spread a few labels to all of them.

1. `quakesift cluster DIR` writes clusters.html and medoids.csv, a row for each cluster's most
   typical record.
2. Look at the page, and fill in the table's `label` column. Save it as CSV or as medoids.xlsx.
3. The same command then writes labels.csv, for `quakesift fit DIR --labels`.

What you type is never overwritten. The exit code is 1 if some records could not be used.
"""

import argparse
import logging
from pathlib import Path

from quakesift.cli.options import add_read_options, read_options

logger = logging.getLogger(__name__)

_PROBLEMS_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="waveform files, at any depth")
    parser.add_argument(
        "--out", type=Path, default=Path("clusters"), help="the folder to write (default: clusters)"
    )
    parser.add_argument("-k", "--clusters", type=int, metavar="K", help="how many (default: 10)")
    parser.add_argument(
        "--features",
        choices=("shape", "fft", "samples"),
        help="compare envelopes and spectra as `review` does (default), or as in Kim's paper the "
        "vertical component's amplitude spectrum or its samples",
    )
    parser.add_argument(
        "--window", type=float, metavar="SECONDS", help="compare only this much of each record"
    )
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    from quakesift.labelling.clustering import LABELS, MEDOIDS, MEMBERS, PAGE, cluster_folder
    from quakesift.reporting.text import text_table

    out = args.out
    outcome = cluster_folder(
        args.folder, out, args.clusters, args.features, args.window, read_options(args)
    )
    for problem in outcome.problems[:_PROBLEMS_SHOWN]:
        logger.warning(f"{problem.file} is left out: {problem.reason}")
    if len(outcome.problems) > _PROBLEMS_SHOWN:
        logger.warning(f"{len(outcome.problems)} are left out in all; see {out / MEMBERS}.")
    print(text_table(outcome.medoids), end="\n\n")
    if outcome.spread:
        print(f"The labels are in {out / LABELS}. Check some, then give it to `fit` as --labels.")
    else:
        print(f"Open {out / PAGE}, fill in `label` in {out / MEDOIDS}, and run this again.")
    return 1 if outcome.problems else 0
