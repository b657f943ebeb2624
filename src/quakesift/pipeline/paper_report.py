"""The report stage: a paper's published figures beside ours, and verdicts on its claims."""

import json
import shutil
from pathlib import Path
from typing import Any

import pandas as pd

from quakesift.files import write_text
from quakesift.pipeline.plan import EXPERIMENTS, PAPERS, Paper, data_stamp, result_dir
from quakesift.reporting.text import cell, markdown_table

_MOST_TABLE_ROWS = 120
# Results by data set, then job: the content of each metrics.json.
Results = dict[str, dict[str, dict[str, Any]]]

_INTRODUCTION = """\
# {title}: published against measured

The paper's data is private, so none of our figures is on it. Ours come from stand-ins, and a gap
between the columns says as much about the data as about the method. [The paper's page](README.md)
gives the method, our readings and our departures. `dvc repro {name}` writes this page.

Brackets hold 95% intervals. Timings are of the machine that ran the stage. Networks train on the
budgets in [params.yaml](../../params.yaml), by default far below their papers'."""


def write_paper_report(name: str) -> None:
    """Write experiments/<name>/results.md, with its tables/ and figures/."""
    paper, folder = PAPERS[name], EXPERIMENTS / name
    stamps = {data: _read(data_stamp(data)) for data in (paper.site, *paper.real_sets)}
    stamps = {data: stamp for data, stamp in stamps.items() if "left_out" not in stamp}
    jobs = (*paper.experiments, *paper.studies)
    results = {
        data: {job: _read(result_dir(data, job) / "metrics.json") for job in jobs}
        for data in stamps
    }
    published = pd.read_csv(folder / "published.csv", dtype=str, keep_default_na=False)
    disagreements = pd.read_csv(folder / "disagreements.csv", dtype=str, keep_default_na=False)
    titles = {
        data: stamp["data"] if data == paper.site else f"{data} (real)"
        for data, stamp in stamps.items()
    }
    sections = [
        _INTRODUCTION.format(title=paper.title, name=name),
        "## Data",
        markdown_table(_data_table(stamps, titles)),
        "On real data, experiments use the [leaderboard](../leaderboard/README.md)'s split."
        if len(stamps) > 1
        else "The real sets are left out: `real_data` is false in params.yaml.",
        "## Claims",
        markdown_table(_claims(results, titles)),
        "## Published figures beside ours",
        "A dash marks a figure that has no counterpart on that data.",
        markdown_table(_comparison(published, results, titles, paper.site)),
        "## Where the paper disagrees with itself",
        markdown_table(
            disagreements.rename(columns=lambda text: text.replace("_", " ").capitalize())
        ),
        "## Figures, on simulated data",
        *_copy_figures(paper, folder),
        "## Tables",
        "\n".join(_copy_tables(paper, folder, titles)),
    ]
    write_text(folder / "results.md", "\n\n".join(sections) + "\n")


def _read(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_text("utf-8")))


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


def _claims(results: Results, titles: dict[str, str]) -> pd.DataFrame:
    rows = [
        (claim["statement"], titles[data], f"**{claim['verdict']}**", claim["evidence"])
        for data, by_job in results.items()
        for metrics in by_job.values()
        for claim in metrics.get("claims", ())
    ]
    table = pd.DataFrame(rows, columns=["Claim", "Data", "Verdict", "Evidence"])
    return table.sort_values("Claim", kind="stable")


def _comparison(
    published: pd.DataFrame, results: Results, titles: dict[str, str], site: str
) -> pd.DataFrame:
    table = published[["source", "quantity", "published"]].rename(columns=str.capitalize)
    for data, by_job in results.items():
        table[f"Ours: {titles[data]}"] = [
            _ours(by_job[row.job], row.metric, required=data == site) if row.metric else "–"
            for row in published.itertuples()
        ]
    return table


def _ours(metrics: dict[str, Any], key: str, required: bool) -> str:
    # The simulated site has the paper's shape, so a key missing there is a slip in published.csv.
    value = metrics[key] if required else metrics.get(key)
    if value is None:
        return "–"
    low, high = metrics["intervals"].get(key, (None, None))
    return cell(value) if low is None else f"{cell(value)} [{cell(low)}, {cell(high)}]"


def _copy_figures(paper: Paper, folder: Path) -> list[str]:
    """Figures of real data stay out of the repository, as some of them show its waveforms."""
    target = _emptied(folder / "figures")
    links = []
    for study in paper.studies:
        for figure in sorted(result_dir(paper.site, study).glob("*.png")):
            name = f"{study.partition('_')[2]}-{figure.name}"
            shutil.copyfile(figure, target / name)
            links.append(f"![{figure.stem.replace('_', ' ')}](figures/{name})")
    return links


def _copy_tables(paper: Paper, folder: Path, titles: dict[str, str]) -> list[str]:
    target = _emptied(folder / "tables")
    lines = []
    for study in paper.studies:
        for data, title in titles.items():
            links = []
            for table in sorted(result_dir(data, study).glob("*.csv")):
                if len(table.read_bytes().splitlines()) <= _MOST_TABLE_ROWS:
                    name = f"{study.partition('_')[2]}-{table.stem}-{data}.csv"
                    shutil.copyfile(table, target / name)
                    links.append(f"[{table.stem}](tables/{name})")
            lines += [f"- `{study}` on {title}: {', '.join(links)}"] if links else []
    return lines


def _emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    return folder
