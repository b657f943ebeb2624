"""The plan of `dvc repro`: which results make up each paper's page, and where their files go.

A *job* is an experiment or a study. The files are laid out like this:

    results/<data>/data.json            the data set's stamp: its description and content hash
    results/<data>/<job>/               the job's output on that data set
    results/metrics/<job>/<data>.json   its main scores, for `dvc exp show`
    experiments/                        the pages of results, which git keeps

DVC caches the jobs' files under `results/`. The *scale* in params.yaml sets the size of all jobs:
`quick` is a trial run, `default` suits a CPU, and `paper` has the papers' full sizes.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from quakesift.core.errors import unknown_choice_error

RESULTS_DIR = Path("results")
EXPERIMENTS_DIR = Path("experiments")
REAL_SETS = ("brady", "ncedc", "rutford", "ridgecrest", "pnw")
# The classes of these sets can be predicted from the metadata alone, so they are no benchmarks.
NON_BENCHMARK_SETS = ("pnw",)
SCALES = ("default", "quick", "paper")
# Written in place of the stamp and the results of a real data set that is switched off.
LEFT_OUT_MARKER = {"left_out": "real_data is false in params.yaml"}
WITHHELD_REASON = (
    "At the quick scale the data and the training are cut short, so there is no verdict."
)

Params: TypeAlias = Mapping[str, Any]  # The contents of params.yaml.


@dataclass(frozen=True)
class Paper:
    """What goes on one paper's page of results.

    The papers' own data is private, so other data sets stand in for it.

    Attributes:
        title: The paper's authors and year.
        site: The simulated data set that imitates the paper's.
        real_sets: The public data sets on which its jobs also run.
        experiments: The names of its files in `conf/experiment`.
        studies: The names of its files in `conf/study`.
        headlines: The quantities of its published.csv that open the page.
        needs_their_data: What only the paper's own data could show. It follows "We cannot tell".
        real_figures: The figures that show no waveform, and so may be kept for real sets too.
    """

    title: str
    site: str
    real_sets: tuple[str, ...]
    experiments: tuple[str, ...]
    studies: tuple[str, ...]
    headlines: tuple[str, ...]
    needs_their_data: str
    real_figures: tuple[str, ...] = ()


PAPERS = {
    "kim2021": Paper(
        title="Kim et al. 2021",
        site="geothermal",
        real_sets=("brady", "ncedc"),
        experiments=("kim2021_forest", "kim2021_cnn", "kim2021_kmedoids"),
        studies=("kim2021_forest_cnn", "kim2021_clusters"),
        headlines=("Forest: test accuracy", "CNN: test accuracy"),
        needs_their_data=(
            "whether the forest and the CNN reach 97.4% at Pohang, and k-medoids 97.0%"
        ),
    ),
    "fan2022": Paper(
        title="Fan et al. 2022",
        site="coal_mine",
        real_sets=("rutford",),
        experiments=("fan2022_scattering",),
        studies=(
            "fan2022_scattergrams",
            "fan2022_training_share",
            "fan2022_orders",
            "fan2022_detection",
        ),
        headlines=("Accuracy at order 2", "Accuracy at order 3"),
        needs_their_data=(
            "whether accuracy leaps from 58.7% to 99.2% at order 3 in their coal mine, or whether "
            "the method finds 26 of their 28 events"
        ),
        real_figures=("orders",),
    ),
    "wei2020": Paper(
        title="Wei et al. 2020",
        site="hardrock_mine",
        real_sets=("pnw",),
        experiments=("wei2020_image",),
        studies=("wei2020_components", "wei2020_contribution", "wei2020_records"),
        headlines=("Balanced accuracy over the four tests",),
        needs_their_data=(
            "whether the method reaches 93% at Yongshaba. None of our real sets has a mine's blasts"
        ),
    ),
    "ma2023": Paper(
        title="Ma et al. 2023",
        site="tunnel",
        real_sets=("rutford", "ncedc"),
        experiments=(
            "ma2023_tfmc",
            "ma2023_tmc",
            "ma2023_vgg13",
            "ma2023_vgg16",
            "ma2023_no_attention",
        ),
        studies=("ma2023_evaluation",),
        headlines=("TFMC held-out accuracy",),
        needs_their_data=(
            "whether TFMC reaches 99.3% in their tunnel, or why their similar noise fools a "
            "time-domain network, which is the paper's main point"
        ),
        real_figures=("figure_5_curves",),
    ),
}


def result_dir(data: str, job: str) -> Path:
    """Return the folder of a job's output on one data set."""
    return RESULTS_DIR / data / job


def metrics_file(data: str, job: str) -> Path:
    """Return the file of a job's scores on one data set, which `dvc exp show` lists."""
    return RESULTS_DIR / "metrics" / job / f"{data}.json"


def stamp_file(data: str) -> Path:
    """Return a data set's stamp file, which changes when, and only when, its windows do."""
    return RESULTS_DIR / data / "data.json"


def pages_dir(params: Params) -> Path:
    """Return the folder for pages and headline scores. A quick run must not replace git's."""
    return RESULTS_DIR / "quick" if params["scale"] == "quick" else EXPERIMENTS_DIR


def relative_link(target: Path, page_folder: Path) -> str:
    """Return the Markdown link address of `target`, for a page in `page_folder`."""
    return Path(os.path.relpath(target, page_folder)).as_posix()


def is_left_out(stamp: Mapping[str, Any]) -> bool:
    """Whether a stamp belongs to a real data set that is switched off in params.yaml."""
    return "left_out" in stamp


def read_json(path: Path) -> dict[str, Any]:
    """Read a file with one JSON object, such as a stamp or a metrics.json."""
    return dict(json.loads(path.read_text("utf-8")))


def read_params() -> Params:
    """Read params.yaml from the working folder.

    Raises:
        ConfigError: If its `scale` is not one of `SCALES`.
    """
    params = yaml.safe_load(Path("params.yaml").read_text("utf-8"))
    if params["scale"] not in SCALES:
        raise unknown_choice_error("scale in params.yaml", params["scale"], SCALES)
    return dict(params)
