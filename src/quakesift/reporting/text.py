"""Tables for a terminal and for Markdown."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from quakesift.evaluation.conformal import events_needed

SCORE_NAMES = {
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "macro_f1": "Macro F1",
    "mcc": "MCC",
    "auc": "AUC",
}
REVIEW_SHARES = {"review_share": "Records to review", "by_event_review_share": "Events to review"}


def cell(value: Any) -> str:
    """Write a value for a reader: three decimals or three digits, and nothing for a missing one."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, float):
        return str(value)
    if abs(value) >= 1000 or (value.is_integer() and abs(value) > 1):
        return f"{value:,.0f}"
    return f"{value:.3f}" if value == 0 or 0.01 <= abs(value) < 10 else f"{value:.3g}"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    rows = [list(table.columns), *table.itertuples(index=False, name=None)]
    return [[cell(value) for value in row] for row in rows]


def text_table(table: pd.DataFrame) -> str:
    """Lay a table out in aligned columns."""
    rows = _cells(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def detector_table(metrics: Mapping[str, Any]) -> pd.DataFrame | None:
    """Lay out the detectors' scores in a run's metrics, with 95% intervals; None if it has none."""
    if "detector_method" not in metrics:
        return None

    def with_interval(key: str) -> str:
        low, high = metrics["intervals"][key]
        return f"{metrics[key]:.2f} ({low:.2f} to {high:.2f})"

    rows = [
        {"Method": method + " (the default)" * (method == metrics["detector_method"])}
        | {
            title: with_interval(f"detector_{method}_{title.lower()}")
            for title in ("F1", "Precision", "Recall")
        }
        for method in ("array", "stalta")
        if f"detector_{method}_f1" in metrics
    ]
    chance = {"Method": "evenly spaced guesses", "F1": f"{metrics['detector_chance_f1']:.2f}"}
    return pd.DataFrame([*rows, chance]).fillna("")


def review_table(metrics: Mapping[str, Any]) -> pd.DataFrame:
    """Lay out the share that is left to review at each limit of a run's `review_curve`."""
    rows = []
    for point in metrics["review_curve"]:
        row = {"Limit on misses": f"{point['max_miss']:.0%}"}
        row |= {title: f"{point[key]:.0%}" for key, title in REVIEW_SHARES.items() if key in point}
        if scarce := point["too_few_events"]:
            needed = events_needed(point["max_miss"])
            row["Note"] = f"needs {needed} held-out events of {', '.join(scarce)}"
        rows.append(row)
    return pd.DataFrame(rows).fillna("")


def miss_table(metrics: Mapping[str, Any]) -> pd.DataFrame | None:
    """Lay out a run's `miss_checks`; None if it has none."""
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


def limit_sentence(metrics: Mapping[str, Any]) -> str:
    """Say what a run's limit on misses leaves to review; "" if it has no limit."""
    if "max_miss" not in metrics:
        return ""
    limits = ", ".join(f"{100 * rate:g}% of '{name}'" for name, rate in metrics["max_miss"].items())
    work = f"{metrics['review_share']:.0%} of the records"
    if "by_event_review_share" in metrics:
        work += f", or {metrics['by_event_review_share']:.0%} of the events,"
    sentence = f"The model is set to miss at most {limits}. That leaves {work} to review."
    if "miss_checks" not in metrics:
        return f"{sentence} The limit holds on average, and only if new records resemble these."
    if not metrics["miss_checks"]:
        return f"{sentence} The limit is not checked: no new record is of a class that has one."
    return sentence


def limit_text(metrics: Mapping[str, Any]) -> str:
    """Lay out a run's limit on misses, and any check of it, for a terminal."""
    table = miss_table(metrics)
    return limit_sentence(metrics) + ("" if table is None else f"\n\n{text_table(table)}")


def markdown_table(table: pd.DataFrame) -> str:
    """Write a table in GitHub's Markdown."""
    header, *rows = ([text.replace("|", "\\|") for text in row] for row in _cells(table))
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
