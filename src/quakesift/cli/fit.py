"""Find the best model for your own records, score it honestly, and save it.

  quakesift fit records/ --out site.qsm                       one folder a class
  quakesift fit records/ --labels labels.csv --out site.qsm   files and a table of labels
  quakesift fit days/ --catalog events.csv --out site.qsm     continuous records and event times

Rate, window and frequency bands are worked out from the records.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from quakesift.cli.options import add_read_options, add_role_option, read_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", nargs="+", type=Path, metavar="SOURCE", help="records, or an imported data set"
    )
    parser.add_argument(
        "--out", required=True, type=Path, metavar="MODEL", help="the model file to write"
    )
    parser.add_argument("--labels", type=Path, metavar="TABLE", help="labels for the files")
    parser.add_argument(
        "--catalog", type=Path, metavar="TABLE", help="event times in continuous records"
    )
    parser.add_argument(
        "--budget",
        type=float,
        default=120,
        metavar="SECONDS",
        help="about how long to take (default: 120)",
    )
    parser.add_argument("--seed", type=int, default=0, help="for splits and models (default: 0)")
    parser.add_argument(
        "--output-dir",
        type=Path,
        metavar="DIR",
        help="the folder for the report and tables (default: a new one under outputs/)",
    )
    parser.add_argument(
        "--max-miss",
        action="append",
        default=[],
        type=_class_and_rate,
        metavar="[CLASS=]RATE",
        help="mark enough for review that at most this share of a class, such as 0.01, gets a "
        "wrong label unmarked; may be repeated",
    )
    add_role_option(parser)
    preparing = parser.add_argument_group("preparing the records (default: chosen from them)")
    preparing.add_argument(
        "--span", type=_number_or_word, metavar="SECONDS", help="how much to keep, or `whole`"
    )
    preparing.add_argument(
        "--align",
        type=_number_or_word,
        metavar="SECONDS",
        help="where in a record the span starts, or `onset` to follow each record's own",
    )
    preparing.add_argument("--highpass", type=float, metavar="HZ", help="the corner, or 0 for none")
    add_read_options(parser)


def _class_and_rate(text: str) -> tuple[str, float]:
    label, _, rate = text.rpartition("=")
    try:
        return label or "*", float(rate[:-1]) / 100 if rate.endswith("%") else float(rate)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write RATE or CLASS=RATE, such as 0.01 or blast=5%, not '{text}'"
        ) from None


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def main(args: argparse.Namespace) -> int:
    from quakesift.fitting import fit

    result = fit(
        args.source,
        args.out,
        labels=args.labels,
        catalog=args.catalog,
        budget=args.budget,
        seed=args.seed,
        output_dir=args.output_dir,
        options=read_options(args),
        roles=dict(args.role),
        max_miss=dict(args.max_miss),
        span=args.span,
        align=args.align,
        highpass=args.highpass,
    )
    parts = (
        f"The model uses {result.metrics['preparation']}. "
        "Change that with --span, --align and --highpass.\n",
        _candidates(args.out),
        result.summary(),
        _review_shares(result.metrics),
        _detector(result.metrics),
    )
    print(*filter(None, parts), f"Model:  {args.out}\nReport: {result.report_path}", sep="\n")
    return 0


def _candidates(model: Path) -> str:
    import pandas as pd

    from quakesift.prediction.model_file import load_model
    from quakesift.reporting.text import text_table

    rows = getattr(load_model(model).chain.model_, "comparison_", [])
    if not rows:
        return ""
    ranked = pd.DataFrame(rows).sort_values("balanced_accuracy", ascending=False, kind="stable")
    scores = ["" if pd.isna(score) else f"{score:.3f}" for score in ranked["balanced_accuracy"]]
    outcomes = ranked["outcome"] + [
        f", {share:.0%} of the blend" * (share > 0) for share in ranked["share"]
    ]
    table = pd.DataFrame(
        {"Candidate": ranked["candidate"], "In selection": scores, "Outcome": outcomes}
    )
    return (
        f"{text_table(table)}\n\nThe choice was made on those balanced accuracies, so they flatter "
        "it. The scores below do not.\n"
    )


def _review_shares(metrics: Mapping[str, Any]) -> str:
    from quakesift.reporting.text import review_table, text_table

    text = "A miss is a wrong label that is not marked for review. With --max-miss:\n\n"
    text += f"{text_table(review_table(metrics))}\n"
    is_scarce = any(point["too_few_events"] for point in metrics["review_curve"])
    if is_scarce and "fold1_accuracy" not in metrics and "max_miss" not in metrics:
        text += "\nOnly a part was held out. --max-miss holds out each in turn, and so has more.\n"
    return text


def _detector(metrics: Mapping[str, Any]) -> str:
    from quakesift.reporting.text import detector_table, text_table

    if (table := detector_table(metrics)) is None:
        return ""
    events = metrics["detector_test_events"]
    return f"Detectors, on held-out time with {events:,} events:\n\n{text_table(table)}\n"
