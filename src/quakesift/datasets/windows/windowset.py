"""`WindowSet`: a data set that is ready for training, and its format on disk.

It consists of labelled windows of one shape, and a table that describes them. On disk it is a
folder with three files: `windows.npy`, `table.json`, and `dataset.json` for all other fields.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from quakesift.core.arrays import DiskArray, Rows, take_rows
from quakesift.core.errors import DataError
from quakesift.core.files import write_json
from quakesift.core.records import Problem, WindowSpec
from quakesift.core.roles import Role, assign_roles, main_event_class

FORMAT_VERSION = 1
WINDOWS_FILE = "windows.npy"
_TABLE_FILE = "table.json"
_DESCRIPTION_FILE = "dataset.json"
_FLOAT_COLUMNS = ["start_time", "duration_s", "source_rate_hz", "source_duration_s", "padding"]
ARRAY_INDEX_COLUMN = "place"


@dataclass(frozen=True, eq=False)
class WindowSet:
    """Labelled windows of one shape.

    The table has one row per window, with these columns:

    - `file`, `sensor`, `event_id`, `label`, `kind`, `split`, `chosen_by`: text, as in `Record`.
    - `fingerprint`: a hash of the window, which identifies duplicates.
    - `start_time`: POSIX seconds, or NaN if unknown.
    - `duration_s`: the length of the data in the window, without padding.
    - `source_rate_hz`, `source_duration_s`: the rate and length of the record as it was read.
    - `padding`: the fraction of the window that is padding or dead components.
    - `place`: only for a set built from a user's arrays, the index of the window in them.

    Attributes:
        name: The name of the data set in reports.
        windows: Of shape (records, components, samples) and type float32, usually on disk. Each
            component is detrended and scaled to a peak of 1. Padding and dead components are
            exactly 0.
        table: The description of each window.
        spec: The shape of the windows, and how to cut such windows from new records.
        digest: A hash of the windows and their labels.
        simulated: Whether the records come from a simulation.
        credit: Whom to cite, and the licence.
        caveat: What a reader must know about the labels before trusting a score on them.
        problems: The files and records that were left out.
        stated_roles: The roles that the user stated, by class. They are not written to disk.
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
        """The label of each window, as text."""
        return np.asarray(self.table["label"], dtype=str)

    @property
    def roles(self) -> dict[str, Role]:
        """The role of each class: the stated role, or else the one that its label implies."""
        return assign_roles(sorted(self.table["label"].unique())) | dict(self.stated_roles)

    @property
    def event_label(self) -> str | None:
        """The one class that represents rock events, or None. See `main_event_class`."""
        return main_event_class(self.roles)

    @property
    def title(self) -> str:
        """The name for outputs, with "(simulated)" added for simulated data."""
        return f"{self.name} (simulated)" if self.simulated else self.name

    def record_numbers(self, rows: np.ndarray) -> np.ndarray:
        """Convert row indices to the record numbers that output tables show.

        For a set built from a user's arrays, these are the indices in those arrays, which differ
        from `rows` if windows were left out. For any other set they equal `rows`.
        """
        if ARRAY_INDEX_COLUMN in self.table:
            return self.table[ARRAY_INDEX_COLUMN].to_numpy()[rows]
        return rows

    def subset(self, rows: np.ndarray) -> WindowSet:
        """Return a set with only the windows at the indices `rows`, without reading them."""
        table = self.table.iloc[rows].reset_index(drop=True)
        windows = take_rows(self.windows, rows)
        return replace(self, windows=windows, table=table, digest=compute_digest(table))

    def write_description(self, folder: Path) -> None:
        """Write the two JSON files into `folder`, which must contain `windows.npy` already."""
        write_json(folder / _TABLE_FILE, self.table.to_dict("list"))
        description = {
            "format_version": FORMAT_VERSION,
            "spec": asdict(self.spec),
            "name": self.name,
            "digest": self.digest,
            "simulated": self.simulated,
            "credit": self.credit,
            "caveat": self.caveat,
            "problems": [asdict(problem) for problem in self.problems],
        }
        write_json(folder / _DESCRIPTION_FILE, description)

    @classmethod
    def open(cls, folder: Path) -> WindowSet:
        """Open a folder that `write_description` completed. The windows stay on disk.

        Raises:
            DataError: If a newer release wrote the folder.
        """
        description = json.loads((folder / _DESCRIPTION_FILE).read_text("utf-8"))
        if description.pop("format_version") > FORMAT_VERSION:
            raise DataError(f"{folder} was written by a newer quakesift. Upgrade, or rebuild it.")
        table = pd.DataFrame(json.loads((folder / _TABLE_FILE).read_text("utf-8")))
        # JSON stores a tuple as a list and NaN as null, so both types must be restored.
        spec_fields = description.pop("spec")
        spec_fields["components"] = tuple(spec_fields["components"])
        problems = tuple(Problem(**fields) for fields in description.pop("problems"))
        return cls(
            windows=DiskArray(folder / WINDOWS_FILE),
            table=table.astype(dict.fromkeys(_FLOAT_COLUMNS, float)),
            spec=WindowSpec(**spec_fields),
            problems=problems,
            **description,
        )


def compute_digest(table: pd.DataFrame) -> str:
    """Hash the fingerprints and labels of the windows, in order."""
    content = json.dumps([list(table["fingerprint"]), list(table["label"])])
    return hashlib.sha256(content.encode()).hexdigest()
