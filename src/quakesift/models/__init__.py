"""Classifiers, all behind scikit-learn's `fit` and `predict_proba`.

The names in `__all__` are public, with their constructors' arguments.
"""

from typing import TYPE_CHECKING

from quakesift.core.lazy import lazy_names
from quakesift.core.registry import MODELS, modules_by_class

if TYPE_CHECKING:
    from quakesift.models.auto.model import AutoModel
    from quakesift.models.extra_trees import ExtraTrees
    from quakesift.models.forest import Forest
    from quakesift.models.kmedoids import KMedoids
    from quakesift.models.linear_svm import LinearSVM
    from quakesift.models.logistic import Logistic
    from quakesift.models.majority import Majority
    from quakesift.models.networks.cnn import CNN
    from quakesift.models.networks.network import Network
    from quakesift.models.networks.search import SearchedCNN
    from quakesift.models.networks.vgg import VGG
    from quakesift.models.svm import SVM
else:
    __getattr__ = lazy_names(__name__, modules_by_class(MODELS))

__all__ = [
    "CNN",
    "SVM",
    "VGG",
    "AutoModel",
    "ExtraTrees",
    "Forest",
    "KMedoids",
    "LinearSVM",
    "Logistic",
    "Majority",
    "Network",
    "SearchedCNN",
]
