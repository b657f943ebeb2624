"""The methods that the auto model compares, and what each costs to predict with.

Costs are rough microseconds a record on one core. They are written down, not timed during a fit,
so that a busy machine cannot change the blend; `benchmarks/fitting.py` checks the outcome.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from quakesift.core.estimators import Model, Transform
from quakesift.models.chain import Chain
from quakesift.models.extra_trees import ExtraTrees
from quakesift.models.forest import Forest
from quakesift.models.linear_svm import LinearSVM
from quakesift.models.logistic import Logistic
from quakesift.models.ridge import Ridge
from quakesift.models.svm import SVM
from quakesift.transforms.band_envelopes import BandEnvelopes
from quakesift.transforms.bands import frame_count
from quakesift.transforms.competing_kernels import CompetingKernels
from quakesift.transforms.component import PickComponent
from quakesift.transforms.envelope_shape import EnvelopeShape
from quakesift.transforms.frame_summary import FrameSummary
from quakesift.transforms.interval_quantiles import IntervalQuantiles
from quakesift.transforms.min_max import MinMax
from quakesift.transforms.outline import Outline
from quakesift.transforms.pca import ContributionPCA
from quakesift.transforms.ppv_kernels import PPVKernels
from quakesift.transforms.random_kernels import RandomKernels
from quakesift.transforms.scattering import Scattering
from quakesift.transforms.waveform_image import WaveformImage
from quakesift.transforms.whiten import Whiten

Shape = tuple[int, ...]  # (components, samples)
_MOST_MICROSECONDS = 5000


@dataclass(frozen=True)
class PredictionCost:
    """Microseconds a record: a fixed part, and a part a value, an envelope frame and a sample."""

    fixed: float = 0
    per_value: float = 0
    per_frame: float = 0
    per_sample: float = 0

    def at(self, shape: Shape) -> float:
        """Return the microseconds for a window of `shape`."""
        frames = frame_count(shape[-1])
        over_time = self.per_frame * frames + self.per_sample * shape[-1]
        return self.fixed + self.per_value * math.prod(shape) + over_time


@dataclass(frozen=True, eq=False)
class FeatureSet:
    """Features that candidates and folds share, so its steps learn nothing from the samples."""

    name: str
    steps: tuple[Transform, ...]
    cost: PredictionCost
    augmented: bool = True


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model on a view, trained on at most `most_records` rows. The `usual` need no asking.

    It trains on altered copies of the records too if both it and its view are `augmented`.
    """

    name: str
    view: FeatureSet
    model: Model
    cost: PredictionCost
    most_records: int = 150_000
    usual: bool = True
    augmented: bool = True


PREPARING = PredictionCost(20, 0.045)
# Always computed, since it also tells when a record is unfamiliar.
SHAPE = FeatureSet("shape", (EnvelopeShape(),), PredictionCost(60, 0.05, 0.9))
BANDS = FeatureSet("bands", (IntervalQuantiles(["bands"], 4, 5),), PredictionCost(50, 0.04, 0.5))
# The papers' methods start from the windows, and train without augmentation, as published.
WINDOWS = FeatureSet("windows", (), PredictionCost(), augmented=False)


