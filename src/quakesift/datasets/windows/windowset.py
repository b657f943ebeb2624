"""A data set ready for training: windows of one shape, and a table that describes them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from quakesift.core.arrays import DiskArray, Rows, take
from quakesift.core.errors import DataError
from quakesift.core.files import write_json
from quakesift.core.records import Problem, WindowSpec
from quakesift.core.roles import Role, assign_roles, main_event_class

FORMAT_VERSION = 1
WINDOWS_FILE = "windows.npy"
NUMBER_COLUMNS = ["start_time", "duration_s", "source_rate_hz", "source_duration_s", "padding"]


@dataclass(frozen=True, eq=False)
class WindowSet:
    """Labelled windows of one shape.

    Attributes:
        windows: float32 (records, components, samples), each component detrended and scaled to
            a peak of 1. Padding and dead components are exactly 0.
        table: A row a window. Text: `file`, `sensor`, `event_id`, `label`, `kind`, `split`,
            `chosen_by`, and `fingerprint`, a hash of the window. Numbers: `start_time` (POSIX
            seconds or NaN), `duration_s` (without padding), `source_rate_hz` and
            `source_duration_s` (of the record as read) and `padding` (the share of the window
            that is zeros). A set made from a user's arrays also has `place`, each window's index
            in them.
        digest: A hash of the windows and their labels.
        caveat: See `Source`.
        problems: The files and records left out.
        stated_roles: The roles that the user gave to classes.
    """

    name: str
    windows: Rows
    table: pd.DataFrame
    spec: WindowSpec
    digest: str
    simulated: bool = False
    credit: str = ""
    caveat: str = ""
    problems: tuple[Problem, ...] = ()
    stated_roles: Mapping[str, Role] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def labels(self) -> np.ndarray:
        """Each window's label, as text."""
        return np.asarray(self.table["label"], dtype=str)

    @property
    def roles(self) -> dict[str, Role]:
        """The role of each class."""
        return assign_roles(sorted(self.table["label"].unique())) | dict(self.stated_roles)

    @property
    def event_label(self) -> str | None:
        """See `roles.main_event_class`."""
        return main_event_class(self.roles)

    @property
    def title(self) -> str:
        """The name for outputs, which says when the data is simulated."""
        return f"{self.name} (simulated)" if self.simulated else self.name

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        """Give what outputs call the windows at `rows`: their indices in a user's arrays."""
        return self.table["place"].to_numpy()[rows] if "place" in self.table else rows

    def subset(self, rows: np.ndarray) -> WindowSet:
        """Keep the windows at `rows`, without reading them."""
        table = self.table.iloc[rows].reset_index(drop=True)
        return replace(self, windows=take(self.windows, rows), table=table, digest=digest_of(table))

    def write_description(self, folder: Path) -> None:
        """Write all but the windows, which `folder` must hold as `windows.npy`."""
        write_json(folder / "table.json", self.table.to_dict("list"))
        facts = ("name", "digest", "simulated", "credit", "caveat")
        write_json(
            folder / "dataset.json",
            {"format_version": FORMAT_VERSION, "spec": asdict(self.spec)}
            | {fact: getattr(self, fact) for fact in facts}
            | {"problems": [asdict(problem) for problem in self.problems]},
        )

    @classmethod
    def open(cls, folder: Path) -> WindowSet:
        """Open a folder written by `write_description`."""
        facts = json.loads((folder / "dataset.json").read_text("utf-8"))
        if facts.pop("format_version") > FORMAT_VERSION:
            raise DataError(f"{folder} was written by a newer quakesift. Upgrade, or rebuild it.")
        table = pd.DataFrame(json.loads((folder / "table.json").read_text("utf-8")))
        spec = facts.pop("spec")
        return cls(
            windows=DiskArray(folder / WINDOWS_FILE),
            table=table.astype(dict.fromkeys(NUMBER_COLUMNS, float)),
            spec=WindowSpec(**spec | {"components": tuple(spec["components"])}),
            problems=tuple(Problem(**problem) for problem in facts.pop("problems")),
            **facts,
        )


def digest_of(table: pd.DataFrame) -> str:
    """Hash the windows' fingerprints and labels, in order."""
    content = json.dumps([list(table["fingerprint"]), list(table["label"])])
    return hashlib.sha256(content.encode()).hexdigest()
