"""The classifiers. All of them have scikit-learn's `fit`, `predict` and `predict_proba`.

The names in `__all__` are public, and so are their constructor arguments. Each argument is also
a config key under `model`. A class is imported on first use, so that PyTorch loads only when a
network is needed.

Every model is trained with `fit(X, y, groups=None)`. `X` holds one array per record and `y` one
label per record. Records that share a value in `groups`, such as the records of one event, stay
together whenever the model holds out a part of its training records. `fit` raises
`QuakesiftError` for invalid settings and for unusable records.

After fitting, `classes_` holds the sorted labels, which is the column order of `predict_proba`.
`cautions_` holds warnings about the fit, as sentences.
"""

from typing import TYPE_CHECKING

from quakesift.core.lazy import make_lazy_getattr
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
    __getattr__ = make_lazy_getattr(__name__, modules_by_class(MODELS))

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
