"""What a user can tell the watcher, and the files that it keeps."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from quakesift.core.errors import ConfigError, DataError, unknown_choice
from quakesift.io import ReadOptions
from quakesift.watching.webhook import SERVICES, check_address

if TYPE_CHECKING:
    from quakesift.detection.scanning.settings import ScanSettings

# A recorder sends a record once it is full, which takes up to some 20 s at 40 Hz.
CONTINUOUS_WAIT_S = 30.0


@dataclass(frozen=True)
class WatchSettings:
    """The options of `quakesift watch`.

    Attributes:
        out: The CSV of events. The watcher's other files lie beside it and share its stem.
        files_per_event: How many files make an event, or None to go by the latest events.
        settle_s: How long a file must stay unchanged before it is read.
        wait_s: How long to wait for the rest of a file that looks unfinished, or of an event.
        alert_rate: Alert when an hour holds more events than this.
        webhook: Where to post alerts.
        webhook_format: The service there, or None to tell it from the address.
        continuous: How to scan files that grow, or None for triggered files.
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
        numbers = {
            "--settle": self.settle_s,
            "--wait": self.wait_s,
            "--alert-rate": self.alert_rate,
        }
        for flag, value in numbers.items():
            if value is not None and not 0 <= value < math.inf:
                raise ConfigError(f"{flag} must be a number from 0 up, not {value}.")
        if self.files_per_event is not None and self.files_per_event < 1:
            raise ConfigError(f"--files-per-event must be 1 or more, not {self.files_per_event}.")
        if self.files_per_event is not None and self.continuous:
            raise ConfigError("--files-per-event is for triggered files, not for --continuous.")
        if self.webhook is not None:
            check_address(self.webhook)
            if self.alert_rate is None:
                raise ConfigError(
                    "--webhook needs --alert-rate, the events an hour to alert above."
                )
        if self.webhook_format is not None:
            if self.webhook_format not in SERVICES:
                raise unknown_choice("--webhook-format", self.webhook_format, SERVICES)
            if self.webhook is None:
                raise ConfigError("--webhook-format needs --webhook, the address to post to.")

    @property
    def paths(self) -> dict[str, Path]:
        """The watcher's own files, by role."""
        endings = {
            "records": ".records.csv",
            "log": ".log",
            "page": ".html",
            "state": ".state",
            "journal": ".state-journal",
            "lock": ".lock",
        }
        return {"events": self.out} | {
            role: self.out.with_suffix(end) for role, end in endings.items()
        }

    def own_names(self) -> set[str]:
        """Give the watcher's own files that lie in the watched folder, by their path within it."""
        folder, own = self.folder.resolve(), [path.resolve() for path in self.paths.values()]
        return {path.relative_to(folder).as_posix() for path in own if path.is_relative_to(folder)}
