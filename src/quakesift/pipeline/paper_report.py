"""The `dvc repro` stage that writes a paper's page of results, `experiments/<paper>/results.md`.

The page gives our verdicts on the paper's claims, and sets its published numbers beside ours. Our
numbers come from the metrics.json of each *job* (an experiment or a study) on each data set. Three
files in `experiments/<paper>/` supply the rest:

- published.csv has one row per published number. Its columns `job` and `metric` name ours.
- notes.txt has remarks on that comparison, as a Markdown list.
- disagreements.csv lists where the paper contradicts itself.

The studies' figures and small tables are copied next to the page.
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
    EXPERIMENTS_DIR,
    NON_BENCHMARK_SETS,
    PAPERS,
    WITHHELD_REASON,
    Paper,
    Params,
    is_left_out,
    pages_dir,
    read_json,
    relative_link,
    result_dir,
    stamp_file,
)
from quakesift.reporting.text import format_cell, markdown_table
from quakesift.training.run_folders import read_cautions, read_runs

_OUR_COLUMN_PREFIX = "Ours: "
_NO_VALUE = "–"
_MAX_COPIED_TABLE_LINES = 400

_Stamps = dict[str, dict[str, Any]]  # The description of each data set, from its stamp file.
_Results = dict[str, dict[str, dict[str, Any]]]  # Each metrics.json, by data set and then by job.
_Titles = dict[str, str]  # The name of each data set on the page.

_HOW_TO_READ = """\
The paper's data is private, so none of our figures is on it. They come from stand-ins: a verdict
is about the set beside it, and a gap between our figure and theirs says as much about the data as
about the method. [The paper's page]({readme}) gives the method, our readings and
departures, and what we leave out. Brackets hold 95% intervals, and timings are of the machine
that ran the stage. `dvc repro {name}` wrote this page at the {scale} scale."""


def write_paper_report(name: str, params: Params) -> None:
    """Write a paper's results.md, its folders tables/ and figures/, and its headline scores.

    Args:
        name: A key of `PAPERS`. All of that paper's jobs must have run.
        params: The contents of params.yaml.
    """
    paper = PAPERS[name]
    source_dir = EXPERIMENTS_DIR / name
    page_dir = pages_dir(params) / name
    stamps = _read_stamps(paper)
    results = _read_results(paper, stamps)
    published = _read_text_table(source_dir / "published.csv")
    disagreements = _read_text_table(source_dir / "disagreements.csv")
    notes = (source_dir / "notes.txt").read_text("utf-8").splitlines()

    titles = _make_titles(paper, stamps)
    claims = _tabulate_claims(results)
    # The simulated site imitates the paper's data, so it must have every metric. One that is
    # missing there is a mistake in published.csv, unless the run was cut short.
    complete_set = None if params["scale"] == "quick" else paper.site
    comparison = _tabulate_comparison(published, results, titles, complete_set)
    readme = relative_link(source_dir / "README.md", page_dir)

    sections = [
        f"# {paper.title}: published against measured",
        format_summary(claims, comparison, paper),
        _HOW_TO_READ.format(readme=readme, name=name, scale=params["scale"]),
        "## Claims",
        _format_claims(claims, titles),
        "## Data",
        markdown_table(_tabulate_data_sets(stamps, titles)),
        _format_split_note(readme, page_dir, has_real_sets=len(stamps) > 1),
        "## Cautions from the runs",
        *_format_cautions(paper, results, titles),
        "## Published figures beside ours",
        "\n".join([*notes, "- A dash marks a figure with no counterpart."]),
        markdown_table(comparison),
        "## Where the paper disagrees with itself",
        markdown_table(disagreements.rename(columns=_format_heading)),
        "## Figures",
        *_copy_figures(paper, page_dir, titles),
        "## Tables",
        "\n".join(_copy_tables(paper, page_dir, titles)),
    ]
    write_text(page_dir / "results.md", "\n\n".join(sections) + "\n")
    for data in stamps:
        write_headlines(data, paper.experiments, params)


def format_summary(claims: pd.DataFrame, comparison: pd.DataFrame, paper: Paper) -> str:
    """Write the list that opens the page: what we measured, what reproduced, and what is open.

    Args:
        claims: One row per claim and data set, with the columns Claim, Data and Verdict.
        comparison: One row per published number, with the columns Quantity, Published, and
            "Ours: <title>" for each data set.
        paper: The paper.
    """
    if (claims["Verdict"] == "withheld").any():
        return f"**{WITHHELD_REASON}** The figures below show only that every stage runs."
    headlines = comparison.set_index("Quantity").loc[list(paper.headlines)]
    reproduced = _list_claims(claims, "holds")
    not_reproduced = _list_claims(claims, "does not hold")
    findings = {
        "Measured": " ".join(_format_headline(row) for _, row in headlines.iterrows()),
        "Reproduced on real records": reproduced or "No claim was shown to hold.",
        "Not reproduced on real records": not_reproduced or "No claim failed.",
        "On simulated records": _list_claims(
            claims, "seen on our simulator", "not seen on our simulator"
        ),
        "Open": _list_claims(claims, "cannot tell", "not tested", "not tested at this budget"),
        "Needs the authors' data": f"We cannot tell {paper.needs_their_data}.",
    }
    return "\n".join(f"- **{heading}.** {text}" for heading, text in findings.items() if text)


def _format_headline(row: pd.Series) -> str:
    """Turn a row of the comparison, named by its quantity, into a sentence."""
    our_values = _join_with_and(
        f"{value} on {str(column).removeprefix(_OUR_COLUMN_PREFIX)}"
        for column, value in row.filter(like=_OUR_COLUMN_PREFIX).items()
    )
    return f"{row.name} is {row['Published']} in the paper, and here {our_values}."


def _list_claims(claims: pd.DataFrame, *verdicts: str) -> str:
    """Write one sentence per claim that got any of `verdicts`, and name the data sets."""
    sentences = []
    for statement, rows in claims[claims["Verdict"].isin(verdicts)].groupby("Claim"):
        phrases = []
        for verdict in verdicts:
            data_sets = rows["Data"][rows["Verdict"] == verdict]
            if not len(data_sets):
                continue
            if "simulator" in verdict:  # Such a verdict already names its data.
                phrases.append(verdict)
            else:
                names = _join_with_and(f"`{data}`" for data in data_sets)
                phrases.append(f"{verdict} on {names}")
        sentences.append(f'"{statement}": {"; ".join(phrases)}.')
    return " ".join(sentences)


def _join_with_and(words: Iterable[str]) -> str:
    """Join one or more words, as in "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def _read_stamps(paper: Paper) -> _Stamps:
    """Read the stamps of the paper's data sets, leaving out those that are switched off."""
    stamps = {data: read_json(stamp_file(data)) for data in (paper.site, *paper.real_sets)}
    return {data: stamp for data, stamp in stamps.items() if not is_left_out(stamp)}


def _read_results(paper: Paper, data_sets: Iterable[str]) -> _Results:
    jobs = (*paper.experiments, *paper.studies)
    results = {}
    for data in data_sets:
        results[data] = {job: read_json(result_dir(data, job) / "metrics.json") for job in jobs}
    return results


def _read_text_table(path: Path) -> pd.DataFrame:
    """Read a CSV file as text, so that its numbers keep the digits that the paper prints."""
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def _make_titles(paper: Paper, stamps: _Stamps) -> _Titles:
    titles = {}
    for data, stamp in stamps.items():
        if data == paper.site:
            titles[data] = stamp["data"]  # This title already states that the data is simulated.
        elif data in NON_BENCHMARK_SETS:
            titles[data] = f"{data} (real, no benchmark)"
        else:
            titles[data] = f"{data} (real)"
    return titles


def _tabulate_claims(results: _Results) -> pd.DataFrame:
    """List the studies' verdicts, with one row per claim and data set."""
    rows = []
    for data, metrics_by_job in results.items():
        for metrics in metrics_by_job.values():
            for claim in metrics.get("claims", ()):
                rows.append((claim["statement"], data, claim["verdict"], claim["evidence"]))
    table = pd.DataFrame(rows, columns=["Claim", "Data", "Verdict", "Evidence"], dtype=str)
    return table.sort_values("Claim", kind="stable")


def _format_claims(claims: pd.DataFrame, titles: _Titles) -> str:
    bold_verdicts = "**" + claims["Verdict"] + "**"
    return markdown_table(claims.assign(Data=claims["Data"].map(titles), Verdict=bold_verdicts))


def _tabulate_data_sets(stamps: _Stamps, titles: _Titles) -> pd.DataFrame:
    rows = []
    for data, stamp in stamps.items():
        _, n_components, n_samples = stamp["shape"]
        rate_hz = stamp["sampling_rate"]
        class_sizes = (f"{count:,} {label}" for label, count in stamp["records"].items())
        rows.append(
            {
                "Data": titles[data],
                "Records": ", ".join(class_sizes),
                "Window": f"{n_components} x {n_samples:,} samples at {rate_hz:g} Hz",
                "Credit": stamp["credit"],
            }
        )
    return pd.DataFrame(rows)


def _format_split_note(readme: str, page_dir: Path, has_real_sets: bool) -> str:
    """State how the real data sets were split, or why there are none."""
    if not has_real_sets:
        return "The real sets are left out: `real_data` is false in params.yaml."
    leaderboard = relative_link(EXPERIMENTS_DIR / "leaderboard" / "README.md", page_dir)
    return (
        f"On real data, experiments use the [leaderboard]({leaderboard})'s split. A study that "
        f"fits its own models makes its own splits, as [the paper's page]({readme}) describes."
    )


def _format_cautions(paper: Paper, results: _Results, titles: _Titles) -> list[str]:
    """Write one list of cautions per data set. A study's list omits those of the experiments."""
    sections = []
    for data, metrics_by_job in results.items():
        runs = read_runs([result_dir(data, experiment) for experiment in paper.experiments])
        run_cautions = distinct_cautions((f"`{run.method}`", run.cautions) for run in runs)
        lines = [f"- {caution}" for caution in run_cautions]

        listed_messages = {caution.message for caution in run_cautions}
        for study in paper.studies:
            for caution in read_cautions(metrics_by_job[study]):
                if caution.message not in listed_messages:
                    lines.append(f"- `{study}`: {caution}")

        heading = f"On {titles[data]}:"
        sections.append(f"{heading}\n\n" + "\n".join(lines) if lines else f"{heading} none.")
    return sections


def _tabulate_comparison(
    published: pd.DataFrame, results: _Results, titles: _Titles, complete_set: str | None
) -> pd.DataFrame:
    """Set each published number beside ours, with one column per data set.

    A missing metric is shown as a dash, except on `complete_set`, where it raises a `KeyError`.
    """
    table = published[["source", "quantity", "published"]].rename(columns=str.capitalize)
    table = table.replace("", _NO_VALUE)
    for data, metrics_by_job in results.items():
        is_required = data == complete_set
        table[f"{_OUR_COLUMN_PREFIX}{titles[data]}"] = [
            _format_metric(metrics_by_job[row.job], row.metric, is_required)
            if row.metric
            else _NO_VALUE
            for row in published.itertuples()
        ]
    return table


def _format_metric(metrics: dict[str, Any], key: str, is_required: bool) -> str:
    """Format one value of a metrics.json, with its interval if it has one."""
    value = metrics[key] if is_required else metrics.get(key)
    if value is None:
        return _NO_VALUE
    low, high = metrics["intervals"].get(key, (None, None))
    if low is None:
        return format_cell(value)
    return f"{format_cell(value)} [{format_cell(low)}, {format_cell(high)}]"


def _format_heading(column: str) -> str:
    return column.replace("_", " ").capitalize()


def _copy_figures(paper: Paper, page_dir: Path, titles: _Titles) -> list[str]:
    """Copy the studies' figures into figures/, and return one Markdown image per figure.

    Real waveforms must stay out of the repository, so only `paper.real_figures` are copied from a
    real data set.
    """
    target_dir = _make_empty_dir(page_dir / "figures")
    images = []
    for study in paper.studies:
        figures = [
            (path, data)
            for data in titles
            for path in result_dir(data, study).glob("*.png")
            if data == paper.site or path.stem in paper.real_figures
        ]
        figures.sort(key=lambda path_and_data: _natural_sort_key(path_and_data[0]))
        for path, data in figures:
            suffix = "" if data == paper.site else f"-{data}"
            name = f"{_strip_paper_name(study)}-{path.stem}{suffix}.png"
            shutil.copyfile(path, target_dir / name)
            images.append(f"![{path.stem.replace('_', ' ')}, {titles[data]}](figures/{name})")
    return images


def _copy_tables(paper: Paper, page_dir: Path, titles: _Titles) -> list[str]:
    """Copy the studies' small tables into tables/, and return a Markdown list of links."""
    target_dir = _make_empty_dir(page_dir / "tables")
    lines = []
    for study in paper.studies:
        for data, title in titles.items():
            links = []
            for path in sorted(result_dir(data, study).glob("*.csv"), key=_natural_sort_key):
                if len(path.read_bytes().splitlines()) <= _MAX_COPIED_TABLE_LINES:
                    name = f"{_strip_paper_name(study)}-{path.stem}-{data}.csv"
                    shutil.copyfile(path, target_dir / name)
                    links.append(f"[{path.stem}](tables/{name})")
            if links:
                lines.append(f"- `{study}` on {title}: {', '.join(links)}")
    return lines


def _natural_sort_key(path: Path) -> list[str]:
    """Make a key that sorts table_3.csv before table_10.csv."""
    return [word.zfill(3) if word.isdigit() else word for word in path.stem.split("_")]


def _strip_paper_name(study: str) -> str:
    """Shorten "fan2022_orders" to "orders"."""
    return study.partition("_")[2]


def _make_empty_dir(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder
