"""The tutorials run from top to bottom, and their stored output is fit to publish."""

import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"
# A failing `!` command raises no error in a notebook, so the files that it writes are checked.
EXPECTED_FILES = {
    "site": ["site.qsm", "fit/report.html", "check/metrics.json"],
    "research": ["comparison/leaderboard.png", "from_config/metrics.json"],
}


@pytest.mark.parametrize("name", EXPECTED_FILES)
def test_the_tutorial_runs(name, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    notebook = nbformat.read(TUTORIALS / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    for file in EXPECTED_FILES[name]:
        assert (tmp_path / file).is_file()
    assert not re.search(r"usage: quakesift|^quakesift \w+: ", printed_text(notebook), re.M)


@pytest.mark.parametrize("name", EXPECTED_FILES)
def test_the_stored_output_is_complete_and_holds_no_absolute_path(name):
    notebook = nbformat.read(TUTORIALS / f"{name}.ipynb", as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert not re.search(r"(?<![\w.])/\w+/", printed_text(notebook))


def printed_text(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return "\n".join(output.get("text", "") for output in outputs)