def all_candidates(seed: int | None, components: tuple[str, ...]) -> list[Candidate]:
    """List the candidates, in the order to try them when time is short."""
    whitened_shape = FeatureSet(
        "whitened_shape", (Whiten(), EnvelopeShape()), PredictionCost(60, 0.08, 0.9)
    )
    levels = IntervalQuantiles(["level", "power"], 5, 6)
    whitened = FeatureSet("whitened_levels", (Whiten(), levels), PredictionCost(20, 0.12))
    # These two see where in the window things lie, and finer shapes than a shifted copy keeps.
    intervals = IntervalQuantiles(depth=6 if len(components) == 1 else 5)
    quantiles = FeatureSet("quantiles", (intervals,), PredictionCost(20, 0.17), augmented=False)
    contest = FeatureSet(
        "contest", (CompetingKernels(8, seed),), PredictionCost(700, 0.02, 2.5), augmented=False
    )
    ppv = FeatureSet("ppv", (PPVKernels(48, 6, seed),), PredictionCost(2000, 0.04), augmented=False)
    kernels = FeatureSet(
        "kernels", (BandEnvelopes(), RandomKernels(64, seed)), PredictionCost(0, 0.04, 1)
    )
    ripples = FeatureSet(
        "ripples", (RandomKernels(24, seed),), PredictionCost(0, 0.04, per_sample=0.22)
    )
    log_scattering = Scattering(quality_factors=(1, 1), log=True)
    scattering = FeatureSet("scattering", (log_scattering, FrameSummary()), PredictionCost(0, 0.2))
    outline = FeatureSet("outline", (Outline(),), PredictionCost(15, 0.002), augmented=False)

    trees, svm = ExtraTrees(100, seed), SVM("rbf", 1.5, random_state=seed or 0)
    fan = Chain([Scattering()], SVM(max_rows=3000, random_state=seed or 0))
    image = [PickComponent(None, components), WaveformImage(), MinMax()]
    wei = Chain([*image, ContributionPCA(random_state=seed)], LinearSVM(random_state=seed))
    usual = [
        Candidate("shape_logistic", SHAPE, Logistic(), PredictionCost(5)),
        Candidate("band_quantiles_logistic", BANDS, Logistic(2.0), PredictionCost(10)),
        Candidate("whitened_shape_logistic", whitened_shape, Logistic(5.0), PredictionCost(5)),
        Candidate("whitened_quantiles_logistic", whitened, Logistic(1.0), PredictionCost(5)),
        Candidate("competing_kernels_logistic", contest, Logistic(20.0), PredictionCost(10)),
        Candidate("quantiles_logistic", quantiles, Logistic(5.0), PredictionCost(20)),
        Candidate("ppv_kernels_ridge", ppv, Ridge(), PredictionCost(20), 2000),
        Candidate("whitened_shape_trees", whitened_shape, trees, PredictionCost(25)),
        Candidate("quantiles_trees", quantiles, trees, PredictionCost(30)),
        Candidate("waveform_kernels_svm", ripples, svm, PredictionCost(70), 3000),
        Candidate("envelope_kernels_logistic", kernels, Logistic(5.0), PredictionCost(5)),
        Candidate("band_quantiles_trees", BANDS, trees, PredictionCost(25)),
        Candidate("quantiles_ridge", quantiles, Ridge(), PredictionCost(20), 1000),
        Candidate("shape_ridge", SHAPE, Ridge(), PredictionCost(5), 1000, augmented=False),
        Candidate(
            "band_quantiles_ridge", BANDS, Ridge(), PredictionCost(10), 1000, augmented=False
        ),
    ]
    # In development these added nothing to a blend of those above.
    on_request = [
        Candidate("shape_trees", SHAPE, ExtraTrees(150, seed), PredictionCost(30)),
        Candidate("shape_svm", SHAPE, svm, PredictionCost(80), 3000),
        Candidate("envelope_kernels_svm", kernels, svm, PredictionCost(80), 3000),
        Candidate("outline_trees", outline, trees, PredictionCost(25)),
        Candidate("log_scattering_svm", scattering, svm, PredictionCost(50), 3000),
        Candidate("wei2020_image", WINDOWS, wei, PredictionCost(300, 0.02), 400),
        Candidate("kim2021_forest", WINDOWS, Forest(random_state=seed), PredictionCost(30), 400),
        Candidate("fan2022_scattering", WINDOWS, fan, PredictionCost(500, 0.5), 400),
    ]
    return usual + [replace(each, usual=False) for each in on_request]


def blend_cost(members: Iterable[Candidate], shape: Shape) -> float:
    """Return the microseconds a record for a blend, which computes each view once."""
    members = list(members)
    views = {SHAPE, *(member.view for member in members)}
    costs = [view.cost for view in views] + [member.cost for member in members]
    return math.fsum(cost.at(shape) for cost in costs)


def cost_allowed(shape: Shape) -> float:
    """Return the most a blend may cost. Very long windows keep room for a second view."""
    return max(_MOST_MICROSECONDS, 2 * SHAPE.cost.at(shape))
