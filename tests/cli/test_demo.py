import re
import shlex
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

import pandas as pd
import requests
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import quakesift
from benchmarks.browser import run_review_server

ROOT = Path(__file__).parents[2]


# Runs the demo as if only the packages of tools/demo-requirements.txt were installed.
LIGHT_INSTALL = """
import sys
from importlib import metadata

class HideLibraries:
    def find_spec(self, name, path=None, target=None):
        if name in {hidden!r}:
            raise ModuleNotFoundError(f"No module named {{name!r}}", name=name)

def version_if_installed(name, real_version=metadata.version):
    if name.lower().replace("_", "-") not in {installed!r}:
        raise metadata.PackageNotFoundError(name)
    return real_version(name)

sys.meta_path.insert(0, HideLibraries())
metadata.version = version_if_installed
import quakesift.cli as cli
print(cli.__file__)
sys.exit(cli.main(sys.argv[1:]))
"""


def installed_for_the_demo():
    """Name the distributions of demo-requirements.txt, and all that they require."""
    lines = (ROOT / "tools" / "demo-requirements.txt").read_text().splitlines()
    pending = [line for line in lines if not line.startswith("#")]
    installed = {"quakesift"}
    while pending:
        name = canonicalize_name(pending.pop())
        if name not in installed:
            installed.add(name)
            for requirement in map(Requirement, metadata.requires(name) or []):
                if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
                    pending.append(requirement.name)
    return installed


def run_with_light_install(arguments, folder):
    installed = installed_for_the_demo()
    hidden = {
        module
        for module, distributions in metadata.packages_distributions().items()
        if not installed & set(map(canonicalize_name, distributions))
    }
    assert {"torch", "mlflow"} <= hidden
    script = LIGHT_INSTALL.format(hidden=hidden - sys.stdlib_module_names, installed=installed)
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_library_that_the_demo_does_not_install_is_named(tmp_path):
    done = run_with_light_install(["run", "model=cnn"], tmp_path)
    assert done.returncode == 2
    assert "needs the library torch" in done.stderr
    assert "pip install -e ." in done.stderr


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path, monkeypatch):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    done = run_with_light_install(["demo"], tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "site"))
    assert str(tmp_path / "quakesift-demo" / "report.html") in done.stdout

    model = quakesift.load(tmp_path / "quakesift-demo" / "model.qsm")
    assert sorted(model.labels) == ["blast", "event", "noise"]
    predicted = model.predict(tmp_path / "quakesift-demo" / "new_triggers", by_event=True)
    true_labels = pd.read_csv(tmp_path / "quakesift-demo" / "new_labels.csv")["label"]
    n_correct = (predicted["label"] == true_labels).sum()
    assert f"{n_correct} of 63 new triggers" in done.stdout
    assert n_correct > 45  # Guessing gets 21.

    [command] = re.findall(r"quakesift (review .*)", done.stdout)
    monkeypatch.chdir(tmp_path)
    with run_review_server(*shlex.split(command)[1:]) as (_, address), requests.Session() as web:
        web.trust_env = False
        assert "Band-pass" in web.get(address).text and web.get(f"{address}static/main.js").ok
        assert web.post(f"{address}api/next", json={"queue": "learning"}).json()["item"]["guess"]
