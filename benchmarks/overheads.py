"""This measures the time that quakesift adds to work that cannot be avoided. A job of a sweep is
compared with the training inside it, and `quakesift predict` with ObsPy reading the same files.

The time of one job is the difference between a sweep of 12 seeds and a sweep of 2 seeds, divided by
10. Each sweep is a separate process that writes all its files and logs to MLflow.

`predict` uses the model that `fit` trains on `ncedc` with its default budget. The files hold the
windows of `ncedc`, repeated as often as needed. Each is Steim-2 miniSEED with three components of
10 s at 100 Hz. The peer only calls `obspy.read` on each file. Both are timed as whole processes
that may use every core, and the best of three runs counts.

`predict` is also timed without pymseed, the miniSEED reader that the `formats` extra installs.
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

_SMALL_SWEEP_JOBS = 2
_LARGE_SWEEP_JOBS = 12
_PEAK_COUNTS = 20_000  # Windows have a peak of 1, but Steim-2 stores integers.

_OBSPY_SCRIPT = (
    "import obspy, pathlib, sys\nfor f in pathlib.Path(sys.argv[1]).iterdir(): obspy.read(f)"
)
# None in sys.modules makes the import fail, as if the package were not installed.
_WITHOUT_PYMSEED_SCRIPT = (
    "import sys; sys.modules['pymseed'] = None; from quakesift.cli import main; main()"
)

# Targets.
_MAX_JOB_RATIO = 2.5
_MAX_ONE_FILE_RATIO = 7


def run(files: int = 3000) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.environ["QUAKESIFT_HOME"] = scratch
        # Let Python cache our bytecode, because an installed package such as ObsPy has it too.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        return [_measure_sweep(folder), *_measure_predict(folder, files)]


def _measure_sweep(folder: Path) -> Row:
    def run_sweep(n_jobs: int) -> None:
        overrides = ["experiment=kim2021_forest", "data=ncedc", f"seed=range({n_jobs})"]
        output_dir = folder / str(n_jobs)
        _run_python("-m", "quakesift", "run", "-m", *overrides, f"output_dir={output_dir}")

    small_sweep_s, large_sweep_s = best_seconds(
        partial(run_sweep, _SMALL_SWEEP_JOBS), partial(run_sweep, _LARGE_SWEEP_JOBS), repeats=2
    )
    extra_jobs = range(_SMALL_SWEEP_JOBS, _LARGE_SWEEP_JOBS)
    job_s = (large_sweep_s - small_sweep_s) / len(extra_jobs)
    metrics_paths = [folder / f"{_LARGE_SWEEP_JOBS}/{job}/metrics.json" for job in extra_jobs]
    fit_s = np.mean([pd.read_json(path, typ="series")["fit_seconds"] for path in metrics_paths])
    work = "One job of a sweep of `kim2021_forest` on `ncedc`, against its training alone"
    return _build_ratio_row(work, job_s, fit_s, _MAX_JOB_RATIO)


def _measure_predict(folder: Path, n_files: int) -> list[Row]:
    dataset = quakesift.load_dataset("ncedc")
    model_path = folder / "site.qsm"
    table_path = folder / "out.csv"
    quakesift.fit(dataset, model_path, output_dir=folder / "fit")

    rows = []
    cases = [(n_files, f"{n_files:,} files", None), (1, "one file", _MAX_ONE_FILE_RATIO)]
    for count, description, max_ratio in cases:
        records_folder = _write_files(dataset, folder / f"{count}-files", count)
        arguments = ["predict", model_path, records_folder, "--out", table_path]
        our_s, without_pymseed_s, obspy_s = best_seconds(
            partial(_run_python, "-m", "quakesift", *arguments),
            partial(_run_python, "-c", _WITHOUT_PYMSEED_SCRIPT, *arguments),
            partial(_run_python, "-c", _OBSPY_SCRIPT, records_folder),
        )
        if pd.read_csv(table_path)["label"].count() != count:
            raise RuntimeError("Not every file was classified.")
        work = f"`predict` on {description}, against reading with ObsPy"
        rows.append(_build_ratio_row(work, our_s, obspy_s, max_ratio))
        work = "The same without the `formats` extra"
        rows.append(_build_ratio_row(work, without_pymseed_s, obspy_s, max_ratio))
    return rows


def _write_files(dataset: quakesift.Dataset, folder: Path, count: int) -> Path:
    """Write `count` miniSEED files, cycling through the windows. Return the folder."""
    folder.mkdir()
    for index in range(count):
        header = {
            "network": "XX",
            "station": f"S{index % 7}",
            "sampling_rate": dataset.sampling_rate,
            "starttime": obspy.UTCDateTime(2024, 1, 1) + 60 * index,
        }
        window = np.rint(_PEAK_COUNTS * dataset.windows[index % len(dataset)]).astype(np.int32)
        traces = [
            obspy.Trace(samples, header | {"channel": f"HH{component}"})
            for samples, component in zip(window, dataset.components, strict=True)
        ]
        obspy.Stream(traces).write(str(folder / f"{index:05d}.mseed"), "MSEED")
    return folder


def _run_python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def _build_ratio_row(work: str, our_s: float, baseline_s: float, max_ratio: float | None) -> Row:
    """Compare two times. Without `max_ratio`, the row has no target."""
    ratio = our_s / baseline_s
    measured = f"{ratio:.2f}x the time ({our_s:.2f} s against {baseline_s:.2f} s)"
    if max_ratio is None:
        return Row(work, measured)
    return Row(work, measured, f"at most {max_ratio:g}x", ratio <= max_ratio)
