import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    script = "import quakesift.cli as cli, sys; print(cli.__file__); sys.exit(cli.main(['demo']))"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "site"))
    assert str(tmp_path / "quakesift-demo" / "report.html") in done.stdout
    assert "simulated_1_event.mseed" in done.stdout

    # The two clear events of this record, as ObsPy's coincidence trigger times them.
    found = pd.to_datetime(pd.read_csv(tmp_path / "quakesift-demo/detections.csv")["time"])
    for known in ("2010-05-27T16:24:33.2Z", "2010-05-27T16:27:30.5Z"):
        assert (found - pd.Timestamp(known)).abs().min().total_seconds() < 1
