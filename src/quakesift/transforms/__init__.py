"""Transforms: scikit-learn transformers that turn windows into the input of a model.

A window is a record that was cut and resampled to a fixed shape. The first transform of a chain
takes windows of shape (records, components, samples). Each later transform takes the output of the
one before it.

The names in `__all__` are public, and so are the arguments of their constructors. A class is
imported when it is first used.
"""

from typing import TYPE_CHECKING

from quakesift.core.lazy import make_lazy_getattr
from quakesift.core.registry import TRANSFORMS, modules_by_class

if TYPE_CHECKING:
    from quakesift.transforms.band_envelopes import BandEnvelopes
    from quakesift.transforms.competing_kernels import CompetingKernels
    from quakesift.transforms.component import PickComponent
    from quakesift.transforms.envelope_shape import EnvelopeShape
    from quakesift.transforms.fft import FourierAmplitude
    from quakesift.transforms.flatten import Flatten
    from quakesift.transforms.frame_summary import FrameSummary
    from quakesift.transforms.interval_quantiles import IntervalQuantiles
    from quakesift.transforms.min_max import MinMax
    from quakesift.transforms.outline import Outline
    from quakesift.transforms.pca import ContributionPCA
    from quakesift.transforms.random_kernels import RandomKernels
    from quakesift.transforms.scattering import Scattering
    from quakesift.transforms.stft import ShortTimeFourier
    from quakesift.transforms.unified_duration import UnifiedDuration
    from quakesift.transforms.waveform_image import WaveformImage
    from quakesift.transforms.whiten import Whiten
else:
    __getattr__ = make_lazy_getattr(__name__, modules_by_class(TRANSFORMS))

__all__ = [
    "BandEnvelopes",
    "CompetingKernels",
    "ContributionPCA",
    "EnvelopeShape",
    "Flatten",
    "FourierAmplitude",
    "FrameSummary",
    "IntervalQuantiles",
    "MinMax",
    "Outline",
    "PickComponent",
    "RandomKernels",
    "Scattering",
    "ShortTimeFourier",
    "UnifiedDuration",
    "WaveformImage",
    "Whiten",
]
