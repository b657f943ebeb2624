"""Sort microseismic records into rock events, blasts and noise.

The names in `__all__` are the public API. They load on first use, so importing this is instant.
"""

from typing import TYPE_CHECKING

from quakesift.core.errors import QuakesiftError
from quakesift.core.lazy import make_lazy_getattr
from quakesift.version import __version__

if TYPE_CHECKING:
    from quakesift import models, transforms
    from quakesift.datasets.dataset import Dataset
    from quakesift.detection.scan import detect
    from quakesift.fitting import fit
    from quakesift.io import ReadOptions
    from quakesift.labelling.review.api import ReviewQueue, review
    from quakesift.labelling.review.items import ReviewItem
    from quakesift.prediction.classifier import Classifier, load
    from quakesift.training.api import load_dataset, run
    from quakesift.training.evaluating import evaluate
    from quakesift.training.result import RunResult
else:
    __getattr__ = make_lazy_getattr(
        __name__,
        {
            "Classifier": "prediction.classifier",
            "Dataset": "datasets.dataset",
            "ReadOptions": "io",
            "ReviewItem": "labelling.review.items",
            "ReviewQueue": "labelling.review.api",
            "RunResult": "training.result",
            "detect": "detection.scan",
            "evaluate": "training.evaluating",
            "fit": "fitting",
            "load": "prediction.classifier",
            "load_dataset": "training.api",
            "models": "models",
            "review": "labelling.review.api",
            "run": "training.api",
            "transforms": "transforms",
        },
    )

__all__ = [
    "Classifier",
    "Dataset",
    "QuakesiftError",
    "ReadOptions",
    "ReviewItem",
    "ReviewQueue",
    "RunResult",
    "__version__",
    "detect",
    "evaluate",
    "fit",
    "load",
    "load_dataset",
    "models",
    "review",
    "run",
    "transforms",
]
