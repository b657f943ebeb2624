"""The entry point through which `mlflow.pyfunc.load_model` opens a run's model.

MLflow stores this module's name with each model, so it must keep its name and place.
"""

from typing import Any

import numpy as np
import pandas as pd

from quakesift.core.errors import DataError
from quakesift.prediction.classifier import Classifier, load


class _PyfuncModel:
    def __init__(self, classifier: Classifier) -> None:
        self.classifier = classifier

    def predict(self, inputs: Any, params: Any = None) -> pd.DataFrame:
        """Classify paths, a table with a `file` column, or (records, components, samples) at the
        model's rate."""
        model = self.classifier
        if isinstance(inputs, pd.DataFrame):
            if "file" not in inputs:
                raise DataError("The table needs a `file` column that lists waveform files.")
            return model.predict(list(inputs["file"]))
        is_array = isinstance(inputs, np.ndarray) and inputs.dtype.kind not in "UO"
        return model.predict(inputs, sampling_rate=model.sampling_rate if is_array else None)


def _load_pyfunc(path: str, model_config: dict[str, Any] | None = None) -> _PyfuncModel:
    return _PyfuncModel(load(path, (model_config or {}).get("trust")))
