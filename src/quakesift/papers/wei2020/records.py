"""Wei's section 4.3: are 100 training records enough?"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig

from quakesift.datasets.build import build_dataset
from quakesift.evaluation.claims import Claim, at_chance, verdict_above
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score
from quakesift.evaluation.paired import paired_difference
from quakesift.evaluation.splits import Split, make_splits
from quakesift.papers.study import StudyResult, number, numbers
from quakesift.reporting.figures import colour, new_figure
from quakesift.training.build import build_chain
from quakesift.training.cautions import model_cautions
from quakesift.training.config import to_plain_dict
from quakesift.training.folds import FoldTrainer, run_folds

CLAIMED = 100
_MANY = 300  # To do as well as a few more records shows nothing.


def run(config: DictConfig) -> StudyResult:
    """Repeat each test on each of `study.records` training records, and on all of them."""
    sizes = numbers(config, "study.records", whole=True)
    margin = number(config, "study.margin", below=1)
    dataset = build_dataset(to_plain_dict(config.data))
    fitter = FoldTrainer(build_chain(config, dataset), dataset)
    splits = make_splits(dataset.table, to_plain_dict(config.protocol), config.seed)
    random = np.random.default_rng(config.seed)
    orders = [_in_turns(split.train, dataset.labels, fitter.groups, random) for split in splits]
    whole = max(map(len, orders))

    predictions, cautions = {}, dict[str, None]()
    for size in [
        *(size for size in sizes if dataset.table["label"].nunique() <= size < whole),
        whole,
    ]:
        fewer = [
            Split(np.sort(order[:size]), split.test)
            for order, split in zip(orders, splits, strict=True)
        ]
        folds = run_folds(fitter, fewer)
        table = folds.predictions
        cautions |= dict.fromkeys(folds.first_chain.model_.cautions_)
        # Each test draws its own few records, so the spread over the tests counts as over seeds.
        predictions[size] = table[["record", "group", "label", "predicted"]].assign(
            seed=table["fold"]
        )

    scores = {size: score(table)["balanced_accuracy"] for size, table in predictions.items()}
    table = pd.DataFrame(scores.values(), list(scores), ["balanced_accuracy", "low", "high"])
    table = table.rename_axis("records").reset_index()
    metrics: dict[str, Estimate | float] = {
        f"balanced_accuracy_{'all' if size == whole else size}": value
        for size, value in scores.items()
    }
    claims = []
    if CLAIMED in predictions and whole > CLAIMED:
        change = paired_difference(predictions[CLAIMED], predictions[whole]).estimate
        claim = Claim(
            f"{CLAIMED} training records are enough",
            verdict_above(change, -margin),
            f"Balanced accuracy from {CLAIMED} records minus that from up to {whole:,} is "
            f"{change}. The paper sets no bound; ours is less than {margin:g} below.",
        )
        too_few = [f"There are only {whole} training records."] * (whole < _MANY)
        rival = {"The model of all records": predictions[whole]}
        claims.append(claim.unless(too_few or at_chance(rival)))
    figures = {"records": _figure(table)}
    return StudyResult(
        dataset.title,
        dataset.simulated,
        {"records": table},
        figures,
        metrics,
        claims,
        model_cautions(cautions),
    )


def _in_turns(
    rows: np.ndarray, labels: np.ndarray, groups: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Order `rows` at random: classes take turns, and each event gives one record before two."""
    table = pd.DataFrame({"row": rows, "label": labels[rows], "group": groups[rows]})
    table = table.sample(frac=1, random_state=random)
    table = table.iloc[table.groupby(["label", "group"]).cumcount().argsort(kind="stable")]
    return table["row"].to_numpy()[table.groupby("label").cumcount().argsort(kind="stable")]


def _figure(table: pd.DataFrame) -> Figure:
    figure, [[axes]] = new_figure(title="Balanced accuracy against training records:")
    axes.vlines(table["records"], table["low"], table["high"], color=colour(0))
    axes.semilogx(table["records"], table["balanced_accuracy"], "o-", color=colour(0))
    axes.set_xticks(table["records"], [f"{size:,}" for size in table["records"]])
    axes.minorticks_off()
    axes.set(xlabel="Training records", ylabel="Balanced accuracy, 95% interval")
    return figure
