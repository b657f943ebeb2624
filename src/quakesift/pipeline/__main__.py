"""`python -m quakesift.pipeline STAGE` runs one stage of dvc.yaml; `dvc.yaml` writes that file."""

import hashlib
import sys
from pathlib import Path

import yaml

from quakesift.errors import QuakesiftError
from quakesift.files import write_text
from quakesift.pipeline.plan import JOBS, PAPERS, code_stamp, read_params


def stamp_code(bundle: str) -> None:
    """Hash the files that dvc.yaml lists for a bundle of shared code."""
    stage = yaml.safe_load(Path("dvc.yaml").read_text("utf-8"))["stages"][f"code_{bundle}"]
    digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in stage["deps"]))
    write_text(code_stamp(bundle), digest.hexdigest() + "\n")


def run_stage(stage: str) -> None:
    """Run one stage, importing only what it needs."""
    kind, _, name = stage.partition("_")
    if stage == "dvc.yaml":
        from quakesift.pipeline.dvc_file import dvc_yaml

        write_text("dvc.yaml", dvc_yaml(read_params()))
    elif kind == "code":
        stamp_code(name)
    elif stage in PAPERS:
        from quakesift.pipeline.paper_report import write_paper_report

        write_paper_report(stage)
    elif stage == "leaderboard":
        from quakesift.pipeline.leaderboard import write_leaderboard

        write_leaderboard()
    else:
        from quakesift.pipeline.stages import prepare_data, run_job

        if kind == "data":
            prepare_data(name, read_params())
        else:
            run_job(JOBS[stage], read_params())


if __name__ == "__main__":
    try:
        run_stage(sys.argv[1])
    except QuakesiftError as error:
        sys.exit(f"{sys.argv[1]}: {error}")
