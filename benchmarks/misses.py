"""The limit on misses that was promised, against the misses on later records.

`fit --max-miss` runs on the earliest 60% of each real set, and `evaluate` on the rest. A cell
gives the miss rate of each class in alphabetical order, and then the share of records to review.
A star marks a rate that is above the limit by more than chance allows. Where a class has too few
events for a limit, everything that could be of it is marked, so nothing is missed.
The promise is for new records that resemble the old, which later ones need not do.
The [caveats](data.md#real-public-sets) on `gujarat` and `lead_angle` apply.
"""

import tempfile
from pathlib import Path
from typing import Any

import quakesift
from benchmarks.fitting import write_class_folders
from benchmarks.harness import Row
from benchmarks.peers import SETS, leaderboard_split
from quakesift.prediction.miss_limit import MissLimit
from quakesift.training import misses


def run() -> list[Row]:
    return [row for name in SETS if name != "pnw" for row in _rows(name)]


def _rows(name: str) -> list[Row]:
    dataset, split = leaderboard_split(name)
    with tempfile.TemporaryDirectory() as scratch:
        early, late, model = (Path(scratch, part) for part in ("early", "late", "model.qsm"))
        write_class_folders(dataset, split.train, early)
        write_class_folders(dataset, split.test, late)
        fitted = quakesift.fit(early, model, output_dir=Path(scratch, "fit"), max_miss=0.05)
        later = quakesift.evaluate(model, late, output_dir=Path(scratch, "evaluate")).predictions

    # The model does not depend on the rate, so one fit serves all four.
    classes, held_out = fitted.metrics["classes"], fitted.predictions
    rows = []
    for rate in misses.CURVE_LIMITS:
        limit = MissLimit(dict.fromkeys(classes, rate)).fit(classes, held_out, held_out)
        checks = misses.check_limit(limit, later, later)["miss_checks"]
        share = misses.review_shares(limit, later, later)["review_share"]
        measured = f"{', '.join(map(_rate, checks))}; {share:.0%} to review"
        rows.append(Row(f"`{name}`, limit {rate:.0%}", measured))
    return rows


def _rate(check: dict[str, Any]) -> str:
    return f"{check['miss_rate']:.1%}" + "\\*" * (check["verdict"] == misses.BROKEN)
