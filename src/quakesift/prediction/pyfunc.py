"""The adapter through which `mlflow.pyfunc.load_model` opens the model of a run.

MLflow stores the name of this module with each model, and calls its `_load_pyfunc`. Neither may be
renamed or moved.
"""

from typing import Any

import numpy as np
import pandas as pd

from quakesift.core.errors import DataError
from quakesift.prediction.classifier import Classifier, load


class _PyfuncModel:
    """A `Classifier` with the `predict` method that MLflow expects."""

    def __init__(self, classifier: Classifier) -> None:
        self.classifier = classifier

    def predict(self, inputs: Any, params: Any = None) -> pd.DataFrame:
        """Classify the inputs, and return the table of `Classifier.predict`.

        Args:
            inputs: Paths, a table with a `file` column, or an array (records, components, samples)
                at the model's sampling rate.
            params: Part of MLflow's interface. It is ignored.
        """
        if isinstance(inputs, pd.DataFrame):
            if "file" not in inputs:
                raise DataError("The table needs a `file` column that lists waveform files.")
            return self.classifier.predict(list(inputs["file"]))
        # An array of text (kind "U") or of objects (kind "O") holds paths.
        if isinstance(inputs, np.ndarray) and inputs.dtype.kind not in "UO":
            return self.classifier.predict(inputs, sampling_rate=self.classifier.sampling_rate)
        return self.classifier.predict(inputs)


def _load_pyfunc(path: str, model_config: dict[str, Any] | None = None) -> _PyfuncModel:
    """Load a model file. `model_config` may hold `trust`, as for `quakesift.load`."""
    trust = (model_config or {}).get("trust")
    return _PyfuncModel(load(path, trust))
