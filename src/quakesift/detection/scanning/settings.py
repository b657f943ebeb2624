"""What a user can ask of a scan, and the method that suits the model and the sensors.

The start and end of a scan, as users give them.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from typing import Any

from quakesift.core.errors import ConfigError, DataError, unknown_choice
from quakesift.core.records import LONG_PERIOD_HZ
from quakesift.core.roles import Role
from quakesift.datasets.windows.windowing import MIN_SAMPLES
from quakesift.detection.detector import Detector, stored_detectors
from quakesift.detection.scanning.detector_scan import DetectorScanner
from quakesift.detection.scanning.scanner import Scanner, ScanPlan
from quakesift.detection.scanning.window_scan import WindowScanner
from quakesift.io.options import ReadOptions
from quakesift.prediction.model_file import SavedModel

logger = logging.getLogger(__name__)

_WINDOW_METHODS = ("trigger", "sliding")
METHODS = ("array", "stalta", *_WINDOW_METHODS)


@dataclass(frozen=True)
class ScanSettings:
    """The arguments of `quakesift.detect` that decide its rows. Times are POSIX seconds."""

    method: str | None = None
    threshold: float | None = None
    min_sensors: int | None = None
    labels: Sequence[str] | None = None
    start: float = -math.inf
    end: float = math.inf

    def __post_init__(self) -> None:
        if self.method is not None and self.method not in METHODS:
            raise unknown_choice("method", self.method, METHODS)
        if self.threshold is not None and not 0 < self.threshold <= 1:
            raise ConfigError(
                f"The threshold is a probability above 0 and up to 1, not {self.threshold}."
            )
        if self.min_sensors is not None and self.min_sensors < 1:
            raise ConfigError(
                f"The least number of sensors must be 1 or more, not {self.min_sensors}."
            )
        if not self.start < self.end:
            raise ConfigError("The start must lie before the end.")

    def reports(self, label: str, time: float) -> bool:
        """Whether an event of this class and first arrival gets a row."""
        return (not self.labels or label in self.labels) and self.start <= time < self.end

    def check_model(self, saved: SavedModel) -> None:
        """Refuse a model that cannot scan so, whatever the records."""
        reported = saved.labels_with(Role.EVENT, Role.OTHER)
        if not reported:
            raise ConfigError(f"All the model's classes are noise: {', '.join(saved.labels)}.")
        for label in self.labels or ():
            if label not in reported:
                raise unknown_choice("label", label, reported)
        usable = [*stored_detectors(saved), *_WINDOW_METHODS]
        if self.method is not None and self.method not in usable:
            kind = "all-sensor detector" if self.method == "array" else "tuned STA/LTA"
            raise ConfigError(
                f"This model has no {kind}. `quakesift fit --catalog` makes one; "
                f"with this model, use the method {', '.join(usable[:-1])} or {usable[-1]}."
            )
        if saved.limit is not None:
            logger.warning(
                "The model's limit on misses is for triggered records. A scan marks no row for "
                "review, and the limit does not cover events that it fails to find."
            )
        if len(reported) == len(saved.labels) and self.detector_of(saved) is None:
            if self.method == "sliding":
                raise ConfigError(
                    f"This model has no noise class (only {', '.join(reported)}), so every sliding "
                    "window would be a detection. Use the method trigger."
                )
            logger.warning("This model has no noise class, so it labels every trigger as an event.")

    def detector_of(self, saved: SavedModel) -> Detector | None:
        """Give the stored detector that is asked for, or that scans by default."""
        detectors = stored_detectors(saved)
        return detectors.get(self.method or next(iter(detectors), ""))

    def sensors_known(self, saved: SavedModel) -> list[str]:
        """Give the names by which that detector knows its sensors."""
        detector = self.detector_of(saved)
        return detector.sensors_ if detector else []


def scanner_for(saved: SavedModel, plan: ScanPlan) -> Scanner:
    """Make the scanner that carries out a plan."""
    return (WindowScanner if plan.method in _WINDOW_METHODS else DetectorScanner)(saved, plan)


def choose_scanner(
    saved: SavedModel,
    rates: Mapping[str, float],
    settings: ScanSettings,
    warn: Callable[[str], None],
) -> Scanner:
    """Choose how to scan the sensors whose sampling `rates`, in Hz, are given.

    Raises:
        DataError: If a detector is asked for that knows none of them.
    """
    detector = settings.detector_of(saved)
    if detector and (sensors := _known_sensors(detector, rates, settings.method, warn)):
        method = detector.method
    else:
        method, sensors = settings.method or "trigger", _fast_sensors(saved, rates, warn)
    slowest_hz = min(rates[sensor] for sensor in sensors)
    plan = ScanPlan(method, settings.threshold, settings.min_sensors, sensors, slowest_hz)
    return scanner_for(saved, plan)


def span_to_index(saved: SavedModel, settings: ScanSettings) -> tuple[float, float]:
    """Widen the start and end to all that their events can depend on, whatever the sensors."""
    detector = settings.detector_of(saved)
    methods = [settings.method or "trigger", *([detector.method] if detector else [])]
    plans = [ScanPlan(method, None, None, {}, _slowest_useful_hz(saved)) for method in methods]
    scanners = [scanner_for(saved, plan) for plan in plans]
    # Twice, since a detector's needs may vary from frame to frame.
    margin_s = 2 * max(sum(own.reach_s(0)) + own.settling_s for own in scanners)
    return settings.start - margin_s, settings.end + margin_s


def _known_sensors(
    detector: Detector, rates: Mapping[str, float], asked: str | None, warn: Callable[[str], None]
) -> dict[str, str]:
    known = set(detector.sensors_)
    # Fitting again would not take in long-period channels either.
    fast = {name for name, rate in rates.items() if rate >= LONG_PERIOD_HZ}
    present = fast | (known & set(rates)) if fast else set(rates)
    # A lone sensor needs no name to be told from others.
    if len(known) == len(present) == 1:
        return {present.pop(): known.pop()}
    if not known & present:
        reason = f"The model's detector knows only the sensors {', '.join(sorted(known))}."
        if asked:
            raise DataError(f"{reason} Use the method trigger, or fit a model to these sensors.")
        warn(f"{reason} Classifying STA/LTA triggers instead.")
        return {}
    if missing := ", ".join(sorted(known - present)):
        warn(f"There are no records of {missing}; scanning with the rest.")
    if strangers := ", ".join(sorted(present - known)):
        warn(f"Left out {strangers}: fit the model again to use new sensors.")
    return {sensor: sensor for sensor in sorted(known & present)}


def _fast_sensors(
    saved: SavedModel, rates: Mapping[str, float], warn: Callable[[str], None]
) -> dict[str, str]:
    """Leave out channels, such as a recorder's temperature, that can fill no window."""
    fast = [name for name, rate in rates.items() if rate >= _slowest_useful_hz(saved)] or [*rates]
    if saved.spec.sampling_rate >= LONG_PERIOD_HZ:
        # They would count as live sensors that never show an event.
        fast = [name for name in fast if rates[name] >= LONG_PERIOD_HZ] or fast
    if useless := [name for name in rates if name not in fast]:
        warn(f"Left out {', '.join(useless)}: sampled too slowly for the model's windows.")
    if slow := [name for name in fast if rates[name] < saved.spec.sampling_rate / 2]:
        warn(
            f"{', '.join(slow)}: sampled at under half the model's "
            f"{saved.spec.sampling_rate:g} Hz, so the upper part of its band is empty."
        )
    return {name: name for name in fast}


def _slowest_useful_hz(saved: SavedModel) -> float:
    return MIN_SAMPLES / 2 / saved.spec.duration


def posix_time(moment: Any, options: ReadOptions | None, default: float) -> float:
    """Turn ISO 8601 text, a date, a datetime of any library or a number into POSIX seconds.

    A time that names no zone is in that of `options`, or else UTC. None gives `default`.
    """
    if moment is None:
        return default
    if isinstance(moment, Real):
        return float(moment)
    try:
        # ObsPy's, NumPy's and pandas's times all print as ISO 8601.
        parsed = datetime.fromisoformat(str(moment).strip())
    except ValueError:
        raise ConfigError(
            f"'{moment}' is no time. Write it as 2024-03-01 or 2024-03-01T08:15:00."
        ) from None
    zone = parsed.tzinfo or (options or ReadOptions()).zone
    return parsed.replace(tzinfo=zone).timestamp()
