"""What a model file keeps of its training records, to recognise them if they are scored again."""

import hashlib
from typing import Self

import numpy as np
import pandas as pd

from quakesift.core.estimators import Step
from quakesift.evaluation.grouping import real_start_times


class TrainingRecords(Step):
    """Hashes of the training windows, and their times. No samples."""

    def fit(self, table: pd.DataFrame) -> Self:
        """Remember the rows of a `WindowSet`'s table."""
        self.fingerprints_ = _hashes(table["fingerprint"])
        self.middles_ = np.sort(real_start_times(table) + table["duration_s"].to_numpy(float) / 2)
        return self

    def check_loaded(self) -> None:
        if self.fingerprints_.shape != self.middles_.shape:
            raise ValueError("its list of training records is uneven")

    def has_waveform(self, table: pd.DataFrame) -> np.ndarray:
        """Tell for each row of `table` whether the same window was trained on."""
        return np.isin(_hashes(table["fingerprint"]), self.fingerprints_)

    def has_time(self, table: pd.DataFrame) -> np.ndarray:
        """Tell for each row whether it spans the middle of a training window, at any sensor."""
        starts = real_start_times(table)
        ends = starts + table["duration_s"].to_numpy(float)
        return self.middles_.searchsorted(starts) < self.middles_.searchsorted(ends)


def _hashes(texts: pd.Series) -> np.ndarray:
    digests = (hashlib.sha256(ascii(text).encode()).digest()[:8] for text in texts)
    return np.frombuffer(b"".join(digests), "<i8").copy()
