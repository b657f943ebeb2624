"""This compares the [limit on misses](misses.md) that a model was given with its actual miss rate
on later records. A miss is a record that gets a wrong label and is not marked for review.

`fit --max-miss` runs on the earliest 60% of each real data set, and `evaluate` on the other 40%.

Each result gives the miss rate of each class, and then the share of records that are marked for
review. A star marks a rate that exceeds the limit by more than chance explains.

Caveats:

- If a class has too few events for a limit, every record that could belong to it is marked for
  review, so nothing is missed.
- The limit is guaranteed for new records that resemble the training records. Later records may not
  resemble them.
- The labels of `gujarat` and `lead_angle` have [caveats](data.md#real-public-sets).
"""

import tempfile
from pathlib import Path
from typing import Any

import quakesift
from benchmarks.fitting import write_class_folders
from benchmarks.harness import Row
from benchmarks.peers import DATASETS, load_leaderboard_split
from quakesift.prediction.miss_limit import MissLimit
from quakesift.training import misses


def run() -> list[Row]:
    rows = []
    for name in DATASETS:
        if name != "pnw":  # It is not a benchmark: see docs/data.md.
            rows += _measure_dataset(name)
    return rows


def _measure_dataset(name: str) -> list[Row]:
    """Return one row per limit."""
    dataset, split = load_leaderboard_split(name)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        model_path = folder / "model.qsm"
        write_class_folders(dataset, split.train, folder / "early")
        write_class_folders(dataset, split.test, folder / "late")
        fitted = quakesift.fit(
            folder / "early", model_path, output_dir=folder / "fit", max_miss=0.05
        )
        evaluated = quakesift.evaluate(model_path, folder / "late", output_dir=folder / "evaluate")
        later = evaluated.predictions

    # The limit changes only the thresholds for review and not the model, so one fit is enough.
    classes = fitted.metrics["classes"]
    held_out = fitted.predictions
    rows = []
    for max_miss in misses.CURVE_LIMITS:
        # These functions take a table of records and one of events. Only records are reported here,
        # so the same table is passed twice.
        limit = MissLimit(dict.fromkeys(classes, max_miss)).fit(classes, held_out, held_out)
        checks = misses.check_limit(limit, later, later)["miss_checks"]
        review_share = misses.review_shares(limit, later, later)["review_share"]
        miss_rates = ", ".join(map(_format_miss_rate, checks))
        measured = f"missed {miss_rates}; {review_share:.0%} to review"
        rows.append(Row(f"`{name}`, limit {max_miss:.0%}", measured))
    return rows


def _format_miss_rate(check: dict[str, Any]) -> str:
    star = "\\*" if check["verdict"] == misses.BROKEN else ""  # Escaped for Markdown.
    return f"{check['miss_rate']:.1%}{star} of `{check['class']}`"
