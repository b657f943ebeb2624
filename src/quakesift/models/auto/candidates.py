"""The methods that the auto model compares, and the estimated cost of predicting with each.

A `Candidate` is a classifier on a `FeatureSet`. Several candidates may share one feature set, which
is then computed only once. `list_candidates` defines them all, and docs/fit.md describes them.

Costs are rough microseconds per record on one core. They are constants, and are not measured during
a fit, so that a busy machine cannot change which candidates are kept. `benchmarks/fitting.py`
checks the real prediction times.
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

WindowShape = tuple[int, ...]  # (components, samples)

_MAX_BLEND_COST_US = 5000


@dataclass(frozen=True)
class PredictionCost:
    """The time to process one record, as a linear function of its size. All in microseconds.

    Attributes:
        fixed: The part that does not depend on the size.
        per_value: Per sample of each component.
        per_frame: Per frame (time step) of the band envelopes.
        per_sample: Per sample, however many components there are.
    """

    fixed: float = 0
    per_value: float = 0
    per_frame: float = 0
    per_sample: float = 0

    def estimate_us(self, shape: WindowShape) -> float:
        """Return the microseconds for one window of `shape`."""
        n_samples = shape[-1]
        length_cost = self.per_frame * frame_count(n_samples) + self.per_sample * n_samples
        return self.fixed + self.per_value * math.prod(shape) + length_cost


@dataclass(frozen=True, eq=False)
class FeatureSet:
    """Transforms that turn windows into features.

    Attributes:
        name: Its key in a fitted model's `views_`.
        steps: The transforms, in order. All folds share their output, so they must learn nothing
            from the values of the records.
        cost: The cost of computing the features.
        augmented: Whether the features are also computed for altered copies of the records.
    """

    name: str
    steps: tuple[Transform, ...]
    cost: PredictionCost
    augmented: bool = True


@dataclass(frozen=True, eq=False)
class Candidate:
    """A classifier on a feature set.

    Attributes:
        name: The name that users see, and can list in `model.candidates`.
        feature_set: The classifier's input.
        model: The unfitted classifier, which is cloned for each fit.
        cost: The cost of the classifier alone, without its features.
        max_rows: The maximum number of training rows, altered copies included.
        is_default: Whether it is compared when the user names no candidates.
        augmented: Whether it trains on altered copies too, if its feature set has them.
    """

    name: str
    feature_set: FeatureSet
    model: Model
    cost: PredictionCost
    max_rows: int = 150_000
    is_default: bool = True
    augmented: bool = True


# The cost of filtering and cutting a window (see `preparing`).
PREPARATION_COST = PredictionCost(20, per_value=0.045)

# These features are always computed, because the novelty check uses them too.
SHAPE_FEATURES = FeatureSet(
    "shape", (EnvelopeShape(),), PredictionCost(60, per_value=0.05, per_frame=0.9)
)
BAND_FEATURES = FeatureSet(
    "bands",
    (IntervalQuantiles(["bands"], 4, 5),),
    PredictionCost(50, per_value=0.04, per_frame=0.5),
)
# The papers' methods start from the windows themselves and use no augmentation, as published.
RAW_WINDOWS = FeatureSet("windows", (), PredictionCost(), augmented=False)


def list_candidates(seed: int | None, components: tuple[str, ...]) -> list[Candidate]:
    """List all candidates in the order of comparison. When time is short, the last are skipped.

    Args:
        seed: The seed of the random kernels and of the classifiers.
        components: The names of the windows' components, such as ("Z", "N", "E").
    """
    whitened_shape = FeatureSet(
        "whitened_shape",
        (Whiten(), EnvelopeShape()),
        PredictionCost(60, per_value=0.08, per_frame=0.9),
    )
    whitened_quantiles = FeatureSet(
        "whitened_levels",
        (Whiten(), IntervalQuantiles(["level", "power"], 5, 6)),
        PredictionCost(20, per_value=0.12),
    )
    # The next two are not augmented. They depend on where in the window the signal lies, and on
    # finer detail than a shifted copy keeps.
    quantiles = FeatureSet(
        "quantiles",
        (IntervalQuantiles(depth=6 if len(components) == 1 else 5),),
        PredictionCost(20, per_value=0.17),
        augmented=False,
    )
    competing_kernels = FeatureSet(
        "contest",
        (CompetingKernels(8, seed),),
        PredictionCost(700, per_value=0.02, per_frame=2.5),
        augmented=False,
    )
    ppv_kernels = FeatureSet(
        "ppv", (PPVKernels(48, 6, seed),), PredictionCost(2000, per_value=0.04), augmented=False
    )
    envelope_kernels = FeatureSet(
        "kernels",
        (BandEnvelopes(), RandomKernels(64, seed)),
        PredictionCost(per_value=0.04, per_frame=1),
    )
    waveform_kernels = FeatureSet(
        "ripples", (RandomKernels(24, seed),), PredictionCost(per_value=0.04, per_sample=0.22)
    )
    log_scattering = FeatureSet(
        "scattering",
        (Scattering(quality_factors=(1, 1), log=True), FrameSummary()),
        PredictionCost(per_value=0.2),
    )
    outline = FeatureSet(
        "outline", (Outline(),), PredictionCost(15, per_value=0.002), augmented=False
    )

    trees = ExtraTrees(100, seed)
    svm = SVM("rbf", C=1.5, random_state=seed or 0)
    defaults = [
        Candidate("shape_logistic", SHAPE_FEATURES, Logistic(), PredictionCost(5)),
        Candidate("band_quantiles_logistic", BAND_FEATURES, Logistic(C=2.0), PredictionCost(10)),
        Candidate("whitened_shape_logistic", whitened_shape, Logistic(C=5.0), PredictionCost(5)),
        Candidate(
            "whitened_quantiles_logistic", whitened_quantiles, Logistic(C=1.0), PredictionCost(5)
        ),
        Candidate(
            "competing_kernels_logistic", competing_kernels, Logistic(C=20.0), PredictionCost(10)
        ),
        Candidate("quantiles_logistic", quantiles, Logistic(C=5.0), PredictionCost(20)),
        Candidate("ppv_kernels_ridge", ppv_kernels, Ridge(), PredictionCost(20), max_rows=2000),
        Candidate("whitened_shape_trees", whitened_shape, trees, PredictionCost(25)),
        Candidate("quantiles_trees", quantiles, trees, PredictionCost(30)),
        Candidate("waveform_kernels_svm", waveform_kernels, svm, PredictionCost(70), max_rows=3000),
        Candidate(
            "envelope_kernels_logistic", envelope_kernels, Logistic(C=5.0), PredictionCost(5)
        ),
        Candidate("band_quantiles_trees", BAND_FEATURES, trees, PredictionCost(25)),
        Candidate("quantiles_ridge", quantiles, Ridge(), PredictionCost(20), max_rows=1000),
        Candidate(
            "shape_ridge",
            SHAPE_FEATURES,
            Ridge(),
            PredictionCost(5),
            max_rows=1000,
            augmented=False,
        ),
        Candidate(
            "band_quantiles_ridge",
            BAND_FEATURES,
            Ridge(),
            PredictionCost(10),
            max_rows=1000,
            augmented=False,
        ),
    ]
    # During development, these added nothing to a blend of the defaults.
    on_request = [
        Candidate("shape_trees", SHAPE_FEATURES, ExtraTrees(150, seed), PredictionCost(30)),
        Candidate("shape_svm", SHAPE_FEATURES, svm, PredictionCost(80), max_rows=3000),
        Candidate("envelope_kernels_svm", envelope_kernels, svm, PredictionCost(80), max_rows=3000),
        Candidate("outline_trees", outline, trees, PredictionCost(25)),
        Candidate("log_scattering_svm", log_scattering, svm, PredictionCost(50), max_rows=3000),
        *_list_paper_candidates(seed, components),
    ]
    return defaults + [replace(candidate, is_default=False) for candidate in on_request]


def _list_paper_candidates(seed: int | None, components: tuple[str, ...]) -> list[Candidate]:
    """List the methods of Wei et al. 2020, Kim et al. 2021 and Fan et al. 2022."""
    image_steps = [PickComponent(None, components), WaveformImage(), MinMax()]
    wei = Chain([*image_steps, ContributionPCA(random_state=seed)], LinearSVM(random_state=seed))
    kim = Forest(random_state=seed)
    fan = Chain([Scattering()], SVM(max_rows=3000, random_state=seed or 0))
    methods = [
        ("wei2020_image", wei, PredictionCost(300, per_value=0.02)),
        ("kim2021_forest", kim, PredictionCost(30)),
        ("fan2022_scattering", fan, PredictionCost(500, per_value=0.5)),
    ]
    return [
        Candidate(name, RAW_WINDOWS, model, cost, max_rows=400) for name, model, cost in methods
    ]


def estimate_blend_cost_us(members: Iterable[Candidate], shape: WindowShape) -> float:
    """Return the microseconds per window of `shape` for a blend. Shared features count once."""
    members = list(members)
    feature_sets = {SHAPE_FEATURES, *(member.feature_set for member in members)}
    costs = [feature_set.cost for feature_set in feature_sets] + [member.cost for member in members]
    return math.fsum(cost.estimate_us(shape) for cost in costs)


def max_blend_cost_us(shape: WindowShape) -> float:
    """Return the microseconds that a blend may take per window of shape (components, samples).

    The limit is 5 ms. For very long windows it is higher, to leave room for a second feature set
    beside the shape features.
    """
    return max(_MAX_BLEND_COST_US, 2 * SHAPE_FEATURES.cost.estimate_us(shape))
