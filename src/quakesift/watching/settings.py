"""The options of `quakesift watch`, their validation, and the paths of the watcher's outputs."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from quakesift.core.errors import ConfigError, DataError, unknown_choice_error
from quakesift.io import ReadOptions
from quakesift.watching.webhook import SERVICES, check_address

if TYPE_CHECKING:
    from quakesift.detection.scanning.settings import ScanSettings

# The default of `--wait` for continuous records. A recorder sends a miniSEED record only when it
# is full, which takes up to about 20 s at 40 Hz.
CONTINUOUS_WAIT_S = 30.0

# The files beside the CSV of events, by kind.
_OUTPUT_SUFFIXES = {
    "records": ".records.csv",  # One row per sensor record, for triggered files.
    "log": ".log",
    "page": ".html",  # The status page.
    "state": ".state",  # The SQLite database from which a watcher resumes.
    "journal": ".state-journal",  # SQLite creates this during a transaction.
    "lock": ".lock",  # Stops a second watcher from writing the same outputs.
}


@dataclass(frozen=True)
class WatchSettings:
    """The options of `quakesift watch`.

    Attributes:
        folder: The folder that the recorder writes to. Its subfolders are watched too.
        out: The CSV of events. The other outputs are written beside it, with the same stem.
        files_per_event: How many files make one event, or None to infer it from recent events.
        settle_s: How long a file must stay unchanged before it is read.
        wait_s: How long to wait for the rest of a file that looks unfinished, for the other files
            of an event, or for a late sensor.
        alert_rate: Raise an alert when one hour has more rock events than this. None is no alerts.
        webhook: The URL to post alerts to, or None.
        options: How to read files that do not state their sampling rate, time zone and so on.
        webhook_format: A key of `webhook.SERVICES`, or None to infer it from the URL.
        continuous: How to scan continuous records, or None if the folder gets triggered files.

    Raises:
        DataError: If `folder` is not a folder.
        ConfigError: If a value is invalid, or if two options do not go together.
    """

    folder: Path
    out: Path
    files_per_event: int | None = None
    settle_s: float = 0.25
    wait_s: float = 5.0
    alert_rate: float | None = None
    webhook: str | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    webhook_format: str | None = None
    continuous: ScanSettings | None = None

    def __post_init__(self) -> None:
        if not self.folder.is_dir():
            raise DataError(f"{self.folder} is not a folder. Give the one the recorder writes to.")
        if self.out.suffix.lower() != ".csv":
            raise ConfigError(f"--out must name a .csv file, not {self.out}.")
        self._check_numbers()
        self._check_webhook()

    @property
    def paths(self) -> dict[str, Path]:
        """The path of each output file, by kind: "events", and the keys of `_OUTPUT_SUFFIXES`."""
        others = {kind: self.out.with_suffix(suffix) for kind, suffix in _OUTPUT_SUFFIXES.items()}
        return {"events": self.out} | others

    def list_outputs_in_folder(self) -> set[str]:
        """Return the outputs that lie inside the watched folder, as paths relative to it.

        The watcher must not mistake these for a recorder's files.
        """
        folder = self.folder.resolve()
        outputs = [path.resolve() for path in self.paths.values()]
        inside = [path for path in outputs if path.is_relative_to(folder)]
        return {path.relative_to(folder).as_posix() for path in inside}

    def _check_numbers(self) -> None:
        values_by_flag = {
            "--settle": self.settle_s,
            "--wait": self.wait_s,
            "--alert-rate": self.alert_rate,
        }
        for flag, value in values_by_flag.items():
            if value is not None and not 0 <= value < math.inf:
                raise ConfigError(f"{flag} must be a number from 0 up, not {value}.")
        if self.files_per_event is not None and self.files_per_event < 1:
            raise ConfigError(f"--files-per-event must be 1 or more, not {self.files_per_event}.")
        if self.files_per_event is not None and self.continuous:
            raise ConfigError("--files-per-event is for triggered files, not for --continuous.")

    def _check_webhook(self) -> None:
        if self.webhook is not None:
            check_address(self.webhook)
            if self.alert_rate is None:
                raise ConfigError(
                    "--webhook needs --alert-rate, the events per hour above which to alert."
                )
        if self.webhook_format is not None:
            if self.webhook_format not in SERVICES:
                raise unknown_choice_error("--webhook-format", self.webhook_format, SERVICES)
            if self.webhook is None:
                raise ConfigError("--webhook-format needs --webhook, the address to post to.")
