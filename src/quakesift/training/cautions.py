"""What a reader must know before trusting a run's scores."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping

import pandas as pd

from quakesift.core.diagnostics import Diagnostic
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.claims import chance_cautions
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import constant_answer
from quakesift.io.tables.answers import BY_A_MODEL

logger = logging.getLogger(__name__)


def log_cautions(*cautions: Diagnostic) -> list[Diagnostic]:
    """Log each caution as a warning, and return them."""
    for caution in cautions:
        logger.warning(str(caution))
    return list(cautions)


def data_cautions(dataset: WindowSet) -> list[Diagnostic]:
    """Say that the data is simulated, doubtful, repeated, no fair sample, or incomplete."""
    found = {}
    if dataset.simulated:
        found["simulated"] = "The data is simulated: these scores say nothing about a real site."
    if dataset.caveat:
        found["caveat"] = f"{dataset.caveat} Data: {dataset.credit}."
    if copies := int(dataset.table["fingerprint"].duplicated().sum()):
        found["duplicates"] = f"{copies} records are duplicates of the same waveform as another."
    if chosen := int(dataset.table["chosen_by"].isin(BY_A_MODEL).sum()):
        found["chosen_by_model"] = (
            f"{chosen:,} of the {len(dataset):,} records were chosen for labelling by a model, in "
            "`quakesift review`. They are no fair sample, so neither these scores nor the "
            "probabilities describe new records. The review page scores on random ones alone."
        )
    if dataset.problems:
        reasons = Counter(problem.reason.split(":")[0] for problem in dataset.problems)
        common = "; ".join(f"{reason} ({count})" for reason, count in reasons.most_common(3))
        found["left_out"] = f"Left out {len(dataset.problems)}, listed in left_out.csv: {common}."
    return [Diagnostic(code, message) for code, message in found.items()]


def model_cautions(messages: Iterable[str], subject: str = "") -> list[Diagnostic]:
    """Wrap a model's `cautions_`, which are plain text so that a user's model can add to them."""
    return [Diagnostic("model", message, subject=subject) for message in messages]


def score_cautions(
    predictions: pd.DataFrame, scores: Mapping[str, Estimate], classes: list[str]
) -> list[Diagnostic]:
    """Say that the model is no better than chance, or the test too thin to show a class."""
    cautions = []
    tested = set(predictions["label"])
    if untested := [name for name in classes if name not in tested]:
        message = f"No test record is of class {', '.join(untested)}, so it is not scored."
        cautions.append(Diagnostic("untested_class", message))
    if (only := constant_answer(predictions)) is not None:
        every = "every" if predictions["predicted"].nunique() == 1 else "nearly every"
        message = f"The model predicts one class, '{only}', for {every} test record."
        cautions.append(Diagnostic("constant_prediction", message))
    return cautions + chance_cautions(scores["balanced_accuracy"], len(tested))
