"""Cautions: the warnings that a reader must see before trusting the scores of a run.

Each function here returns `Diagnostic`s about one subject: the data, the model or the scores. The
trainer logs them as they arise, and stores them in metrics.json and the report.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping

import pandas as pd

from quakesift.core.diagnostics import Diagnostic
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.claims import chance_cautions
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import find_constant_prediction
from quakesift.io.tables.answers import MODEL_CHOICES

logger = logging.getLogger(__name__)

_MAX_LISTED_REASONS = 3


def log_cautions(*cautions: Diagnostic) -> list[Diagnostic]:
    """Log each caution as a warning, and return them as a list."""
    for caution in cautions:
        logger.warning(str(caution))
    return list(cautions)


def data_cautions(dataset: WindowSet) -> list[Diagnostic]:
    """Warn if the data is simulated, has a caveat or duplicates, is biased, or lost records."""
    messages = {}
    if dataset.simulated:
        messages["simulated"] = "The data is simulated: these scores say nothing about a real site."
    if dataset.caveat:
        messages["caveat"] = f"{dataset.caveat} Data: {dataset.credit}."

    n_duplicates = int(dataset.table["fingerprint"].duplicated().sum())
    if n_duplicates:
        messages["duplicates"] = (
            f"{n_duplicates} records are duplicates of the same waveform as another."
        )

    n_chosen = int(dataset.table["chosen_by"].isin(MODEL_CHOICES).sum())
    if n_chosen:
        messages["chosen_by_model"] = (
            f"{n_chosen:,} of the {len(dataset):,} records were chosen for labelling by a model, "
            "in `quakesift review`. They are no fair sample, so neither these scores nor the "
            "probabilities describe new records. The review page scores on random ones alone."
        )

    if dataset.problems:
        # The text after a colon holds the details of one file.
        reason_counts = Counter(problem.reason.split(":")[0] for problem in dataset.problems)
        commonest = reason_counts.most_common(_MAX_LISTED_REASONS)
        reasons = "; ".join(f"{reason} ({count})" for reason, count in commonest)
        messages["left_out"] = (
            f"Left out {len(dataset.problems)}, listed in left_out.csv: {reasons}."
        )
    return [Diagnostic(code, message) for code, message in messages.items()]


def model_cautions(messages: Iterable[str], subject: str = "") -> list[Diagnostic]:
    """Turn the `cautions_` of a fitted model into diagnostics.

    Args:
        messages: The model's `cautions_`. They are plain text, so that a user's model can add to
            them.
        subject: Names the model, for output that covers several.
    """
    return [Diagnostic("model", message, subject=subject) for message in messages]


def score_cautions(
    predictions: pd.DataFrame, scores: Mapping[str, Estimate], classes: list[str]
) -> list[Diagnostic]:
    """Warn if a class is untested, or the model predicts one class or is no better than chance.

    Args:
        predictions: One row per test record, with its true `label` and the `predicted` one.
        scores: The scores of those predictions.
        classes: All classes of the model.
    """
    cautions = []
    tested_classes = set(predictions["label"])
    untested_classes = [name for name in classes if name not in tested_classes]
    if untested_classes:
        message = f"No test record is of class {', '.join(untested_classes)}, so it is not scored."
        cautions.append(Diagnostic("untested_class", message))

    constant_class = find_constant_prediction(predictions)
    if constant_class is not None:
        how_many = "every" if predictions["predicted"].nunique() == 1 else "nearly every"
        message = f"The model predicts one class, '{constant_class}', for {how_many} test record."
        cautions.append(Diagnostic("constant_prediction", message))
    return cautions + chance_cautions(scores["balanced_accuracy"], len(tested_classes))
