"""The report stage: a paper's published figures beside ours, and verdicts on its claims.

The sentences that open a paper's page, made from its figures and verdicts.
"""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from quakesift.core.files import write_text
from quakesift.evaluation.leaderboard import distinct_cautions
from quakesift.pipeline.headlines import write_headlines
from quakesift.pipeline.plan import (
    EXPERIMENTS,
    NO_BENCHMARK,
    PAPERS,
    WITHHELD,
    Paper,
    Params,
    data_stamp,
    link,
    pages_dir,
    read_json,
    result_dir,
)
from quakesift.reporting.text import format_cell, markdown_table
from quakesift.training.run_folders import read_cautions, read_runs

OURS = "Ours: "


def summary(claims: pd.DataFrame, comparison: pd.DataFrame, paper: Paper) -> str:
    """Say what we measured, what reproduced, what did not, and what is open.

    Args:
        claims: Has the columns Claim, Data and Verdict.
        comparison: Has Quantity, Published, and for each data set a column that starts with `OURS`.
    """
    if (claims["Verdict"] == "withheld").any():
        return f"**{WITHHELD}** The figures below show only that every stage runs."
    headlines = comparison.set_index("Quantity").loc[list(paper.headlines)]
    findings = {
        "Measured": " ".join(_beside_published(row) for _, row in headlines.iterrows()),
        "Reproduced on real records": _listed(claims, "holds") or "No claim was shown to hold.",
        "Not reproduced on real records": _listed(claims, "does not hold") or "No claim failed.",
        "On simulated records": _listed(
            claims, "seen on our simulator", "not seen on our simulator"
        ),
        "Open": _listed(claims, "cannot tell", "not tested", "not tested at this budget"),
        "Needs the authors' data": f"We cannot tell {paper.needs_their_data}.",
    }
    return "\n".join(f"- **{what}.** {text}" for what, text in findings.items() if text)


def _beside_published(row: pd.Series) -> str:
    ours = _and(
        f"{figure} on {str(column).removeprefix(OURS)}"
        for column, figure in row.filter(like=OURS).items()
    )
    return f"{row.name} is {row['Published']} in the paper, and here {ours}."


def _listed(claims: pd.DataFrame, *verdicts: str) -> str:
    sentences = []
    for statement, own in claims[claims["Verdict"].isin(verdicts)].groupby("Claim"):
        parts = [
            verdict if "simulator" in verdict else f"{verdict} on {_and(f'`{s}`' for s in sets)}"
            for verdict in verdicts
            if len(sets := own["Data"][own["Verdict"] == verdict])
        ]
        sentences.append(f'"{statement}": {"; ".join(parts)}.')
    return " ".join(sentences)


def _and(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


_MOST_TABLE_ROWS = 400
# Results by data set, then job: the content of each metrics.json.
Results = dict[str, dict[str, dict[str, Any]]]

_HOW_TO_READ = """\
The paper's data is private, so none of our figures is on it. They come from stand-ins: a verdict
is about the set beside it, and a gap between our figure and theirs says as much about the data as
about the method. [The paper's page]({page}) gives the method, our readings and
departures, and what we leave out. Brackets hold 95% intervals, and timings are of the machine
that ran the stage. `dvc repro {name}` wrote this page at the {scale} scale."""


def write_paper_report(name: str, params: Params) -> None:
    """Write the paper's results.md, with its tables/ and figures/, and its headline scores."""
    paper, home, folder = PAPERS[name], EXPERIMENTS / name, pages_dir(params) / name
    stamps = {data: read_json(data_stamp(data)) for data in (paper.site, *paper.real_sets)}
    stamps = {data: stamp for data, stamp in stamps.items() if "left_out" not in stamp}
    jobs = (*paper.experiments, *paper.studies)
    results = {
        data: {job: read_json(result_dir(data, job) / "metrics.json") for job in jobs}
        for data in stamps
    }
    published = pd.read_csv(home / "published.csv", dtype=str, keep_default_na=False)
    disagreements = pd.read_csv(home / "disagreements.csv", dtype=str, keep_default_na=False)
    notes = (home / "notes.txt").read_text("utf-8").splitlines()
    titles = {
        data: stamp["data"] if data == paper.site else _real_title(data)
        for data, stamp in stamps.items()
    }
    claims = _claims(results)
    # The simulated site has the paper's shape, so a key missing there is a slip in published.csv.
    required = "" if params["scale"] == "quick" else paper.site
    comparison = _comparison(published, results, titles, required)
    page, board = (link(each / "README.md", folder) for each in (home, EXPERIMENTS / "leaderboard"))
    sections = [
        f"# {paper.title}: published against measured",
        summary(claims, comparison, paper),
        _HOW_TO_READ.format(page=page, name=name, scale=params["scale"]),
        "## Claims",
        markdown_table(
            claims.assign(Data=claims["Data"].map(titles), Verdict="**" + claims["Verdict"] + "**")
        ),
        "## Data",
        markdown_table(_data_table(stamps, titles)),
        f"On real data, experiments use the [leaderboard]({board})'s split. A study that fits its "
        f"own models makes its own splits, as [the paper's page]({page}) describes."
        if len(stamps) > 1
        else "The real sets are left out: `real_data` is false in params.yaml.",
        "## Cautions from the runs",
        *_cautions(paper, results, titles),
        "## Published figures beside ours",
        "\n".join([*notes, "- A dash marks a figure with no counterpart."]),
        markdown_table(comparison),
        "## Where the paper disagrees with itself",
        markdown_table(
            disagreements.rename(columns=lambda text: text.replace("_", " ").capitalize())
        ),
        "## Figures",
        *_copy_figures(paper, folder, titles),
        "## Tables",
        "\n".join(_copy_tables(paper, folder, titles)),
    ]
    write_text(folder / "results.md", "\n\n".join(sections) + "\n")
    for data in stamps:
        write_headlines(data, paper.experiments, params)


def _real_title(data: str) -> str:
    return f"{data} (real, no benchmark)" if data in NO_BENCHMARK else f"{data} (real)"


def _data_table(stamps: dict[str, dict[str, Any]], titles: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Data": titles[data],
            "Records": ", ".join(f"{count:,} {label}" for label, count in stamp["records"].items()),
            "Window": "{1} x {2:,} samples at {rate:g} Hz".format(
                *stamp["shape"], rate=stamp["sampling_rate"]
            ),
            "Credit": stamp["credit"],
        }
        for data, stamp in stamps.items()
    )


