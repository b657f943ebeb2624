"""What quakesift adds to the work that has to be done anyway.

One more job is the difference between sweeps of 12 and 2 seeds, divided by 10. Each is a whole
process that writes all its files and logs to MLflow. `predict` uses the model that `fit` makes of
`ncedc` with its default budget. The files are that set's windows over and over, as Steim-2
miniSEED: three components of 10 s at 100 Hz. Its peer only calls `obspy.read` on each. Both are
whole processes, free to use every core, and the best of three counts.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

import quakesift
from benchmarks.harness import Row, best_seconds

_FEW_JOBS, _MANY_JOBS = 2, 12
_READ = "import obspy, pathlib, sys\nfor f in pathlib.Path(sys.argv[1]).iterdir(): obspy.read(f)"
_WITHOUT_EXTRA = "import sys; sys.modules['pymseed'] = None; from quakesift.cli import main; main()"


def run(files: int = 3000) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["QUAKESIFT_HOME"] = name
        # An installed package has its bytecode, as the peer has.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        return [_sweep_row(folder), *_predict_rows(folder, files)]


def _python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def _sweep_row(folder: Path) -> Row:
    def sweep(jobs: int) -> None:
        settings = "experiment=kim2021_forest", "data=ncedc", f"seed=range({jobs})"
        _python("-m", "quakesift", "run", "-m", *settings, f"output_dir={folder / str(jobs)}")

    few_s, many_s = best_seconds(partial(sweep, _FEW_JOBS), partial(sweep, _MANY_JOBS), repeats=2)
    job_s = (many_s - few_s) / (_MANY_JOBS - _FEW_JOBS)
    further = (folder / f"{_MANY_JOBS}/{n}/metrics.json" for n in range(_FEW_JOBS, _MANY_JOBS))
    fit_s = np.mean([pd.read_json(path, typ="series")["fit_seconds"] for path in further])
    return _row("One more job of `kim2021_forest` on `ncedc`, over its fit", job_s, fit_s, 2.5)


def _predict_rows(folder: Path, files: int) -> list[Row]:
    dataset, model = quakesift.load_dataset("ncedc"), folder / "site.qsm"
    quakesift.fit(dataset, model, output_dir=folder / "fit")
    rows = []
    for count, work, most in ((files, f"{files:,} files", None), (1, "one file", 7)):
        records, table = _write_files(dataset, folder / f"{count}-files", count), folder / "out.csv"
        command = "predict", model, records, "--out", table
        ours_s, plain_s, theirs_s = best_seconds(
            partial(_python, "-m", "quakesift", *command),
            partial(_python, "-c", _WITHOUT_EXTRA, *command),
            partial(_python, "-c", _READ, records),
        )
        if pd.read_csv(table)["label"].count() != count:
            raise RuntimeError("Not every file was classified.")
        rows.append(_row(f"`predict` on {work}, over ObsPy reading", ours_s, theirs_s, most))
        rows.append(_row("The same without the `formats` extra", plain_s, theirs_s, most))
    return rows


def _write_files(dataset: quakesift.Dataset, folder: Path, count: int) -> Path:
    folder.mkdir()
    for number in range(count):
        header = {
            "network": "XX",
            "station": f"S{number % 7}",
            "sampling_rate": dataset.sampling_rate,
            "starttime": obspy.UTCDateTime(2024, 1, 1) + 60 * number,
        }
        counts = np.rint(20_000 * dataset.windows[number % len(dataset)]).astype(np.int32)
        traces = [
            obspy.Trace(samples, header | {"channel": f"HH{component}"})
            for samples, component in zip(counts, dataset.components, strict=True)
        ]
        obspy.Stream(traces).write(str(folder / f"{number:05d}.mseed"), "MSEED")
    return folder


def _row(work: str, ours_s: float, base_s: float, most: float | None) -> Row:
    ratio = ours_s / base_s
    measured = f"{ratio:.2f}x ({ours_s:.2f} s against {base_s:.2f} s)"
    if most is None:
        return Row(work, measured)
    return Row(work, measured, f"at most {most:g}x", ratio <= most)
