"""A leaderboard as a table, a figure and a page."""

import math
from collections.abc import Collection
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from quakesift.core.files import write_csv
from quakesift.evaluation.leaderboard import BASELINE, Leaderboard
from quakesift.reporting.figures import colour, new_figure, save_figure
from quakesift.reporting.pages import write_page
from quakesift.reporting.text import cell

PAGE = "leaderboard.html"
ALPHA = 0.05
_PANELS_A_ROW = 5


def write_leaderboard(board: Leaderboard, folder: Path) -> None:
    """Write leaderboard.csv, leaderboard.png and leaderboard.html."""
    write_csv(folder / "leaderboard.csv", board.table)
    save_figure(leaderboard_figure(board), folder / "leaderboard.png")
    write_page(
        folder / PAGE,
        "leaderboard.html",
        "Leaderboard",
        board=board,
        figure=leaderboard_figure(board),
        details={data: details(board, data) for data in board.tested},
        alpha=ALPHA,
    )


def details(board: Leaderboard, data: str) -> pd.DataFrame:
    """Give a set's rows as text, without empty columns. A star marks p < ALPHA."""

    def p_value(value: float) -> str:
        return "" if math.isnan(value) else f"{max(value, 0.001):.3f}{' *' * (value < ALPHA)}"

    table = pd.DataFrame(
        {
            "Method": row.method,
            "Balanced accuracy": f"{row.balanced_accuracy:.3f} [{row.low:.3f}, {row.high:.3f}]",
            "Over seeds": f"± {row.spread:.3f} in {row.runs}" if row.runs > 1 else "",
            "Accuracy": f"{row.accuracy:.3f}",
            "MCC": f"{row.mcc:.3f}",
            "p, against the best": p_value(row.p_against_best),
            "p, against majority": p_value(row.p_against_majority),
            "ms a record": cell(1000 * row.seconds_per_record),
        }
        for row in board.table[board.table["data"] == data].itertuples()
    )
    return table.loc[:, (table != "").any()]


def leaderboard_figure(board: Leaderboard, not_counted: Collection[str] = ()) -> Figure:
    """Draw each method's balanced accuracy and interval, a panel a data set; see `overview`."""
    sets = list(board.tested)
    if not sets:
        return new_figure(title="No runs to compare")[0]
    order = list(board.overview(not_counted)["method"])[::-1]
    rows = math.ceil(len(sets) / _PANELS_A_ROW)
    columns = math.ceil(len(sets) / rows)
    names_width = 0.075 * max(map(len, order))
    size = (max(5.0, 2.3 * columns) + names_width, 0.4 + rows * (0.9 + 0.26 * len(order)))
    title = "Balanced accuracy, with 95% intervals"
    figure, axes = new_figure(rows, columns, size, title, sharey=True, sharex=True)
    for panel, data in zip(axes.flat, sets, strict=False):
        for row in board.table[board.table["data"] == data].itertuples():
            ink, height = "grey" if row.method == BASELINE else colour(0), order.index(row.method)
            panel.plot([row.low, row.high], [height, height], color=ink, linewidth=1.5)
            panel.plot(row.balanced_accuracy, height, "o", color=ink, markersize=5)
        panel.set_title(f"{data} (no benchmark)" if data in not_counted else data, fontsize=10)
        panel.grid(axis="y", color="#eef1f4")
    for panel in axes.flat[len(sets) :]:
        panel.set_visible(False)
    axes[0, 0].set_yticks(range(len(order)), order)
    axes[0, 0].set_ylim(-0.6, len(order) - 0.4)
    return figure
