"""Kim's CNN: the best of a search for an architecture. Only `fit` loads Optuna."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import yaml

from quakesift.arrays import Rows
from quakesift.files import write_text
from quakesift.models.networks.cnn import CNN
from quakesift.models.networks.settings import TrainedByEpochs, is_count, is_positive
from quakesift.models.networks.space import FEWEST_FILTERS
from quakesift.registry import step_name
from quakesift.steps import FitContext

WINNER_FILE = "model/winner.yaml"
_FILLED_IN_BY_THE_TRAINER = ("event_label", "random_state", "trainer")


@dataclass(kw_only=True, eq=False, repr=False)
class SearchedCNN(TrainedByEpochs):
    """Trains `cnn.CNN`s from `space`, and keeps the one with the lowest validation loss.

    The fitted `winner_` is that network, and `trials_` describes every trial.

    Args:
        trials: How many networks to try.
        seconds: Also stop, at the end of an epoch, once the search has taken this long.
        max_filters: The widest layer to try.
    """

    takes = ("waveform",)

    trials: int = 20
    seconds: float | None = None
    max_filters: int = 512

    def check(self) -> None:
        super().check()
        self._require_counts("trials")
        self._require("seconds", self.seconds is None or is_positive(self.seconds), "above 0")
        wide_enough = is_count(self.max_filters) and self.max_filters >= FEWEST_FILTERS
        self._require("max_filters", wide_enough, f"{FEWEST_FILTERS} or more")
        self._require("validation_share", self.validation_share > 0, "above 0 to compare trials")

    def fit(
        self,
        X: Rows,
        y: np.ndarray,
        groups: np.ndarray | None = None,
        context: FitContext | None = None,
    ) -> Self:
        from quakesift.models.networks.trials import Search

        self.check()
        context = context or FitContext()
        examples = self._examples(X, y, groups, context)
        shared = {field.name: getattr(self, field.name) for field in fields(TrainedByEpochs)}
        # A killed search may go on under another budget.
        name = f"search-{self._fingerprint(examples, 'trials', 'seconds')}"
        folder = None if context.work_dir is None else context.work_dir / name
        search = Search(CNN(**shared), examples, self.max_filters, folder, context.tracker)
        self.winner_, self.trials_ = search.run(self.trials, self.seconds)
        self.classes_ = self.winner_.classes_
        self.history_ = self.winner_.history_
        self.cautions_ = self.winner_.cautions_
        if context.work_dir is not None:
            write_text(context.work_dir / WINNER_FILE, self.winner_config())
        return self

    def winner_config(self) -> str:
        """Return the winner as the text of a `conf/model` file, to train without searching."""
        settings = {
            field.name: getattr(self.winner_, field.name)
            for field in fields(self.winner_)
            if field.name not in _FILLED_IN_BY_THE_TRAINER
        }
        config = {"name": step_name(self.winner_)} | settings
        return yaml.safe_dump(config, sort_keys=False, default_flow_style=None)

    def predict_proba(self, X: Rows) -> np.ndarray:
        return self.winner_.predict_proba(X)

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        return self.winner_.decide(probabilities)
