"""Where `dvc repro` puts its results, and which of them make up each paper's page."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from quakesift.core.errors import unknown_choice_error

RESULTS = Path("results")
EXPERIMENTS = Path("experiments")
REAL_SETS = ("brady", "ncedc", "rutford", "ridgecrest", "pnw")
NO_BENCHMARK = ("pnw",)  # Its classes can be told from the metadata alone.
SCALES = ("default", "quick", "paper")
LEFT_OUT = {"left_out": "real_data is false in params.yaml"}
WITHHELD = "At the quick scale the data and the training are cut short, so there is no verdict."

Params: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class Paper:
    """A paper's simulated site, the real sets that stand in for its data, and its jobs.

    Attributes:
        headlines: The quantities of published.csv that open the page.
        needs_their_data: What no stand-in can show.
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
        "Kim et al. 2021",
        "geothermal",
        ("brady", "ncedc"),
        ("kim2021_forest", "kim2021_cnn", "kim2021_kmedoids"),
        ("kim2021_forest_cnn", "kim2021_clusters"),
        ("Forest: test accuracy", "CNN: test accuracy"),
        "whether the forest and the CNN reach 97.4% at Pohang, and k-medoids 97.0%",
    ),
    "fan2022": Paper(
        "Fan et al. 2022",
        "coal_mine",
        ("rutford",),
        ("fan2022_scattering",),
        ("fan2022_scattergrams", "fan2022_training_share", "fan2022_orders", "fan2022_detection"),
        ("Accuracy at order 2", "Accuracy at order 3"),
        "whether accuracy leaps from 58.7% to 99.2% at order 3 in their coal mine, or whether "
        "the method finds 26 of their 28 events",
        ("orders",),
    ),
    "wei2020": Paper(
        "Wei et al. 2020",
        "hardrock_mine",
        ("pnw",),
        ("wei2020_image",),
        ("wei2020_components", "wei2020_contribution", "wei2020_records"),
        ("Balanced accuracy over the four tests",),
        "whether the method reaches 93% at Yongshaba. None of our real sets has a mine's blasts",
    ),
    "ma2023": Paper(
        "Ma et al. 2023",
        "tunnel",
        ("rutford", "ncedc"),
        ("ma2023_tfmc", "ma2023_tmc", "ma2023_vgg13", "ma2023_vgg16", "ma2023_no_attention"),
        ("ma2023_evaluation",),
        ("TFMC held-out accuracy",),
        "whether TFMC reaches 99.3% in their tunnel, or why their similar noise fools a "
        "time-domain network, which is the paper's main point",
        ("figure_5_curves",),
    ),
}


def result_dir(data: str, job: str) -> Path:
    """The folder of a job's files on one data set. DVC caches it."""
    return RESULTS / data / job


def metrics_file(data: str, job: str) -> Path:
    """The file of a job's scores on one data set, which `dvc exp show` lists. DVC caches it."""
    return RESULTS / "metrics" / job / f"{data}.json"


def data_stamp(data: str) -> Path:
    """The file that changes when, and only when, a data set's windows do."""
    return RESULTS / data / "data.json"


def pages_dir(params: Params) -> Path:
    """Where pages and headline scores go. A quick run leaves those that git keeps alone."""
    return RESULTS / "quick" if params["scale"] == "quick" else EXPERIMENTS


def link(target: Path, folder: Path) -> str:
    """The address of `target` on a page in `folder`."""
    return Path(os.path.relpath(target, folder)).as_posix()


def read_json(path: Path) -> dict[str, Any]:
    """Read a data stamp or a metrics.json."""
    return dict(json.loads(path.read_text("utf-8")))


def read_params() -> Params:
    """Read params.yaml from the working folder."""
    params = yaml.safe_load(Path("params.yaml").read_text("utf-8"))
    if params["scale"] not in SCALES:
        raise unknown_choice_error("scale in params.yaml", params["scale"], SCALES)
    return dict(params)
