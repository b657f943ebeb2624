"""Fan's table 3: accuracy and cost against the scattering order, and whether 3 is the best."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig

from quakesift.core.diagnostics import Diagnostic
from quakesift.datasets.build import build_dataset
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.claims import Claim, all_at_chance, all_of, constant_runs, verdict_above
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score
from quakesift.evaluation.paired import paired_difference
from quakesift.evaluation.splits import Split
from quakesift.models.chain import Chain
from quakesift.papers.fan2022.repeats import repeated_splits, scattering_settings
from quakesift.papers.study import StudyResult, number, numbers
from quakesift.reporting.figures import colour, new_figure
from quakesift.training.build import build_chain
from quakesift.training.cautions import model_cautions
from quakesift.training.config import to_plain_dict
from quakesift.training.folds import FoldTrainer, run_folds

CLAIMED_ORDER = 3


def run(config: DictConfig) -> StudyResult:
    """Score each of `study.orders` on the same splits, with rising and with fixed factors."""
    scattering_settings(config)
    orders = numbers(config, "study.orders", whole=True)
    repeats = number(config, "study.repeats", whole=True)
    margin = number(config, "study.margin", below=1)
    fixed = number(config, "study.fixed_factor", whole=True)
    dataset = build_dataset(to_plain_dict(config.data))
    splits = repeated_splits(dataset.table, to_plain_dict(config.protocol), config.seed, repeats)
    # By the ending of their keys and files. The first changes the factors along with the order.
    sweeps = {
        "": ("factors n to 1", {order: list(range(order, 0, -1)) for order in orders}),
        "_fixed": (f"a factor of {fixed}", {order: [fixed] * order for order in orders}),
    }
    chains = {
        (ending, order): _ready_chain(config, dataset, factors)
        for ending, (_, by_order) in sweeps.items()
        for order, factors in by_order.items()
    }

    metrics: dict[str, Estimate | float] = {}
    predictions: dict[str, dict[int, pd.DataFrame]] = {}
    tables = {}
    for ending, (name, _) in sweeps.items():
        rows = []
        predictions[name] = {}
        for order in orders:
            tested, costs, cautions = _try_order(chains[ending, order], dataset, splits)
            predictions[name][order], accuracy = tested, score(tested)["accuracy"]
            scores = dict(zip(("accuracy", "accuracy_low", "accuracy_high"), accuracy, strict=True))
            rows.append({"order": order} | scores | costs)
            found: dict[str, Estimate | float] = {"accuracy": accuracy, **costs}
            metrics |= {f"{key}_order_{order}{ending}": value for key, value in found.items()}
        tables[f"orders{ending}"] = pd.DataFrame(rows)

    comparable = CLAIMED_ORDER in orders and len(orders) > 1
    claims = [judge_best_trade(predictions, margin)] if comparable else []
    figures = {"orders": _figure(dict(zip(predictions, tables.values(), strict=True)))}
    return StudyResult(dataset.title, dataset.simulated, tables, figures, metrics, claims, cautions)


def _ready_chain(config: DictConfig, dataset: WindowSet, factors: list[int]) -> Chain:
    chain = build_chain(config, dataset)
    # Building the filters now keeps them off the clock, and finds bad settings early.
    chain.transforms[0].set_params(quality_factors=factors).filters(dataset.spec.samples)
    return chain


def _try_order(
    chain: Chain, dataset: WindowSet, splits: Sequence[Split]
) -> tuple[pd.DataFrame, dict[str, float], list[Diagnostic]]:
    """Give predictions, costs and cautions. `seconds` scatters all, fits once and predicts once."""
    start = time.perf_counter()
    # Past the feature cache, which would hide the very cost being measured.
    frames = chain.transforms[0].transform(dataset.windows)
    scattering_s = time.perf_counter() - start
    folds = run_folds(FoldTrainer(Chain([], chain.model), replace(dataset, windows=frames)), splits)
    model_s = (time.perf_counter() - start - scattering_s) / len(splits)
    costs = {
        "coefficients": frames[0].size,
        "scattering_seconds": scattering_s,
        "seconds": scattering_s + model_s,
    }
    tested = folds.predictions.rename(columns={"fold": "seed"})
    columns = ["seed", "record", "group", "label", "predicted"]
    return tested[columns], costs, model_cautions(folds.first_chain.model_.cautions_)


def judge_best_trade(sweeps: Mapping[str, Mapping[int, pd.DataFrame]], margin: float) -> Claim:
    """Order 3 must gain more than `margin` on each lower order, and lose less to each higher.

    The paper leaves its factors open, so a verdict needs all of `sweeps` to agree. Each order has
    more coefficients than the one before, so no clock enters it.
    """
    verdicts, evidence, runs = set(), [], dict[str, pd.DataFrame]()
    for name, predictions in sweeps.items():
        leads = {
            order: paired_difference(predictions[CLAIMED_ORDER], theirs).estimate
            for order, theirs in predictions.items()
            if order != CLAIMED_ORDER
        }
        needed = {order: margin if order < CLAIMED_ORDER else -margin for order in leads}
        verdicts.add(all_of(*(verdict_above(leads[order], needed[order]) for order in leads)))
        listing = "; ".join(f"order {order}: {lead}" for order, lead in leads.items())
        evidence.append(f"With {name}, {listing}.")
        runs |= {f"Order {order} with {name}": table for order, table in predictions.items()}
    claim = Claim(
        "Order 3 is the best trade",
        verdicts.pop() if len(verdicts) == 1 else "cannot tell",
        f"Order 3's lead in balanced accuracy must be above {margin:g} over each lower order, and "
        f"above {-margin:g} over each higher. {' '.join(evidence)}",
    )
    return claim.unless(all_at_chance(runs) or constant_runs(runs))


def _figure(tables: Mapping[str, pd.DataFrame]) -> Figure:
    figure, [[left, middle, right]] = new_figure(1, 3, (10.0, 3.7), "Scattering orders:")
    for index, (name, table) in enumerate(tables.items()):
        orders, ink = table["order"], colour(index)
        beside = orders + 0.1 * index - 0.05
        left.vlines(beside, table["accuracy_low"], table["accuracy_high"], color=ink)
        left.plot(beside, table["accuracy"], "o-", color=ink, label=f"with {name}")
        middle.semilogy(orders, table["coefficients"], "o-", color=ink)
        right.semilogy(orders, table["seconds"], "o-", color=ink)
    labels = ("Test accuracy, 95% interval", "Coefficients a record", "Seconds an experiment")
    for axes, label in zip((left, middle, right), labels, strict=True):
        axes.set(xlabel="Order", ylabel=label, xticks=orders)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure
