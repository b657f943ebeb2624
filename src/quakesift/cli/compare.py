"""Rank finished runs and sweeps, and write a page with a table, a figure and paired tests.

  quakesift compare outputs/my_sweep runs/baseline --out comparison

Runs that differ only in their seed count as one method. Methods that are compared on a data set
must have been tested on the same records, so run them with the same protocol and seeds.
"""

import argparse
import logging
from pathlib import Path

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders",
        type=Path,
        nargs="+",
        metavar="DIR",
        help="the output folders of runs, or folders that contain them",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the output folder (default: a new one under outputs/)",
    )


def main(args: argparse.Namespace) -> int:
    from quakesift.evaluation.leaderboard import build_leaderboard
    from quakesift.reporting.leaderboard import PAGE_FILE, details_table, write_leaderboard
    from quakesift.reporting.text import text_table
    from quakesift.training.config import new_output_dir
    from quakesift.training.run_folders import read_runs

    leaderboard = build_leaderboard(read_runs(args.folders))
    out = args.out or new_output_dir("compare")
    write_leaderboard(leaderboard, out)
    for dataset_name, test_description in leaderboard.test_sizes.items():
        table = text_table(details_table(leaderboard, dataset_name))
        print(f"{dataset_name}: {test_description}\n\n{table}\n", flush=True)
        for caution in leaderboard.cautions[dataset_name]:
            logger.warning(str(caution))
    print(f"Page: {out / PAGE_FILE}")
    return 0
