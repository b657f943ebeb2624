"""The leaderboard stage: `quakesift compare` over every method on every real set.

The leaderboard's row that never sees a waveform, to show how much a set gives away.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from quakesift.core.files import write_csv, write_text
from quakesift.datasets.build import build_dataset
from quakesift.evaluation.leaderboard import Leaderboard, RunEntry, rank
from quakesift.evaluation.splits import Split, make_splits
from quakesift.pipeline.headlines import write_headlines
from quakesift.pipeline.plan import (
    EXPERIMENTS,
    NO_BENCHMARK,
    PAPERS,
    REAL_SETS,
    Params,
    data_stamp,
    link,
    pages_dir,
    read_json,
    result_dir,
)
from quakesift.pipeline.settings import data_overrides, is_study, split_overrides
from quakesift.reporting.figures import save_figure
from quakesift.reporting.leaderboard import details_table, leaderboard_figure
from quakesift.reporting.text import markdown_table
from quakesift.training.config import compose, to_plain_dict
from quakesift.training.run_folders import read_runs


def predict_from_metadata(table: pd.DataFrame, split: Split) -> np.ndarray:
    """Label the test records of a `WindowSet`'s table by network, sensor, rate, length and padding.

    The model is a logistic regression in which the classes weigh the same.
    """
    traits = pd.DataFrame(
        {
            "network": table["sensor"].str.partition(".")[0],
            "sensor": table["sensor"],
            "rate": table["source_rate_hz"].round(),
            "length": table["source_duration_s"].round(1),
            "padding": table["padding"].round(1),
        }
    )
    features = pd.get_dummies(traits.astype(str)).to_numpy(float)
    model = LogisticRegression(class_weight="balanced", max_iter=1000)
    labels = table["label"].to_numpy(str)
    return model.fit(features[split.train], labels[split.train]).predict(features[split.test])


_HOME = EXPERIMENTS / "leaderboard"
_PEERS = ("minirocket", "quant", "multirocket_hydra")

_HOW_TO_READ = """\
`auto` is the model of `quakesift fit`. It was developed on the training parts of these sets, and
the others were not, so its place here is **no evidence for a new site**. `pnw` is no benchmark and
stays out of the mean. The order of neighbouring rows, the first included, is mostly within the luck
of the test and of training. [The method]({home}) says how to read the rest.
`dvc repro leaderboard` wrote this page at the {scale} scale."""


def write_leaderboard(params: Params) -> None:
    """Write results.md, leaderboard.csv and leaderboard.png, and each method's headline scores."""
    folder = pages_dir(params) / "leaderboard"
    jobs = [stage.removesuffix("_real") for stage in params["stages"] if stage.endswith("_real")]
    entries, absent = [], {}
    for data in REAL_SETS:
        if "left_out" in read_json(data_stamp(data)):
            continue
        methods = [job for job in jobs if not is_study(job) and result_dir(data, job).is_dir()]
        write_headlines(data, methods, params)
        ours = read_runs([result_dir(data, job) for job in methods])
        # What every run is cautioned of is about the data, and so holds for the peers too.
        in_all = set.intersection(*({each.message for each in run.cautions} for run in ours))
        shared = [each for each in ours[0].cautions if each.message in in_all]
        pattern = replace(ours[0], cautions=shared if len(methods) > 1 else ())
        peers = {peer: _peer_beside(pattern, peer) for peer in _PEERS}
        entries += [*ours, *filter(None, peers.values()), _metadata_beside(pattern, data, params)]
        absent[data] = [
            f"{peer} is left out: its kept predictions are of other windows or another split."
            for peer, entry in peers.items()
            if entry is None
        ]
    board = rank(entries)

    sections = ["# Leaderboard: every method on every real set"]
    if entries:
        sections += [
            "**A quick run: these scores show only that every stage runs.**"
            if params["scale"] == "quick"
            else _summary(board),
            _HOW_TO_READ.format(home=link(_HOME / "README.md", folder), scale=params["scale"]),
            "![Balanced accuracy of each method on each set](leaderboard.png)",
            markdown_table(board.overview(NO_BENCHMARK)),
        ]
    else:
        sections.append("The real sets are left out: `real_data` is false in params.yaml.")
    for data, tested in board.tested.items():
        cautions = "\n".join(f"- {text}" for text in (*board.cautions[data], *absent[data]))
        sections += [f"## {data}", tested, markdown_table(details_table(board, data)), cautions]
    write_text(folder / "results.md", "\n\n".join(filter(None, sections)) + "\n")
    write_csv(folder / "leaderboard.csv", board.table)
    save_figure(leaderboard_figure(board, NO_BENCHMARK), folder / "leaderboard.png")


def _summary(board: Leaderboard) -> str:
    means = board.overview(NO_BENCHMARK).set_index("method")["mean"].dropna()
    kinds = {
        "ours": ["auto"],
        "the best of the papers' methods and baselines": [
            e for p in PAPERS.values() for e in p.experiments
        ],
        "the best general peer": list(_PEERS),
    }
    parts = [
        f"{own.max():.3f} for {kind}, `{own.idxmax()}`"
        for kind, methods in kinds.items()
        if len(own := means[means.index.isin(methods)])
    ]
    counted = ", ".join(f"`{data}`" for data in board.tested if data not in NO_BENCHMARK)
    return (
        f"Over {counted}, the mean balanced accuracy is {'; '.join(parts)}. A star below marks "
        "the differences that a set can tell from chance."
    )


def _peer_beside(ours: RunEntry, peer: str) -> RunEntry | None:
    """aeon's predictions come from `python -m benchmarks.peers`, and count on the same split."""
    path = _HOME / "peers" / peer / f"{ours.data}.csv"
    if not path.is_file():
        return None
    kept, facts = pd.read_csv(path), read_json(path.with_suffix(".json"))
    if facts["data_hash"] != ours.data_hash or not kept["record"].equals(
        ours.predictions["record"]
    ):
        return None
    return _beside(ours, peer, kept["predicted"], facts["seconds_per_record"])


def _metadata_beside(ours: RunEntry, data: str, params: Params) -> RunEntry:
    config = compose([*data_overrides(data, params), *split_overrides(params)])
    table = build_dataset(to_plain_dict(config.data)).table
    [split] = make_splits(table, to_plain_dict(config.protocol), config.seed)
    predicted = pd.Series(predict_from_metadata(table, split), split.test)
    return _beside(ours, "metadata_only", ours.predictions["record"].map(predicted), math.nan)


def _beside(ours: RunEntry, method: str, predicted: pd.Series, seconds: float) -> RunEntry:
    predictions = ours.predictions.assign(predicted=predicted)
    return replace(
        ours, method=method, predictions=predictions, seconds_per_record=seconds, source=method
    )
