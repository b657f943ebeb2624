"""Table 3 of Fan et al. 2022: is a scattering order of 3 the best trade of accuracy against cost?

Wavelet scattering filters a record with a bank of wavelets, and takes the envelope of each output.
Each further *order* does the same to the envelopes of the previous one, which adds detail and cost.
Each order's bank has a *quality factor*: its number of wavelets per octave.

The paper does not state the quality factors, so the study sweeps the orders twice. In the first
sweep, order n has the factors n, n - 1, ..., 1, so the first bank changes along with the order. In
the second, every bank has `study.fixed_factor`. All settings are scored on the same splits.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig

from quakesift.core.diagnostics import Diagnostic
from quakesift.datasets.build import build_dataset
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.claims import (
    Claim,
    combine_verdicts,
    describe_all_at_chance,
    describe_constant_methods,
    judge_above,
)
from quakesift.evaluation.metrics import score
from quakesift.evaluation.paired import paired_difference
from quakesift.evaluation.splits import Split
from quakesift.models.chain import Chain
from quakesift.papers.fan2022.repeats import make_repeated_splits, require_scattering
from quakesift.papers.study import Metrics, StudyResult, read_number, read_numbers
from quakesift.reporting.figures import colour, new_figure
from quakesift.training.build import build_chain
from quakesift.training.cautions import model_cautions
from quakesift.training.config import to_plain_dict
from quakesift.training.folds import FoldTrainer, run_folds

CLAIMED_ORDER = 3


class _OrderSweep(NamedTuple):
    """One way to choose the quality factors, applied to every order."""

    name: str  # For sentences and legends, after the word "with".
    suffix: str  # For the names of its metrics and its table.
    chain_by_order: dict[int, Chain]


class _OrderResult(NamedTuple):
    """The outcome of one order in one sweep."""

    predictions: pd.DataFrame
    costs: dict[str, float]
    cautions: list[Diagnostic]


def run(config: DictConfig) -> StudyResult:
    """Score and time each of `study.orders` in both sweeps."""
    require_scattering(config)
    orders = read_numbers(config, "study.orders", integer=True)
    n_repeats = read_number(config, "study.repeats", integer=True)
    margin = read_number(config, "study.margin", below=1)
    fixed_factor = read_number(config, "study.fixed_factor", integer=True)
    dataset = build_dataset(to_plain_dict(config.data))
    splits = make_repeated_splits(
        dataset.table, to_plain_dict(config.protocol), config.seed, n_repeats
    )
    sweeps = _prepare_sweeps(config, dataset, orders, fixed_factor)

    metrics: Metrics = {}
    predictions_by_sweep: dict[str, dict[int, pd.DataFrame]] = {}
    table_by_sweep = {}
    for sweep in sweeps:
        predictions_by_sweep[sweep.name] = {}
        rows = []
        for order, chain in sweep.chain_by_order.items():
            result = _evaluate_order(chain, dataset, splits)
            predictions_by_sweep[sweep.name][order] = result.predictions
            accuracy = score(result.predictions)["accuracy"]
            rows.append(
                {
                    "order": order,
                    "accuracy": accuracy.value,
                    "accuracy_low": accuracy.low,
                    "accuracy_high": accuracy.high,
                    **result.costs,
                }
            )
            metrics[f"accuracy_order_{order}{sweep.suffix}"] = accuracy
            for key, cost in result.costs.items():
                metrics[f"{key}_order_{order}{sweep.suffix}"] = cost
        table_by_sweep[sweep.name] = pd.DataFrame(rows)

    can_judge = CLAIMED_ORDER in orders and len(orders) > 1
    return StudyResult(
        dataset.title,
        dataset.simulated,
        tables={f"orders{sweep.suffix}": table_by_sweep[sweep.name] for sweep in sweeps},
        claims=[judge_best_trade(predictions_by_sweep, margin)] if can_judge else [],
        figures={"orders": _plot_orders(table_by_sweep)},
        metrics=metrics,
        diagnostics=result.cautions,  # Those of the last sweep's highest order.
    )


def judge_best_trade(sweeps: Mapping[str, Mapping[int, pd.DataFrame]], margin: float) -> Claim:
    """Judge the claim that order 3 is the best trade of accuracy against cost.

    In balanced accuracy, order 3 must beat each lower order by more than `margin`, and lose less
    than `margin` to each higher one. Each order has more coefficients than the one before, so the
    verdict needs no timings. It is "cannot tell" unless all sweeps agree.

    Args:
        sweeps: The predictions tables, by the sweep's name and then by order.
        margin: The gain in balanced accuracy that makes a higher order worth its cost.
    """
    sweep_verdicts = set()
    evidence = []
    named_predictions: dict[str, pd.DataFrame] = {}
    for name, predictions in sweeps.items():
        leads = {
            order: paired_difference(predictions[CLAIMED_ORDER], table).estimate
            for order, table in predictions.items()
            if order != CLAIMED_ORDER
        }
        order_verdicts = [
            judge_above(lead, margin if order < CLAIMED_ORDER else -margin)
            for order, lead in leads.items()
        ]
        sweep_verdicts.add(combine_verdicts(*order_verdicts))
        listing = "; ".join(f"order {order}: {lead}" for order, lead in leads.items())
        evidence.append(f"With {name}, {listing}.")
        for order, table in predictions.items():
            named_predictions[f"Order {order} with {name}"] = table

    claim = Claim(
        "Order 3 is the best trade",
        sweep_verdicts.pop() if len(sweep_verdicts) == 1 else "cannot tell",
        f"Order 3's lead in balanced accuracy must be above {margin:g} over each lower order, and "
        f"above {-margin:g} over each higher. {' '.join(evidence)}",
    )
    return claim.withdraw_if(
        describe_all_at_chance(named_predictions) or describe_constant_methods(named_predictions)
    )


def _prepare_sweeps(
    config: DictConfig, dataset: WindowSet, orders: Sequence[int], fixed_factor: int
) -> list[_OrderSweep]:
    """Build the unfitted chains of both sweeps."""

    def prepare_chain(quality_factors: list[int]) -> Chain:
        chain = build_chain(config, dataset)
        scattering = chain.transforms[0].set_params(quality_factors=quality_factors)
        # Building the filters now keeps them out of the timings, and finds bad settings early.
        scattering.filters(dataset.spec.samples)
        return chain

    descending = {order: prepare_chain(list(range(order, 0, -1))) for order in orders}
    fixed = {order: prepare_chain([fixed_factor] * order) for order in orders}
    return [
        _OrderSweep("factors n to 1", "", descending),
        _OrderSweep(f"a factor of {fixed_factor}", "_fixed", fixed),
    ]


def _evaluate_order(chain: Chain, dataset: WindowSet, splits: Sequence[Split]) -> _OrderResult:
    """Transform all records once, then train and test the model on each split.

    The cost `seconds` is the time to transform all records, plus the mean time of one split.
    """
    start = time.perf_counter()
    # This bypasses the feature cache, which would hide the very cost that is being measured.
    features = chain.transforms[0].transform(dataset.windows)
    scattering_s = time.perf_counter() - start
    trainer = FoldTrainer(Chain([], chain.model), replace(dataset, windows=features))
    folds = run_folds(trainer, splits)
    model_s = (time.perf_counter() - start - scattering_s) / len(splits)

    costs = {
        "coefficients": features[0].size,
        "scattering_seconds": scattering_s,
        "seconds": scattering_s + model_s,
    }
    # Treating the splits as seeds makes the intervals cover the variation between them.
    predictions = folds.predictions.rename(columns={"fold": "seed"})
    return _OrderResult(
        predictions[["seed", "record", "group", "label", "predicted"]],
        costs,
        model_cautions(folds.first_chain.model_.cautions_),
    )


def _plot_orders(table_by_sweep: Mapping[str, pd.DataFrame]) -> Figure:
    """Draw the accuracy, the number of coefficients and the time, each against the order."""
    figure, [panels] = new_figure(1, 3, (10.0, 3.7), "Scattering orders:")
    accuracy_panel, size_panel, time_panel = panels
    for index, (name, table) in enumerate(table_by_sweep.items()):
        orders = table["order"]
        color = colour(index)
        shifted = orders + 0.1 * index - 0.05  # Keeps the sweeps' error bars apart.
        accuracy_panel.vlines(shifted, table["accuracy_low"], table["accuracy_high"], color=color)
        accuracy_panel.plot(shifted, table["accuracy"], "o-", color=color, label=f"with {name}")
        size_panel.semilogy(orders, table["coefficients"], "o-", color=color)
        time_panel.semilogy(orders, table["seconds"], "o-", color=color)
    labels = ("Test accuracy, 95% interval", "Coefficients a record", "Seconds an experiment")
    for panel, label in zip(panels, labels, strict=True):
        panel.set(xlabel="Order", ylabel=label, xticks=orders)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure
