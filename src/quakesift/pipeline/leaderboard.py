"""The `dvc repro` stage that ranks every method on every real data set, like `quakesift compare`.

It reads the finished runs of our experiments, and adds two kinds of rows for comparison:

- *Peers* are general time series classifiers from the library aeon. `python -m benchmarks.peers`
  stores their predictions, and this stage only reads them.
- `metadata_only` is a baseline that never sees a waveform. It shows how much of a data set's labels
  can be predicted from such facts as the sensor's name.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from quakesift.core.files import write_csv, write_text
from quakesift.datasets.build import build_dataset
from quakesift.evaluation.leaderboard import Leaderboard, RunEntry, build_leaderboard
from quakesift.evaluation.splits import Split, make_splits
from quakesift.pipeline.headlines import write_headlines
from quakesift.pipeline.plan import (
    EXPERIMENTS_DIR,
    NON_BENCHMARK_SETS,
    PAPERS,
    REAL_SETS,
    Params,
    is_left_out,
    pages_dir,
    read_json,
    relative_link,
    result_dir,
    stamp_file,
)
from quakesift.pipeline.settings import data_overrides, is_study, split_overrides
from quakesift.reporting.figures import save_figure
from quakesift.reporting.leaderboard import details_table, leaderboard_figure
from quakesift.reporting.text import markdown_table
from quakesift.training.config import compose, to_plain_dict
from quakesift.training.run_folders import read_runs

_LEADERBOARD_DIR = EXPERIMENTS_DIR / "leaderboard"
_PEERS = ("minirocket", "quant", "multirocket_hydra")

_HOW_TO_READ = """\
`auto` is the model of `quakesift fit`. It was developed on the training parts of these sets, and
the others were not, so its place here is **no evidence for a new site**. `pnw` is no benchmark and
stays out of the mean. The order of neighbouring rows, the first included, is mostly within the luck
of the test and of training. [The method]({readme}) says how to read the rest.
`dvc repro leaderboard` wrote this page at the {scale} scale."""


def write_leaderboard(params: Params) -> None:
    """Write results.md, leaderboard.csv and leaderboard.png, and each method's headline scores."""
    entries = []
    missing_peers_by_set = {}
    for data in REAL_SETS:
        if is_left_out(read_json(stamp_file(data))):
            continue
        experiments = _list_finished_experiments(data, params)
        write_headlines(data, experiments, params)
        set_entries, missing_peers_by_set[data] = _collect_entries(data, experiments, params)
        entries += set_entries
    board = build_leaderboard(entries)

    folder = pages_dir(params) / "leaderboard"
    page = _format_page(board, missing_peers_by_set, folder, params["scale"])
    write_text(folder / "results.md", page)
    write_csv(folder / "leaderboard.csv", board.table)
    save_figure(leaderboard_figure(board, NON_BENCHMARK_SETS), folder / "leaderboard.png")


def predict_from_metadata(table: pd.DataFrame, split: Split) -> np.ndarray:
    """Classify records by their network code, sensor, sampling rate, length and padding alone.

    The model is a logistic regression on one-hot features, in which all classes weigh the same.

    Args:
        table: A `WindowSet`'s table, with one row per record.
        split: The rows to train on and the rows to classify.

    Returns:
        The predicted label of each row of `split.test`.
    """
    metadata = pd.DataFrame(
        {
            "network": table["sensor"].str.partition(".")[0],
            "sensor": table["sensor"],
            "rate": table["source_rate_hz"].round(),
            "length": table["source_duration_s"].round(1),
            "padding": table["padding"].round(1),
        }
    )
    features = pd.get_dummies(metadata.astype(str)).to_numpy(float)
    labels = table["label"].to_numpy(str)
    model = LogisticRegression(class_weight="balanced", max_iter=1000)
    model.fit(features[split.train], labels[split.train])
    return model.predict(features[split.test])


def _list_finished_experiments(data: str, params: Params) -> list[str]:
    """List the experiments that have a `_real` stage in params.yaml, and results on `data`."""
    jobs = [stage.removesuffix("_real") for stage in params["stages"] if stage.endswith("_real")]
    return [job for job in jobs if not is_study(job) and result_dir(data, job).is_dir()]


def _collect_entries(
    data: str, experiments: list[str], params: Params
) -> tuple[list[RunEntry], list[str]]:
    """Gather one data set's entries: our runs, the peers and the metadata baseline.

    Returns:
        The entries, and the names of the peers that have no usable predictions.
    """
    runs = read_runs([result_dir(data, experiment) for experiment in experiments])
    template = _make_template(runs, len(experiments))
    entries = list(runs)
    missing_peers = []
    for peer in _PEERS:
        entry = _read_peer(peer, template)
        if entry is None:
            missing_peers.append(peer)
        else:
            entries.append(entry)
    entries.append(_run_metadata_baseline(data, params, template))
    return entries, missing_peers


