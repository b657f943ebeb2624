"""Find the best model for your own records, score it on held-out records, and save it.

  quakesift fit records/ --out site.qsm                       one folder per class
  quakesift fit records/ --labels labels.csv --out site.qsm   files and a table of labels
  quakesift fit days/ --catalog events.csv --out site.qsm     continuous records and event times

The sampling rate, the window length and the frequency bands are chosen from the records.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from quakesift.cli.options import add_read_options, add_role_option, build_read_options

# In `max_miss`, this key stands for every class.
_ALL_CLASSES = "*"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="+",
        type=Path,
        metavar="SOURCE",
        help="waveform files or folders, or an imported data set",
    )
    parser.add_argument(
        "--out", required=True, type=Path, metavar="MODEL", help="the model file to write"
    )
    parser.add_argument("--labels", type=Path, metavar="TABLE", help="a table of the files' labels")
    parser.add_argument(
        "--catalog", type=Path, metavar="TABLE", help="a table of event times in continuous records"
    )
    parser.add_argument(
        "--budget",
        type=float,
        default=120,
        metavar="SECONDS",
        help="about how long the command may take (default: 120)",
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="the random seed for splits and models (default: 0)"
    )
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
        type=_parse_miss_limit,
        metavar="[CLASS=]RATE",
        help="the largest fraction of a class, such as 0.01, that may get a wrong label without "
        "being marked for review; without CLASS it applies to every class; may be repeated",
    )
    add_role_option(parser)
    preparation = parser.add_argument_group("preparing the records (default: chosen from them)")
    preparation.add_argument(
        "--span",
        type=_parse_number_or_word,
        metavar="SECONDS",
        help="how much of each record to keep, or `whole`",
    )
    preparation.add_argument(
        "--align",
        type=_parse_number_or_word,
        metavar="SECONDS",
        help="where in each record the span starts, or `onset` to align it with the record's onset",
    )
    preparation.add_argument(
        "--highpass",
        type=float,
        metavar="HZ",
        help="the corner frequency of a high-pass filter, or 0 for no filter",
    )
    add_read_options(parser)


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
        options=build_read_options(args),
        roles=dict(args.role),
        max_miss=dict(args.max_miss),
        span=args.span,
        align=args.align,
        highpass=args.highpass,
    )
    sections = [
        f"The model uses {result.metrics['preparation']}. "
        "Change that with --span, --align and --highpass.\n",
        _format_candidates(args.out),
        result.summary(),
        _format_review_shares(result.metrics),
        _format_detectors(result.metrics),
        f"Model:  {args.out}\nReport: {result.report_path}",
    ]
    print("\n".join(section for section in sections if section))
    return 0


def _parse_miss_limit(text: str) -> tuple[str, float]:
    """Parse a value of `--max-miss` as (class, rate).

    >>> _parse_miss_limit("blast=5%"), _parse_miss_limit("0.01")
    (('blast', 0.05), ('*', 0.01))
    """
    label, _, rate_text = text.rpartition("=")
    try:
        rate = float(rate_text[:-1]) / 100 if rate_text.endswith("%") else float(rate_text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write RATE or CLASS=RATE, such as 0.01 or blast=5%, not '{text}'"
        ) from None
    return label or _ALL_CLASSES, rate


def _parse_number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _format_candidates(model_path: Path) -> str:
    """Tabulate the candidate models that `fit` compared, the best first. Return "" if it had none.

    The saved model is a blend (a weighted average) of some of the candidates.
    """
    import pandas as pd

    from quakesift.prediction.model_file import load_model
    from quakesift.reporting.text import text_table

    rows = getattr(load_model(model_path).chain.model_, "comparison_", [])
    if not rows:
        return ""
    ranked = pd.DataFrame(rows).sort_values("balanced_accuracy", ascending=False, kind="stable")
    scores = ["" if pd.isna(score) else f"{score:.3f}" for score in ranked["balanced_accuracy"]]
    blend_notes = [f", {share:.0%} of the blend" if share > 0 else "" for share in ranked["share"]]
    table = pd.DataFrame(
        {
            "Candidate": ranked["candidate"],
            "In selection": scores,
            "Outcome": ranked["outcome"] + blend_notes,
        }
    )
    return (
        f"{text_table(table)}\n\nThe choice was made on those balanced accuracies, so they flatter "
        "it. The scores below do not.\n"
    )


def _format_review_shares(metrics: Mapping[str, Any]) -> str:
    """Tabulate how much would need a person's review under various values of `--max-miss`."""
    from quakesift.reporting.text import review_table, text_table

    text = "A miss is a wrong label that is not marked for review. With --max-miss:\n\n"
    text += f"{text_table(review_table(metrics))}\n"
    has_too_few_events = any(point["too_few_events"] for point in metrics["review_curve"])
    is_single_split = "fold1_accuracy" not in metrics
    if has_too_few_events and is_single_split and "max_miss" not in metrics:
        text += (
            "\nOnly a part of the events was held out. --max-miss holds out each part in turn, "
            "and so has more events to test on.\n"
        )
    return text


def _format_detectors(metrics: Mapping[str, Any]) -> str:
    """Tabulate the scores of the detectors that `--catalog` trains. Return "" if there are none."""
    from quakesift.reporting.text import detector_table, text_table

    table = detector_table(metrics)
    if table is None:
        return ""
    n_events = metrics["detector_test_events"]
    return f"Detectors, on held-out time with {n_events:,} events:\n\n{text_table(table)}\n"