def _claims(results: Results) -> pd.DataFrame:
    rows = [
        (claim["statement"], data, claim["verdict"], claim["evidence"])
        for data, by_job in results.items()
        for metrics in by_job.values()
        for claim in metrics.get("claims", ())
    ]
    table = pd.DataFrame(rows, columns=["Claim", "Data", "Verdict", "Evidence"], dtype=str)
    return table.sort_values("Claim", kind="stable")


def _cautions(paper: Paper, results: Results, titles: dict[str, str]) -> list[str]:
    parts = []
    for data, by_job in results.items():
        runs = read_runs([result_dir(data, job) for job in paper.experiments])
        cautions = distinct_cautions((f"`{run.method}`", run.cautions) for run in runs)
        known = {caution.message for caution in cautions}
        lines = [f"- {caution}" for caution in cautions]
        for job in paper.studies:
            own = read_cautions(by_job[job])
            lines += [f"- `{job}`: {caution}" for caution in own if caution.message not in known]
        listing = "\n".join(lines)
        parts.append(f"On {titles[data]}:\n\n{listing}" if lines else f"On {titles[data]}: none.")
    return parts


def _comparison(
    published: pd.DataFrame, results: Results, titles: dict[str, str], complete: str
) -> pd.DataFrame:
    table = published[["source", "quantity", "published"]].rename(columns=str.capitalize)
    table = table.replace("", "–")
    for data, by_job in results.items():
        table[f"{OURS}{titles[data]}"] = [
            _ours(by_job[row.job], row.metric, required=data == complete) if row.metric else "–"
            for row in published.itertuples()
        ]
    return table


def _ours(metrics: dict[str, Any], key: str, required: bool) -> str:
    value = metrics[key] if required else metrics.get(key)
    if value is None:
        return "–"
    low, high = metrics["intervals"].get(key, (None, None))
    return (
        format_cell(value)
        if low is None
        else f"{format_cell(value)} [{format_cell(low)}, {format_cell(high)}]"
    )


def _copy_figures(paper: Paper, folder: Path, titles: dict[str, str]) -> list[str]:
    """Real waveforms stay out of the repository, so of a real set only `real_figures` go in."""
    target = _emptied(folder / "figures")
    links = []
    for study in paper.studies:
        figures = [
            (figure, data)
            for data in titles
            for figure in result_dir(data, study).glob("*.png")
            if data == paper.site or figure.stem in paper.real_figures
        ]
        for figure, data in sorted(figures, key=lambda pair: _by_number(pair[0].stem)):
            ending = "" if data == paper.site else f"-{data}"
            name = f"{study.partition('_')[2]}-{figure.stem}{ending}.png"
            shutil.copyfile(figure, target / name)
            links.append(f"![{figure.stem.replace('_', ' ')}, {titles[data]}](figures/{name})")
    return links


def _by_number(name: str) -> list[str]:
    """Sort table_3 before table_10."""
    return [word.zfill(3) if word.isdigit() else word for word in name.split("_")]


def _copy_tables(paper: Paper, folder: Path, titles: dict[str, str]) -> list[str]:
    target = _emptied(folder / "tables")
    lines = []
    for study in paper.studies:
        for data, title in titles.items():
            links = []
            for table in sorted(
                result_dir(data, study).glob("*.csv"), key=lambda f: _by_number(f.stem)
            ):
                if len(table.read_bytes().splitlines()) <= _MOST_TABLE_ROWS:
                    name = f"{study.partition('_')[2]}-{table.stem}-{data}.csv"
                    shutil.copyfile(table, target / name)
                    links.append(f"[{table.stem}](tables/{name})")
            lines += [f"- `{study}` on {title}: {', '.join(links)}"] if links else []
    return lines


def _emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder
