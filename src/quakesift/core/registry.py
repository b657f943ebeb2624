"""The registry of all steps (transforms and models), by name.

Each table maps a name to the address of a class, written as "module:Class" without the
"quakesift." prefix. A class is imported only when it is needed.

Configs and model files refer to steps by these names, so a released name must never change. The
tables are also the allow-list for loading: a model file cannot create any other quakesift class
unless the user declares it as trusted.
"""

from importlib import import_module
from typing import Any

from quakesift.core.errors import unknown_choice_error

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

# Model files store these classes, but a config cannot select them.
INTERNAL_STEPS = {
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

STEPS = TRANSFORMS | MODELS | INTERNAL_STEPS


def step_class(name: str) -> Any:
    """Import and return the class that is registered as `name`.

    Raises:
        ConfigError: If no class has this name.
    """
    if name not in STEPS:
        raise unknown_choice_error("step", name, STEPS)
    module, class_name = STEPS[name].split(":")
    return getattr(import_module(f"quakesift.{module}"), class_name)


def step_name(step: object) -> str | None:
    """Return the registered name of the class of `step`, or None if it is not registered.

    Only the exact class counts. A user's subclass of a registered class gives None.
    """
    cls = type(step)
    full_address = f"{cls.__module__}:{cls.__qualname__}"
    for name, address in STEPS.items():
        if f"quakesift.{address}" == full_address:
            return name
    return None


def modules_by_class(table: dict[str, str]) -> dict[str, str]:
    """Map the name of each class in a registry table to its module.

    Examples:
        >>> modules_by_class({"svm": "models.svm:SVM"})
        {'SVM': 'models.svm'}
    """
    modules = {}
    for address in table.values():
        module, class_name = address.split(":")
        modules[class_name] = module
    return modules
