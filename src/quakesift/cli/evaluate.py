"""Score a saved model on newly labelled records.

  quakesift evaluate site.qsm checked/                       one folder per class
  quakesift evaluate site.qsm incoming/ --labels labels.csv  files and a table of labels
  quakesift evaluate site.qsm ridgecrest                     a data set, by its name

If the model was fitted with --max-miss, this also checks that it keeps to that limit. A miss is
a wrong label that is not marked for review.
"""

import argparse
from pathlib import Path

from quakesift.cli.options import add_model_arguments, add_read_options, build_read_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "source",
        nargs="+",
        metavar="SOURCE",
        help="waveform files or folders, an imported data set, or the name of a data set",
    )
    parser.add_argument("--labels", type=Path, metavar="TABLE", help="a table of the files' labels")
    parser.add_argument(
        "--output-dir",
        type=Path,
        metavar="DIR",
        help="the folder for the report and tables (default: a new one under outputs/)",
    )
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    from quakesift.training.evaluating import evaluate

    options = build_read_options(args)
    result = evaluate(
        args.model, args.source, args.labels, args.output_dir, options, trust=args.trust
    )
    print(result.summary())
    print(f"Report: {result.report_path}")
    return 0
