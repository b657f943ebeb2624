"""The methods that the auto model compares, and what each costs to predict with.

Costs are rough microseconds a record on one core. They are written down, not timed during a fit,
so that a busy machine cannot change the blend; `benchmarks/minirocket.py` checks the outcome.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from quakesift.models.chain import Chain
from quakesift.models.extra_trees import ExtraTrees
from quakesift.models.forest import Forest
from quakesift.models.linear_svm import LinearSVM
from quakesift.models.logistic import Logistic
from quakesift.models.svm import SVM
from quakesift.steps import Model, Transform
from quakesift.transforms.band_envelopes import BandEnvelopes
from quakesift.transforms.bands import frame_count
from quakesift.transforms.component import PickComponent
from quakesift.transforms.envelope_shape import EnvelopeShape
from quakesift.transforms.frame_summary import FrameSummary
from quakesift.transforms.min_max import MinMax
from quakesift.transforms.outline import Outline
from quakesift.transforms.pca import ContributionPCA
from quakesift.transforms.random_kernels import RandomKernels
from quakesift.transforms.scattering import Scattering
from quakesift.transforms.waveform_image import WaveformImage

Shape = tuple[int, ...]  # (components, samples)


@dataclass(frozen=True)
class Cost:
    """Microseconds a record: a fixed part, a part a sample, and a part an envelope frame."""

    fixed: float = 0
    per_value: float = 0
    per_frame: float = 0

    def at(self, shape: Shape) -> float:
        """Return the microseconds for a window of `shape`."""
        frames = frame_count(shape[-1])
        return self.fixed + self.per_value * math.prod(shape) + self.per_frame * frames


@dataclass(frozen=True, eq=False)
class View:
    """Features that candidates and folds share, so its steps learn nothing from the samples."""

    name: str
    steps: tuple[Transform, ...]
    cost: Cost
    augmented: bool = True


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model on a view, trained on at most `most_records` rows."""

    name: str
    view: View
    model: Model
    cost: Cost
    most_records: int = 150_000


# Always computed, since it also tells when a record is unfamiliar.
SHAPE = View("shape", (EnvelopeShape(),), Cost(60, 0.03, 0.7))
# The papers' methods start from the windows, and train without augmentation, as published.
WINDOWS = View("windows", (), Cost(), augmented=False)


def all_candidates(seed: int | None, components: tuple[str, ...]) -> list[Candidate]:
    """List the candidates, in the order to try them when time is short."""
    kernels = View("kernels", (BandEnvelopes(), RandomKernels(64, seed)), Cost(0, 0.02, 1))
    ripples = View("ripples", (RandomKernels(24, seed),), Cost(0, 0.15))
    log_scattering = Scattering(quality_factors=(1, 1), log=True)
    scattering = View("scattering", (log_scattering, FrameSummary()), Cost(0, 0.17))
    outline = View("outline", (Outline(),), Cost(15, 0.002), augmented=False)
    svm = SVM("rbf", 1.5, random_state=seed or 0)
    fan = Chain([Scattering()], SVM(max_rows=3000, random_state=seed or 0))
    image = [PickComponent(None, components), WaveformImage(), MinMax()]
    wei = Chain([*image, ContributionPCA(random_state=seed)], LinearSVM(random_state=seed))
    return [
        Candidate("shape_logistic", SHAPE, Logistic(), Cost(5)),
        Candidate("envelope_kernels_logistic", kernels, Logistic(5.0), Cost(5)),
        Candidate("shape_trees", SHAPE, ExtraTrees(150, seed), Cost(30)),
        Candidate("envelope_kernels_svm", kernels, svm, Cost(80), 3000),
        Candidate("outline_trees", outline, ExtraTrees(100, seed), Cost(25)),
        Candidate("shape_svm", SHAPE, svm, Cost(80), 3000),
        Candidate("log_scattering_svm", scattering, svm, Cost(50), 3000),
        Candidate("wei2020_image", WINDOWS, wei, Cost(300, 0.02), 400),
        Candidate("kim2021_forest", WINDOWS, Forest(random_state=seed), Cost(30), 400),
        Candidate("waveform_kernels_svm", ripples, svm, Cost(70), 3000),
        Candidate("fan2022_scattering", WINDOWS, fan, Cost(500, 0.5), 400),
    ]


def blend_cost(members: Iterable[Candidate], shape: Shape) -> float:
    """Return the microseconds a record for a blend, which computes each view once."""
    members = list(members)
    views = {SHAPE, *(member.view for member in members)}
    costs = [view.cost for view in views] + [member.cost for member in members]
    return math.fsum(cost.at(shape) for cost in costs)


def cost_allowed(shape: Shape) -> float:
    """Return the most a blend may cost: under a third of MiniRocket, but room for a few trees."""
    components, samples = shape
    return max(0.28 * samples * min(components, 3), SHAPE.cost.at(shape) + 80)
