"""The command `python -m quakesift.pipeline`, which runs one stage of dvc.yaml.

Run it from the root of a checkout. A stage's module is imported only when that stage runs, to keep
the start fast.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path

from quakesift.core.errors import QuakesiftError
from quakesift.core.lazy import tune_garbage_collector
from quakesift.core.project import working_dir
from quakesift.pipeline.plan import PAPERS, read_params

# A script that puts its own checkout first on the import path, and then runs this module.
_LAUNCHER = Path("src", "run_stage.py")
_USAGE = """\
python -m quakesift.pipeline data SET
python -m quakesift.pipeline EXPERIMENT_OR_STUDY SET [SET ...]
python -m quakesift.pipeline PAPER
python -m quakesift.pipeline leaderboard"""


def main() -> None:
    """Run the stage that the command line names. An expected error exits without a traceback."""
    arguments = sys.argv[1:]
    if _is_imported_from_elsewhere():
        sys.exit(_run_with_launcher(arguments))
    tune_garbage_collector()
    _make_data_folder_absolute()
    try:
        run_stage(arguments)
    except QuakesiftError as error:
        sys.exit(f"{' '.join(arguments)}: {error}")


def run_stage(arguments: list[str]) -> None:
    """Run one stage, or exit with the usage text if `arguments` have none of its forms."""
    match arguments:
        case ["data", data]:
            from quakesift.pipeline.data import prepare_data

            prepare_data(data, read_params())
        case ["leaderboard"]:
            from quakesift.pipeline.leaderboard import write_leaderboard

            write_leaderboard(read_params())
        case [paper] if paper in PAPERS:
            from quakesift.pipeline.paper_report import write_paper_report

            write_paper_report(paper, read_params())
        case [job, *data_sets] if data_sets:
            from quakesift.pipeline.jobs import run_job

            run_job(job, data_sets, read_params())
        case _:
            sys.exit(_USAGE)


def _is_imported_from_elsewhere() -> bool:
    """Whether the working folder is a checkout, but the running code is from another folder."""
    if not _LAUNCHER.is_file():
        return False
    return not Path("src/quakesift/pipeline").samefile(Path(__file__).parent)


def _run_with_launcher(arguments: list[str]) -> int:
    """Run the stage in a child process with the working folder's code, and return its exit code."""
    process = subprocess.Popen([sys.executable, _LAUNCHER, *arguments])
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C reaches the child directly.
    signal.signal(signal.SIGTERM, lambda *_: process.terminate())
    return process.wait()


def _make_data_folder_absolute() -> None:
    """Resolve a relative `QUAKESIFT_DATA` in the original project, even if DVC runs in a copy."""
    data_folder = os.environ.get("QUAKESIFT_DATA")
    if data_folder:
        os.environ["QUAKESIFT_DATA"] = str(working_dir() / Path(data_folder).expanduser())


if __name__ == "__main__":
    main()