def _make_template(runs: list[RunEntry], n_experiments: int) -> RunEntry:
    """Make the entry from which the added rows copy their test records and cautions."""
    if n_experiments < 2:
        return replace(runs[0], cautions=())
    # A caution that the runs of all methods have is about the data, so it applies to any method.
    messages_per_run = [{caution.message for caution in run.cautions} for run in runs]
    shared_messages = set.intersection(*messages_per_run)
    cautions = [caution for caution in runs[0].cautions if caution.message in shared_messages]
    return replace(runs[0], cautions=cautions)


def _read_peer(peer: str, template: RunEntry) -> RunEntry | None:
    """Read a peer's stored predictions, if there are any for the same windows and test records."""
    path = _LEADERBOARD_DIR / "peers" / peer / f"{template.data}.csv"
    if not path.is_file():
        return None
    predictions = pd.read_csv(path)
    info = read_json(path.with_suffix(".json"))
    if info["data_hash"] != template.data_hash:
        return None
    if not predictions["record"].equals(template.predictions["record"]):
        return None
    return _make_entry(template, peer, predictions["predicted"], info["seconds_per_record"])


def _run_metadata_baseline(data: str, params: Params, template: RunEntry) -> RunEntry:
    """Train and test the `metadata_only` baseline on the leaderboard's split."""
    config = compose([*data_overrides(data, params), *split_overrides(params)])
    table = build_dataset(to_plain_dict(config.data)).table
    [split] = make_splits(table, to_plain_dict(config.protocol), config.seed)
    predicted_by_record = pd.Series(predict_from_metadata(table, split), index=split.test)
    predicted = template.predictions["record"].map(predicted_by_record)
    return _make_entry(template, "metadata_only", predicted, seconds_per_record=math.nan)


def _make_entry(
    template: RunEntry, method: str, predicted: pd.Series, seconds_per_record: float
) -> RunEntry:
    """Copy `template`, with another method's predicted labels for the same test records."""
    return replace(
        template,
        method=method,
        predictions=template.predictions.assign(predicted=predicted),
        seconds_per_record=seconds_per_record,
        source=method,
    )


def _format_page(
    board: Leaderboard, missing_peers_by_set: dict[str, list[str]], folder: Path, scale: str
) -> str:
    """Write the Markdown of the page in `folder`: an overview, then one section per data set."""
    sections = ["# Leaderboard: every method on every real set"]
    if board.test_sizes:
        quick_notice = "**A quick run: these scores show only that every stage runs.**"
        readme = relative_link(_LEADERBOARD_DIR / "README.md", folder)
        sections += [
            quick_notice if scale == "quick" else _format_summary(board),
            _HOW_TO_READ.format(readme=readme, scale=scale),
            "![Balanced accuracy of each method on each set](leaderboard.png)",
            markdown_table(board.overview(NON_BENCHMARK_SETS)),
        ]
    else:
        sections.append("The real sets are left out: `real_data` is false in params.yaml.")

    for data, test_size in board.test_sizes.items():
        notes = [f"- {caution}" for caution in board.cautions[data]]
        notes += [
            f"- {peer} is left out: its kept predictions are of other windows or another split."
            for peer in missing_peers_by_set[data]
        ]
        sections += [
            f"## {data}",
            test_size,
            markdown_table(details_table(board, data)),
            "\n".join(notes),
        ]
    return "\n\n".join(section for section in sections if section) + "\n"


def _format_summary(board: Leaderboard) -> str:
    """State the best mean score of each family of methods."""
    mean_scores = board.overview(NON_BENCHMARK_SETS).set_index("method")["mean"].dropna()
    paper_methods = [experiment for paper in PAPERS.values() for experiment in paper.experiments]
    methods_by_family = {
        "ours": ["auto"],
        "the best of the papers' methods and baselines": paper_methods,
        "the best general peer": list(_PEERS),
    }
    phrases = []
    for family, methods in methods_by_family.items():
        scores = mean_scores[mean_scores.index.isin(methods)]
        if len(scores):
            phrases.append(f"{scores.max():.3f} for {family}, `{scores.idxmax()}`")
    benchmarks = ", ".join(
        f"`{data}`" for data in board.test_sizes if data not in NON_BENCHMARK_SETS
    )
    return (
        f"Over {benchmarks}, the mean balanced accuracy is {'; '.join(phrases)}. A star below "
        "marks the differences that a set can tell from chance."
    )
