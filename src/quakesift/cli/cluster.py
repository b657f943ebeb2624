"""Cluster unlabelled records, so that one label per cluster labels all of them.

1. `quakesift cluster DIR` writes clusters.html and medoids.csv. The table has one row per cluster,
   for its medoid, which is its most typical record.
2. Look at the page, and fill in the table's `label` column. Save it as CSV or as medoids.xlsx.
3. Run the same command again. It gives every record the label of its nearest medoid, and
   writes labels.csv, for `quakesift fit DIR --labels`.

The labels that you type are never overwritten. The exit code is 1 if some records were unusable.
"""

import argparse
import logging
from pathlib import Path

from quakesift.cli.options import add_read_options, build_read_options

logger = logging.getLogger(__name__)

_MAX_PROBLEMS_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="a folder of waveform files, with any subfolders"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("clusters"), help="the output folder (default: clusters)"
    )
    parser.add_argument(
        "-k", "--clusters", type=int, metavar="K", help="the number of clusters (default: 10)"
    )
    parser.add_argument(
        "--features",
        choices=("shape", "fft", "samples"),
        help="what to compare: envelopes and spectra, as `review` does (shape, the default), or, "
        "as in Kim et al. 2021, the vertical component's amplitude spectrum (fft) or its samples",
    )
    parser.add_argument(
        "--window", type=float, metavar="SECONDS", help="compare only this much of each record"
    )
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    from quakesift.labelling.clustering import (
        LABELS_FILE,
        MEDOIDS_FILE,
        MEMBERS_FILE,
        PAGE_FILE,
        cluster_folder,
    )
    from quakesift.reporting.text import text_table

    out = args.out
    result = cluster_folder(
        args.folder, out, args.clusters, args.features, args.window, build_read_options(args)
    )
    for problem in result.problems[:_MAX_PROBLEMS_SHOWN]:
        logger.warning(f"{problem.file} is left out: {problem.reason}")
    if len(result.problems) > _MAX_PROBLEMS_SHOWN:
        logger.warning(f"{len(result.problems)} are left out in all; see {out / MEMBERS_FILE}.")

    print(text_table(result.medoids), end="\n\n")
    if result.has_spread_labels:
        print(
            f"The labels are in {out / LABELS_FILE}. Check some, then give it to `fit` as --labels."
        )
    else:
        print(
            f"Open {out / PAGE_FILE}, fill in `label` in {out / MEDOIDS_FILE}, and run this again."
        )
    return 1 if result.problems else 0
