"""The leaderboard stage: every method on every real set, on the same leak-free splits."""

import json
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from quakesift.evaluation.metrics import score
from quakesift.evaluation.paired import holm, paired_difference
from quakesift.files import write_csv, write_text
from quakesift.pipeline.plan import BASELINE, EXPERIMENTS, METHODS, REAL_SETS, result_dir
from quakesift.reporting.figures import colour, new_figure, save_figure
from quakesift.reporting.text import markdown_table
from quakesift.training.folds import read_predictions

FOLDER = EXPERIMENTS / "leaderboard"
PEER = "minirocket"
_ALPHA = 0.05

_INTRODUCTION = """\
# Leaderboard: every method on every real set

`dvc repro leaderboard` writes this page. [Its method](README.md) says how to read it."""


def write_leaderboard() -> None:
    """Write results.md, leaderboard.csv and leaderboard.png under experiments/leaderboard."""
    tables = [_rank(data) for data in REAL_SETS if "left_out" not in _metrics(data, BASELINE)]
    board = pd.concat(tables) if tables else pd.DataFrame(columns=["data", "method"])
    sections = [_INTRODUCTION]
    if tables:
        sections += [
            "![Balanced accuracy of each method on each set](leaderboard.png)",
            markdown_table(overview(board)),
        ]
    else:
        sections.append("The real sets are left out: `real_data` is false in params.yaml.")
    for data, table in board.groupby("data", sort=False):
        tested = "{test_records:,} test records in {test_groups} groups.".format(
            **_metrics(data, BASELINE)
        )
        sections += [f"## {data}", tested, markdown_table(_details(table))]
    write_text(FOLDER / "results.md", "\n\n".join(sections) + "\n")
    write_csv(FOLDER / "leaderboard.csv", board)
    save_figure(_figure(board), FOLDER / "leaderboard.png")


def overview(board: pd.DataFrame) -> pd.DataFrame:
    """Give balanced accuracy with a row a method and a column a set, best mean first."""
    table = board.pivot(index="method", columns="data", values="balanced_accuracy")[list(REAL_SETS)]
    table = table.assign(mean=table.mean(axis=1, skipna=False))
    return table.sort_values("mean", ascending=False, kind="stable").reset_index()


def _metrics(data: str, method: str) -> dict[str, Any]:
    return dict(json.loads((result_dir(data, method) / "metrics.json").read_text("utf-8")))


def _rank(data: str) -> pd.DataFrame:
    tested = {
        name: read_predictions(result_dir(data, name) / "predictions.csv") for name in METHODS
    }
    seconds = {name: _metrics(data, name)["predict_seconds_per_record"] for name in METHODS}
    peer = pd.read_csv(FOLDER / PEER / f"{data}.csv")
    ours = tested[BASELINE]
    # MiniRocket's predictions come from `make bench`, and count only on the same split.
    if list(peer["record"]) == list(ours["record"]) and list(peer["label"]) == list(ours["label"]):
        tested[PEER] = peer.assign(group=ours["group"])
        seconds[PEER] = json.loads((FOLDER / PEER / "timings.json").read_text("utf-8"))[data]

    rows = []
    for name, predictions in tested.items():
        scores = score(predictions)
        value, low, high = scores["balanced_accuracy"]
        rows.append(
            (
                data,
                name,
                value,
                low,
                high,
                scores["accuracy"].value,
                scores["mcc"].value,
                seconds[name],
            )
        )
    columns = [
        "data",
        "method",
        "balanced_accuracy",
        "low",
        "high",
        "accuracy",
        "mcc",
        "seconds_per_record",
    ]
    table = pd.DataFrame(rows, columns=columns).sort_values(
        "balanced_accuracy", ascending=False, kind="stable"
    )
    for column, rival in (
        ("p_against_best", table["method"].iloc[0]),
        ("p_against_majority", BASELINE),
    ):
        others = [name for name in table["method"] if name != rival]
        p_values = holm([paired_difference(tested[name], tested[rival]).p_value for name in others])
        table[column] = table["method"].map(dict(zip(others, p_values, strict=True)))
    return table


def _details(table: pd.DataFrame) -> pd.DataFrame:
    def p_value(value: float) -> str:
        return "" if np.isnan(value) else f"**{value:.3f}**" if value < _ALPHA else f"{value:.3f}"

    return pd.DataFrame(
        {
            "Method": row.method,
            "Balanced accuracy": f"{row.balanced_accuracy:.3f} [{row.low:.3f}, {row.high:.3f}]",
            "Accuracy": row.accuracy,
            "MCC": f"{row.mcc:.3f}",
            "p, against the best": p_value(row.p_against_best),
            "p, against majority": p_value(row.p_against_majority),
            "ms a record": f"{1000 * row.seconds_per_record:.3f}",
        }
        for row in table.itertuples()
    )


def _figure(board: pd.DataFrame) -> Figure:
    title = (
        "Balanced accuracy on real records, with 95% intervals"
        if len(board)
        else "Real sets left out"
    )
    figure, axes = new_figure(1, len(REAL_SETS), (11.0, 4.4), title, sharey=True, sharex=True)
    if board.empty:
        return figure
    order = list(overview(board)["method"])[::-1]
    for panel, data in zip(axes.flat, REAL_SETS, strict=True):
        panel.axvline(0.5, color="grey", linestyle=":", linewidth=1)
        for row in board[board["data"] == data].itertuples():
            ink = colour({"auto": 1, BASELINE: 6, PEER: 6}.get(row.method, 0))
            height = order.index(row.method)
            panel.plot([row.low, row.high], [height, height], color=ink, linewidth=1.5)
            panel.plot(row.balanced_accuracy, height, "o", color=ink, markersize=5)
        panel.set_title(data)
        panel.grid(axis="y", color="#eef1f4")
    axes[0, 0].set_yticks(range(len(order)), order)
    return figure
