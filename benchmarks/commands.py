"""Run quakesift's commands as separate processes, and write the files that they need."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import obspy

from quakesift.core.records import iso_time

# The start of a command line that runs quakesift with the current Python.
QUAKESIFT = (sys.executable, "-m", "quakesift")


def run_command(*arguments: object, env: dict[str, str] | None = None) -> None:
    """Run a program, discard its standard output, and raise an error if it fails."""
    subprocess.run(list(map(str, arguments)), check=True, stdout=subprocess.DEVNULL, env=env)


def append_traces(stream: obspy.Stream, folder: Path, prefix: str = "") -> Path:
    """Append each trace to the file `<prefix><trace id>.mseed` in `folder`. Return the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    for trace in stream:
        with (folder / f"{prefix}{trace.id}.mseed").open("ab") as file:
            trace.write(file, format="MSEED")
    return folder


def fit_with_catalog(
    stream: obspy.Stream, origins: np.ndarray, folder: Path, *options: object
) -> Path:
    """Run `quakesift fit --catalog` on continuous records, and return the path of the model file.

    Args:
        stream: The continuous records to train on.
        origins: The origin times of their events, in POSIX seconds.
        folder: Where to write the records, the catalogue and the model file.
        *options: Further arguments of the command.
    """
    records_folder = append_traces(stream, folder / "early")
    catalog_path = folder / "catalog.csv"
    catalog_path.write_text("\n".join(["time", *map(iso_time, origins)]))
    model_path = folder / "model.qsm"
    run_command(
        *QUAKESIFT, "fit", records_folder, "--catalog", catalog_path, "--out", model_path, *options
    )
    return model_path
