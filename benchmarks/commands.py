"""Running quakesift's commands as whole processes."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import obspy

from quakesift.core.records import iso_time

QUAKESIFT = (sys.executable, "-m", "quakesift")


def command(*arguments: object, env: dict[str, str] | None = None) -> None:
    subprocess.run(list(map(str, arguments)), check=True, stdout=subprocess.DEVNULL, env=env)


def save(stream: obspy.Stream, folder: Path, name: str = "") -> Path:
    """Append each trace to a miniSEED file of its own."""
    folder.mkdir(parents=True, exist_ok=True)
    for trace in stream:
        with (folder / f"{name}{trace.id}.mseed").open("ab") as file:
            trace.write(file, format="MSEED")
    return folder


def fit(early: obspy.Stream, origins: np.ndarray, folder: Path, *options: object) -> Path:
    records, table, model = (
        save(early, folder / "early"),
        folder / "catalog.csv",
        folder / "model.qsm",
    )
    table.write_text("\n".join(["time", *map(iso_time, origins)]))
    command(*QUAKESIFT, "fit", records, "--catalog", table, "--out", model, *options)
    return model
