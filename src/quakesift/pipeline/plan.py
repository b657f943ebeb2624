"""What `dvc repro` runs, on which data, and where it puts the results."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

RESULTS = Path("results")
EXPERIMENTS = Path("experiments")
REAL_SETS = ("brady", "ncedc", "rutford", "pnw")


@dataclass(frozen=True)
class Paper:
    """A paper's simulated site, the real sets that stand in for its data, and its jobs."""

    title: str
    site: str
    real_sets: tuple[str, ...]
    experiments: tuple[str, ...]
    studies: tuple[str, ...]


PAPERS = {
    "kim2021": Paper(
        "Kim et al. 2021",
        "geothermal",
        ("brady", "ncedc"),
        ("kim2021_forest", "kim2021_cnn", "kim2021_kmedoids"),
        ("kim2021_forest_cnn", "kim2021_clusters"),
    ),
    "fan2022": Paper(
        "Fan et al. 2022",
        "coal_mine",
        ("rutford",),
        ("fan2022_scattering",),
        ("fan2022_scattergrams", "fan2022_training_share", "fan2022_orders", "fan2022_detection"),
    ),
    "wei2020": Paper(
        "Wei et al. 2020",
        "hardrock_mine",
        ("pnw",),
        ("wei2020_image",),
        ("wei2020_components", "wei2020_contribution"),
    ),
    "ma2023": Paper(
        "Ma et al. 2023",
        "tunnel",
        ("rutford",),
        ("ma2023_tfmc", "ma2023_tmc", "ma2023_vgg13", "ma2023_vgg16", "ma2023_no_attention"),
        ("ma2023_evaluation",),
    ),
}
BASELINE = "majority"
METHODS = (BASELINE, *(name for paper in PAPERS.values() for name in paper.experiments), "auto")
DATA_SETS = (*(paper.site for paper in PAPERS.values()), *REAL_SETS)
# Studies that compare finished runs, and the runs that each one reads.
COMPARES = {
    "kim2021_forest_cnn": ("kim2021_forest", "kim2021_cnn"),
    "ma2023_evaluation": PAPERS["ma2023"].experiments,
}


@dataclass(frozen=True)
class Job:
    """One stage: an experiment or a study, on a simulated site or on real sets."""

    name: str
    is_study: bool
    data: tuple[str, ...]

    @property
    def real(self) -> bool:
        return self.data[0] in REAL_SETS

    @property
    def stage(self) -> str:
        return f"{self.name}_real" if self.real else self.name

    @property
    def uses_real_split(self) -> bool:
        """Whether it takes the leaderboard's split in place of its paper's protocol."""
        return self.real and not self.is_study


def _jobs() -> list[Job]:
    jobs = []
    for paper in PAPERS.values():
        jobs += [Job(name, False, (paper.site,)) for name in paper.experiments]
        jobs += [Job(name, True, (paper.site,)) for name in paper.studies]
    jobs += [Job(name, False, REAL_SETS) for name in METHODS]
    return jobs + [Job(name, True, p.real_sets) for p in PAPERS.values() for name in p.studies]


JOBS = {job.stage: job for job in _jobs()}


def result_dir(data: str, job: str) -> Path:
    """The folder of a job's files on one data set. DVC caches it."""
    return RESULTS / data / job


def data_stamp(data: str) -> Path:
    """The file that changes when, and only when, a data set's windows do."""
    return RESULTS / data / "data.json"


def code_stamp(bundle: str) -> Path:
    """The file that changes when code that many stages share does."""
    return RESULTS / "code" / f"{bundle}.sha256"


def metrics_file(data: str, job: str) -> Path:
    """The headline scores that `dvc metrics show` lists. Git keeps them."""
    return EXPERIMENTS / "metrics" / job / f"{data}.json"


def read_params() -> dict[str, Any]:
    """Read params.yaml from the working folder."""
    return dict(yaml.safe_load(Path("params.yaml").read_text("utf-8")))
