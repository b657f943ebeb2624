"""What every detector in a model file offers to a scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from quakesift.core.estimators import Step
from quakesift.core.records import Record
from quakesift.prediction.model_file import SavedModel


@dataclass(frozen=True)
class Arrivals:
    """One event: each sensor's onset and the end of the signal, in POSIX seconds."""

    onsets: dict[str, float]
    end_time: float
    probability: float


class Detector(Step):
    """Judges all sensors together, in frames on a grid that counts from 1970.

    An event belongs to one frame, and depends only on the samples within `seconds_needed` of it.
    So any way of cutting the time into stretches gives the same events.

    Attributes:
        sensors_: The names of the sensors that it was fitted on.
        frame_s_: Seconds between frames.
    """

    method: ClassVar[str]  # What `--method` calls it.

    sensors_: list[str]
    frame_s_: float

    @property
    def tolerance_s(self) -> tuple[float, float]:
        """The seconds by which a catalogue's time may lie before and after a detection."""
        raise NotImplementedError

    def seconds_needed(self, first: int, last: int) -> tuple[float, float]:
        """Give the stretch of data that scanning frames `first` to `last` depends on."""
        raise NotImplementedError

    def scan(
        self, records: Sequence[Record], first: int, last: int, threshold: float | None = None
    ) -> list[Arrivals]:
        """Find the events of frames `first` up to `last`.

        `records` hold whatever exists of `seconds_needed(first, last)`, and may hold more.
        """
        raise NotImplementedError


def stored_detectors(saved: SavedModel) -> dict[str, Detector]:
    """Give a model's detectors by their method, the one that scans by default first."""
    held = saved.detector if isinstance(saved.detector, list) else [saved.detector]
    return {detector.method: detector for detector in held if detector is not None}
