"""Every transform and model by name.

Configuration and model files use these names, so a name never changes once released. The tables
are also the allow-list: without the user's trust, a model file brings no other class of ours
into being.
"""

from importlib import import_module
from typing import Any

from quakesift.core.errors import unknown_choice

TRANSFORMS = {
    "band_envelopes": "transforms.band_envelopes:BandEnvelopes",
    "competing_kernels": "transforms.competing_kernels:CompetingKernels",
    "component": "transforms.component:PickComponent",
    "envelope_shape": "transforms.envelope_shape:EnvelopeShape",
    "fft": "transforms.fft:FourierAmplitude",
    "flatten": "transforms.flatten:Flatten",
    "frame_summary": "transforms.frame_summary:FrameSummary",
    "interval_quantiles": "transforms.interval_quantiles:IntervalQuantiles",
    "min_max": "transforms.min_max:MinMax",
    "outline": "transforms.outline:Outline",
    "pca": "transforms.pca:ContributionPCA",
    "random_kernels": "transforms.random_kernels:RandomKernels",
    "scattering": "transforms.scattering:Scattering",
    "stft": "transforms.stft:ShortTimeFourier",
    "unified_duration": "transforms.unified_duration:UnifiedDuration",
    "waveform_image": "transforms.waveform_image:WaveformImage",
    "whiten": "transforms.whiten:Whiten",
}

MODELS = {
    "auto": "models.auto.model:AutoModel",
    "cnn": "models.networks.cnn:CNN",
    "extra_trees": "models.extra_trees:ExtraTrees",
    "forest": "models.forest:Forest",
    "kmedoids": "models.kmedoids:KMedoids",
    "linear_svm": "models.linear_svm:LinearSVM",
    "logistic": "models.logistic:Logistic",
    "majority": "models.majority:Majority",
    "network": "models.networks.network:Network",
    "searched_cnn": "models.networks.search:SearchedCNN",
    "svm": "models.svm:SVM",
    "vgg": "models.networks.vgg:VGG",
}

# Stored in model files, but not chosen in configuration.
PARTS = {
    "array_detector": "compat.loudness_detector:LoudnessDetector",
    "chain": "models.chain:Chain",
    "foreign_model": "models.foreign:ForeignModel",
    "foreign_transform": "transforms.foreign:ForeignTransform",
    "miss_limit": "prediction.miss_limit:MissLimit",
    "novelty": "models.auto.novelty:Novelty",
    "onset_detector": "detection.onsets.detector:OnsetDetector",
    "ppv_kernels": "transforms.ppv_kernels:PPVKernels",
    "preparation": "transforms.preparation:Preparation",
    "ridge": "models.ridge:Ridge",
    "sensor_pool": "prediction.pooling:SensorPool",
    "stalta_detector": "detection.stalta.detector:StaLtaDetector",
    "training_records": "prediction.model_file:TrainingRecords",
}

STEPS = TRANSFORMS | MODELS | PARTS


def modules_by_class(table: dict[str, str]) -> dict[str, str]:
    """Give the module of each class in one of the tables, by the class's name."""
    return {cls: module for module, cls in (address.split(":") for address in table.values())}


def step_class(name: str) -> Any:
    """Import and return the class registered as `name`."""
    if name not in STEPS:
        raise unknown_choice("step", name, STEPS)
    module, attribute = STEPS[name].split(":")
    return getattr(import_module(f"quakesift.{module}"), attribute)


def step_name(step: object) -> str | None:
    """Return the name that the class of `step` is registered under, or None if it is another's."""
    return class_name(type(step))


def class_name(cls: Any) -> str | None:
    """As `step_name`, for the class itself."""
    address = f"{cls.__module__}:{getattr(cls, '__qualname__', '')}"
    return next((name for name, own in STEPS.items() if f"quakesift.{own}" == address), None)
