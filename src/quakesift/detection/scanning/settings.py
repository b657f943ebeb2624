"""The user's options for a scan, and the choice of a scanner that suits the model and the sensors.

There are four methods. "array" and "stalta" use a detector that is stored in the model. "trigger"
and "sliding" use only the model's classifier of single windows, so they work with any model.

`ScanSettings` holds and checks the options. `choose_scanner` settles the method and the sensors to
use. `parse_posix_time` parses the start and end of a scan.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from typing import Any

from quakesift.core.errors import ConfigError, DataError, unknown_choice_error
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
    """The arguments of `quakesift.detect` that determine its rows.

    Attributes:
        method: One of `METHODS`, or None for the model's default.
        threshold: The minimum probability of an event, or None for the method's default.
        min_sensors: How many sensors must show an event, or None for the method's default.
        labels: The classes to report, or None for all except noise.
        start: Events before this POSIX time are not reported.
        end: Events at or after this POSIX time are not reported.

    Raises:
        ConfigError: If a value is out of range.
    """

    method: str | None = None
    threshold: float | None = None
    min_sensors: int | None = None
    labels: Sequence[str] | None = None
    start: float = -math.inf
    end: float = math.inf

    def __post_init__(self) -> None:
        if self.method is not None and self.method not in METHODS:
            raise unknown_choice_error("method", self.method, METHODS)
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

    def is_reported(self, label: str, time: float) -> bool:
        """Return whether an event with this label and POSIX first arrival is reported."""
        is_wanted_label = not self.labels or label in self.labels
        return is_wanted_label and self.start <= time < self.end

    def check_model(self, saved: SavedModel) -> None:
        """Check that a model can scan with these settings, and warn of its limitations.

        Raises:
            ConfigError: If the model lacks the requested method or labels, has only noise classes,
                or has no noise class and the method is "sliding".
        """
        event_labels = saved.labels_with_role(Role.EVENT, Role.OTHER)
        if not event_labels:
            raise ConfigError(f"All the model's classes are noise: {', '.join(saved.labels)}.")
        for label in self.labels or ():
            if label not in event_labels:
                raise unknown_choice_error("label", label, event_labels)

        methods = [*stored_detectors(saved), *_WINDOW_METHODS]
        if self.method is not None and self.method not in methods:
            kind = "all-sensor detector" if self.method == "array" else "tuned STA/LTA"
            raise ConfigError(
                f"This model has no {kind}. `quakesift fit --catalog` makes one; "
                f"with this model, use the method {', '.join(methods[:-1])} or {methods[-1]}."
            )

        if saved.limit is not None:
            logger.warning(
                "The model's limit on misses is for triggered records. A scan marks no row for "
                "review, and the limit does not cover events that it fails to find."
            )
        has_noise_class = len(event_labels) != len(saved.labels)
        if not has_noise_class and self.select_detector(saved) is None:
            if self.method == "sliding":
                raise ConfigError(
                    f"This model has no noise class (only {', '.join(event_labels)}), so every "
                    "sliding window would be a detection. Use the method trigger."
                )
            logger.warning("This model has no noise class, so it labels every trigger as an event.")

    def select_detector(self, saved: SavedModel) -> Detector | None:
        """Return the model's detector for `method`, or its first one if no method is set.

        The result is None if there is no such detector, as for "trigger" and "sliding".
        """
        detectors = stored_detectors(saved)
        default_method = next(iter(detectors), "")
        return detectors.get(self.method or default_method)

    def detector_sensors(self, saved: SavedModel) -> list[str]:
        """Return the sensor names that the selected detector was fitted on, if there is one."""
        detector = self.select_detector(saved)
        return detector.sensors_ if detector else []


def choose_scanner(
    saved: SavedModel,
    rates: Mapping[str, float],
    settings: ScanSettings,
    warn: Callable[[str], None],
) -> Scanner:
    """Choose the method and the sensors for a scan, and return a scanner for them.

    If no method is requested, the model's first detector is used. The fallback is "trigger", for a
    model that has no detector or whose detector was fitted on none of these sensors.

    Args:
        saved: The model.
        rates: The sampling rate in Hz of each available sensor, by name.
        settings: The user's options.
        warn: Is called with a message if sensors are missing, left out or sampled slowly.

    Raises:
        DataError: If a detector is requested that was fitted on none of these sensors.
    """
    detector = settings.select_detector(saved)
    sensors = _match_detector_sensors(detector, rates, settings.method, warn) if detector else {}
    if detector and sensors:
        method = detector.method
    else:
        method = settings.method or "trigger"
        sensors = _select_fast_sensors(saved, rates, warn)
    slowest_hz = min(rates[sensor] for sensor in sensors)
    plan = ScanPlan(method, settings.threshold, settings.min_sensors, sensors, slowest_hz)
    return make_scanner(saved, plan)


def make_scanner(saved: SavedModel, plan: ScanPlan) -> Scanner:
    """Create the scanner that carries out a plan."""
    if plan.method in _WINDOW_METHODS:
        return WindowScanner(saved, plan)
    return DetectorScanner(saved, plan)


def find_required_time_span(saved: SavedModel, settings: ScanSettings) -> tuple[float, float]:
    """Return the POSIX (start, end) of all data that the requested events can depend on.

    This is needed before the sensors are known. So it allows for every method that
    `choose_scanner` may choose, and for the slowest usable sampling rate.
    """
    methods = [settings.method or "trigger"]
    detector = settings.select_detector(saved)
    if detector:
        methods.append(detector.method)
    plans = [ScanPlan(method, None, None, {}, _min_usable_rate_hz(saved)) for method in methods]
    scanners = [make_scanner(saved, plan) for plan in plans]
    # The margin is doubled, because a detector's context may vary from frame to frame.
    margin_s = 2 * max(sum(scanner.reach_s(0)) + scanner.max_delay_s for scanner in scanners)
    return settings.start - margin_s, settings.end + margin_s


def parse_posix_time(moment: Any, options: ReadOptions | None, default: float) -> float:
    """Convert a time that a user gave to POSIX seconds.

    Args:
        moment: ISO 8601 text, a date, a datetime of any library, POSIX seconds, or None.
        options: Holds the time zone for a time that states none. Without it, UTC is used.
        default: The result if `moment` is None.

    Raises:
        ConfigError: If `moment` cannot be parsed.

    Examples:
        >>> parse_posix_time("1970-01-02T01:00+01:00", None, default=0.0)
        86400.0
    """
    if moment is None:
        return default
    if isinstance(moment, Real):
        return float(moment)
    try:
        # The time types of ObsPy, NumPy and pandas all print as ISO 8601.
        parsed = datetime.fromisoformat(str(moment).strip())
    except ValueError:
        raise ConfigError(
            f"'{moment}' is no time. Write it as 2024-03-01 or 2024-03-01T08:15:00."
        ) from None
    zone = parsed.tzinfo or (options or ReadOptions()).zone
    return parsed.replace(tzinfo=zone).timestamp()


def _match_detector_sensors(
    detector: Detector,
    rates: Mapping[str, float],
    requested_method: str | None,
    warn: Callable[[str], None],
) -> dict[str, str]:
    """Map each sensor that the detector can use to the name that it was fitted under."""
    fitted = set(detector.sensors_)
    available = set(rates)
    fast = {sensor for sensor, rate in rates.items() if rate >= LONG_PERIOD_HZ}
    if fast:
        # Drop unknown long-period channels silently. Fitting again would not use them either.
        available = fast | (fitted & available)
    # A single sensor cannot be confused with another, so its name need not match.
    if len(fitted) == len(available) == 1:
        return {available.pop(): fitted.pop()}

    usable = fitted & available
    if not usable:
        reason = f"The model's detector knows only the sensors {', '.join(sorted(fitted))}."
        if requested_method:
            raise DataError(f"{reason} Use the method trigger, or fit a model to these sensors.")
        warn(f"{reason} Classifying STA/LTA triggers instead.")
        return {}
    missing = ", ".join(sorted(fitted - available))
    if missing:
        warn(f"There are no records of {missing}; scanning with the rest.")
    unknown = ", ".join(sorted(available - fitted))
    if unknown:
        warn(f"Left out {unknown}: fit the model again to use new sensors.")
    return {sensor: sensor for sensor in sorted(usable)}


def _select_fast_sensors(
    saved: SavedModel, rates: Mapping[str, float], warn: Callable[[str], None]
) -> dict[str, str]:
    """Leave out channels that are too slow to fill a window, such as a recorder's temperature.

    Returns:
        Each selected sensor's name, mapped to itself. There is always at least one.
    """
    model_rate = saved.spec.sampling_rate
    selected = _filter_by_rate(list(rates), rates, _min_usable_rate_hz(saved))
    if model_rate >= LONG_PERIOD_HZ:
        # Long-period channels would count as live sensors that never show an event.
        selected = _filter_by_rate(selected, rates, LONG_PERIOD_HZ)

    left_out = [sensor for sensor in rates if sensor not in selected]
    if left_out:
        warn(f"Left out {', '.join(left_out)}: sampled too slowly for the model's windows.")
    undersampled = [sensor for sensor in selected if rates[sensor] < model_rate / 2]
    if undersampled:
        warn(
            f"{', '.join(undersampled)}: sampled at under half the model's "
            f"{model_rate:g} Hz, so the upper part of its band is empty."
        )
    return {sensor: sensor for sensor in selected}


def _filter_by_rate(sensors: list[str], rates: Mapping[str, float], min_hz: float) -> list[str]:
    """Return the sensors that are sampled at `min_hz` or more, or all of them if none is."""
    fast = [sensor for sensor in sensors if rates[sensor] >= min_hz]
    return fast or sensors


def _min_usable_rate_hz(saved: SavedModel) -> float:
    """Return the rate at which the duration of a window holds half of `MIN_SAMPLES` samples."""
    return MIN_SAMPLES / 2 / saved.spec.duration
