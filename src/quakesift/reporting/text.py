"""Formatting results as text, for a terminal, for Markdown and for the HTML reports.

The first three functions format any value or table. The others take a run's *metrics*, the
contents of its metrics.json, and turn one part of them into a table or a sentence.

A *miss* is a record that gets a wrong label and is not marked for review by a person. A model can
have a *limit on misses* (`max_miss`) per class. A lower limit leaves more records to review.
"""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from quakesift.evaluation.conformal import min_calibration_events

# These map keys of a run's metrics to the titles that a reader sees.
SCORE_NAMES = {
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "macro_f1": "Macro F1",
    "mcc": "MCC",
    "auc": "AUC",
}
REVIEW_SHARE_TITLES = {
    "review_share": "Records to review",
    "by_event_review_share": "Events to review",
}


def format_cell(value: Any) -> str:
    """Format one value of a table. None and NaN become "", and a float is rounded.

    >>> [format_cell(value) for value in (0.91234, 0.00012345, 12.345, 12.0, 12345.6, None, 7)]
    ['0.912', '0.000123', '12.3', '12', '12,346', '', '7']
    """
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, float):
        return str(value)
    if abs(value) >= 1000 or (value.is_integer() and abs(value) > 1):
        return f"{value:,.0f}"
    if value == 0 or 0.01 <= abs(value) < 10:
        return f"{value:.3f}"
    return f"{value:.3g}"


def text_table(table: pd.DataFrame) -> str:
    """Format a table in left-aligned columns, with its headings and without its index."""
    rows = _format_rows(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        padded = [text.ljust(width) for text, width in zip(row, widths, strict=True)]
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def markdown_table(table: pd.DataFrame) -> str:
    """Format a table in GitHub's Markdown, without its index."""
    rows = [[text.replace("|", "\\|") for text in row] for row in _format_rows(table)]
    rows.insert(1, ["---"] * len(table.columns))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def detector_table(metrics: Mapping[str, Any]) -> pd.DataFrame | None:
    """Tabulate the scores of a run's detectors, which find events in continuous records.

    Returns:
        A table of text with one row per detection method, giving F1, precision and recall with
        95% intervals. The last row is the F1 of evenly spaced guesses, as a baseline. The result
        is None if the run scored no detector.
    """
    if "detector_method" not in metrics:
        return None
    rows = []
    for method in ("array", "stalta"):
        if f"detector_{method}_f1" not in metrics:
            continue
        is_default = method == metrics["detector_method"]
        row = {"Method": f"{method} (the default)" if is_default else method}
        for title in ("F1", "Precision", "Recall"):
            key = f"detector_{method}_{title.lower()}"
            low, high = metrics["intervals"][key]
            row[title] = f"{metrics[key]:.2f} ({low:.2f} to {high:.2f})"
        rows.append(row)
    rows.append({"Method": "evenly spaced guesses", "F1": f"{metrics['detector_chance_f1']:.2f}"})
    return pd.DataFrame(rows).fillna("")


def review_table(metrics: Mapping[str, Any]) -> pd.DataFrame:
    """Tabulate how much a person would have to review under various limits on misses.

    Args:
        metrics: A run's metrics, which must include `review_curve`.

    Returns:
        A table of text with one row per limit. A note names the classes that have too few
        held-out events for that limit.
    """
    rows = []
    for point in metrics["review_curve"]:
        row = {"Limit on misses": f"{point['max_miss']:.0%}"}
        for key, title in REVIEW_SHARE_TITLES.items():
            if key in point:
                row[title] = f"{point[key]:.0%}"
        if scarce_classes := point["too_few_events"]:
            n_needed = min_calibration_events(point["max_miss"])
            row["Note"] = f"needs {n_needed} held-out events of {', '.join(scarce_classes)}"
        rows.append(row)
    return pd.DataFrame(rows).fillna("")


def miss_table(metrics: Mapping[str, Any]) -> pd.DataFrame | None:
    """Tabulate the observed misses against the limits. Return None if no limit was checked."""
    rows = [
        {
            "Class": check["class"],
            "Limit": f"{100 * check['max_miss']:g}%",
            "Missed": f"{check['misses']:,} of {check['tested']:,} {check['level']}s",
            "Rate": f"{check['miss_rate']:.1%}",
            "95% interval": "{:.1%} to {:.1%}".format(*check["interval"]),
            "Verdict": check["verdict"],
        }
        for check in metrics.get("miss_checks", ())
    ]
    return pd.DataFrame(rows) if rows else None


def describe_miss_limit(metrics: Mapping[str, Any]) -> str:
    """State a run's limit on misses and how much it leaves to review. Return "" if it has none."""
    if "max_miss" not in metrics:
        return ""
    limits = ", ".join(f"{100 * rate:g}% of '{name}'" for name, rate in metrics["max_miss"].items())
    workload = f"{metrics['review_share']:.0%} of the records"
    if "by_event_review_share" in metrics:
        workload += f", or {metrics['by_event_review_share']:.0%} of the events,"
    text = f"The model is set to miss at most {limits}. That leaves {workload} to review."
    if "miss_checks" not in metrics:
        return f"{text} The limit holds on average, and only if new records resemble these."
    if not metrics["miss_checks"]:
        return f"{text} The limit is not checked: no new record is of a class that has one."
    return text


def format_miss_limit(metrics: Mapping[str, Any]) -> str:
    """Describe a run's limit on misses for a terminal, with the table of any checks of it.

    The result is "" if the run has no limit.
    """
    text = describe_miss_limit(metrics)
    table = miss_table(metrics)
    return text if table is None else f"{text}\n\n{text_table(table)}"


def _format_rows(table: pd.DataFrame) -> list[list[str]]:
    """Return the column headings, and then each row, as lists of text."""
    rows = [list(table.columns), *table.itertuples(index=False, name=None)]
    return [[format_cell(value) for value in row] for row in rows]
