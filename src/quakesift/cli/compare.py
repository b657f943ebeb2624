"""Rank finished runs and sweeps: a table, a figure and paired tests, on one page.

  quakesift compare outputs/my_sweep runs/baseline --out comparison

Runs that differ only in their seed count as one method. Methods on one data set must have been
tested on the same records, so give them the same protocol and seeds.
"""

import argparse
import logging
from pathlib import Path

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders", type=Path, nargs="+", metavar="DIR", help="runs, or folders that hold some"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder to write (default: a new one in outputs/)",
    )


def main(args: argparse.Namespace) -> int:
    from quakesift.evaluation.leaderboard import rank
    from quakesift.reporting.leaderboard import PAGE, details, write_leaderboard
    from quakesift.reporting.text import text_table
    from quakesift.training.config import new_output_dir
    from quakesift.training.run_folders import read_runs

    board = rank(read_runs(args.folders))
    out = args.out or new_output_dir("compare")
    write_leaderboard(board, out)
    for data, tested in board.tested.items():
        print(f"{data}: {tested}\n\n{text_table(details(board, data))}\n", flush=True)
        for caution in board.cautions[data]:
            logger.warning(str(caution))
    print(f"Page: {out / PAGE}")
    return 0
