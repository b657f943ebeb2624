import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A working folder with the pipeline's files, in which stages run in this process."""
    for name in ("conf", "experiments"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("dvc.yaml", "params.yaml"):
        shutil.copy(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    return tmp_path


@pytest.fixture
def dvc(tmp_path, monkeypatch):
    """Runs DVC in a fresh clone in `tmp_path`: dvc.lock is committed, and the cache is empty."""
    for name in ("src", "conf", "experiments", ".dvc"):
        local = shutil.ignore_patterns("cache", "tmp", "config.local", "__pycache__")
        shutil.copytree(ROOT / name, tmp_path / name, ignore=local)
    for name in ("dvc.yaml", "dvc.lock", "params.yaml", ".dvcignore", ".gitignore"):
        shutil.copy(ROOT / name, tmp_path / name)
    identity = ("config user.name tester", "config user.email tester@example.org")
    for arguments in ("init -q", *identity, "add .", "commit -qm Start"):
        subprocess.run(["git", *arguments.split()], cwd=tmp_path, check=True)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "src"))  # As an editable install does.
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / ".dvc" / "tmp"))
    monkeypatch.delenv("QUAKESIFT_HOME")

    def run(*arguments):
        command = [sys.executable, "-m", "dvc", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
