"""Presenting a leaderboard as a table, a figure and an HTML page.

A leaderboard ranks methods by balanced accuracy on one or more data sets. `evaluation.leaderboard`
computes its scores and p-values. This module only formats them.
"""

import math
from collections.abc import Collection
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quakesift.core.files import write_csv
from quakesift.evaluation.leaderboard import BASELINE, Leaderboard
from quakesift.reporting.figures import colour, new_figure, save_figure
from quakesift.reporting.pages import write_page
from quakesift.reporting.text import format_cell

PAGE_FILE = "leaderboard.html"
_SIGNIFICANCE_LEVEL = 0.05
_MIN_P_VALUE_SHOWN = 0.001
_MAX_PANELS_PER_ROW = 5


def write_leaderboard(board: Leaderboard, folder: Path) -> None:
    """Write leaderboard.csv, leaderboard.png and leaderboard.html into `folder`."""
    write_csv(folder / "leaderboard.csv", board.table)
    save_figure(leaderboard_figure(board), folder / "leaderboard.png")
    write_page(
        folder / PAGE_FILE,
        "leaderboard.html",
        "Leaderboard",
        board=board,
        figure=leaderboard_figure(board),
        details={data: details_table(board, data) for data in board.test_sizes},
        alpha=_SIGNIFICANCE_LEVEL,
    )


def details_table(board: Leaderboard, data: str) -> pd.DataFrame:
    """Format the results on one data set for a reader.

    Args:
        board: The leaderboard.
        data: The name of the data set.

    Returns:
        A table of text with one row per method. Columns that would be empty are left out. A star
        marks a p-value below 0.05.
    """
    table = pd.DataFrame(
        {
            "Method": row.method,
            "Balanced accuracy": f"{row.balanced_accuracy:.3f} [{row.low:.3f}, {row.high:.3f}]",
            "Over seeds": f"± {row.spread:.3f} in {row.runs}" if row.runs > 1 else "",
            "Accuracy": f"{row.accuracy:.3f}",
            "MCC": f"{row.mcc:.3f}",
            "p, against the best": _format_p_value(row.p_against_best),
            "p, against majority": _format_p_value(row.p_against_majority),
            "ms per record": format_cell(1000 * row.seconds_per_record),
        }
        for row in board.table[board.table["data"] == data].itertuples()
    )
    has_text = (table != "").any()
    return table.loc[:, has_text]


def leaderboard_figure(board: Leaderboard, not_counted: Collection[str] = ()) -> Figure:
    """Draw each method's balanced accuracy and its 95% interval, with one panel per data set.

    Args:
        board: The leaderboard. The methods are in the order of `board.overview`, best at the top.
        not_counted: Data sets that do not affect that order. They are marked "no benchmark".
    """
    data_sets = list(board.test_sizes)
    if not data_sets:
        figure, _ = new_figure(title="No runs to compare")
        return figure
    methods = list(board.overview(not_counted)["method"])[::-1]  # From the bottom up.
    n_rows = math.ceil(len(data_sets) / _MAX_PANELS_PER_ROW)
    n_columns = math.ceil(len(data_sets) / n_rows)
    # These sizes are in inches.
    names_width = 0.075 * max(map(len, methods))
    width = max(5.0, 2.3 * n_columns) + names_width
    height = 0.4 + n_rows * (0.9 + 0.26 * len(methods))
    title = "Balanced accuracy, with 95% intervals"
    figure, axes = new_figure(n_rows, n_columns, (width, height), title, sharey=True, sharex=True)
    for panel, data in zip(axes.flat, data_sets, strict=False):
        _draw_intervals(panel, board.table[board.table["data"] == data], methods)
        panel.set_title(f"{data} (no benchmark)" if data in not_counted else data, fontsize=10)
        panel.grid(axis="y", color="#eef1f4")
    for panel in axes.flat[len(data_sets) :]:
        panel.set_visible(False)
    axes[0, 0].set_yticks(range(len(methods)), methods)
    axes[0, 0].set_ylim(-0.6, len(methods) - 0.4)
    return figure


def _draw_intervals(panel: Axes, results: pd.DataFrame, methods: list[str]) -> None:
    """Draw each row of `results` at the height of its method in `methods`. The baseline is grey."""
    for row in results.itertuples():
        line_colour = "grey" if row.method == BASELINE else colour(0)
        y = methods.index(row.method)
        panel.plot([row.low, row.high], [y, y], color=line_colour, linewidth=1.5)
        panel.plot(row.balanced_accuracy, y, "o", color=line_colour, markersize=5)


def _format_p_value(p_value: float) -> str:
    if math.isnan(p_value):
        return ""
    star = " *" if p_value < _SIGNIFICANCE_LEVEL else ""
    return f"{max(p_value, _MIN_P_VALUE_SHOWN):.3f}{star}"
