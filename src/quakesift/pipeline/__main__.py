"""`python -m quakesift.pipeline` runs one stage of dvc.yaml, and imports only what that needs."""

import os
import signal
import subprocess
import sys
from pathlib import Path

from quakesift.core.errors import QuakesiftError
from quakesift.core.lazy import tune_garbage_collector
from quakesift.core.project import working_dir
from quakesift.pipeline.plan import PAPERS, read_params

_LAUNCHER = Path("src", "run_stage.py")
_USAGE = """\
python -m quakesift.pipeline data SET
python -m quakesift.pipeline EXPERIMENT_OR_STUDY SET [SET ...]
python -m quakesift.pipeline PAPER
python -m quakesift.pipeline leaderboard"""


def run_stage(arguments: list[str]) -> None:
    """Run the stage that `arguments` name."""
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


def _hand_over_to_checkout() -> None:
    """If quakesift was imported from another folder, let this checkout's code run the stage."""
    if _LAUNCHER.is_file() and not Path("src/quakesift/pipeline").samefile(Path(__file__).parent):
        stage = subprocess.Popen([sys.executable, _LAUNCHER, *sys.argv[1:]])
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C reaches the stage too.
        signal.signal(signal.SIGTERM, lambda *_: stage.terminate())
        sys.exit(stage.wait())


if __name__ == "__main__":
    _hand_over_to_checkout()
    tune_garbage_collector()
    # A relative path was given for the original project, also where DVC runs a copy of it.
    if data_folder := os.environ.get("QUAKESIFT_DATA"):
        os.environ["QUAKESIFT_DATA"] = str(working_dir() / Path(data_folder).expanduser())
    try:
        run_stage(sys.argv[1:])
    except QuakesiftError as error:
        sys.exit(f"{' '.join(sys.argv[1:])}: {error}")
