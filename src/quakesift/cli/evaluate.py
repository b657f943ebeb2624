"""Score a saved model on newly labelled records, and check its limit on misses.

quakesift evaluate site.qsm checked/                       one folder a class
quakesift evaluate site.qsm incoming/ --labels labels.csv  files and a table of labels
quakesift evaluate site.qsm ridgecrest                     a data set, by its name
"""

import argparse
from pathlib import Path

from quakesift.cli.options import add_model_arguments, add_read_options, read_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "source", nargs="+", metavar="SOURCE", help="records, an imported data set, or a set's name"
    )
    parser.add_argument("--labels", type=Path, metavar="TABLE", help="labels for the files")
    parser.add_argument(
        "--output-dir",
        type=Path,
        metavar="DIR",
        help="the folder for the report and tables (default: a new one under outputs/)",
    )
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    from quakesift.training.evaluating import evaluate

    options = read_options(args)
    result = evaluate(
        args.model, args.source, args.labels, args.output_dir, options, trust=args.trust
    )
    print(result.summary(), f"Report: {result.report_path}", sep="\n")
    return 0
