"""The objects that a model file may hold without `--trust`, and the checks of their contents.

skops vouches for a type, not for what an object of it holds. Many of scikit-learn's estimators call
a function or method that their state names, and some index into arrays in compiled code without
checking. So only the estimators below load without trust.

Before adding one, read every method that its `predict`, `predict_proba`, `decision_function` and
`transform` reach. None may call, import or open anything that an attribute chooses. If an attribute
reaches compiled code, add a check of it to `has_safe_state`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from quakesift.core.registry import STEPS
from quakesift.core.user_code import parameters_of

ESTIMATORS = frozenset(
    f"sklearn.{name}"
    for name in (
        "pipeline.Pipeline",
        "pipeline.FeatureUnion",
        "preprocessing._data.StandardScaler",
        "preprocessing._data.MinMaxScaler",
        "preprocessing._data.MaxAbsScaler",
        "preprocessing._data.RobustScaler",
        "preprocessing._data.Normalizer",
        "preprocessing._label.LabelBinarizer",  # Part of a ridge classifier.
        "decomposition._pca.PCA",
        "decomposition._truncated_svd.TruncatedSVD",
        "linear_model._logistic.LogisticRegression",
        "linear_model._ridge.RidgeClassifier",
        "linear_model._ridge.RidgeClassifierCV",
        "svm._classes.LinearSVC",
        "svm._classes.SVC",
        "svm._classes.NuSVC",
        "discriminant_analysis.LinearDiscriminantAnalysis",
        "naive_bayes.GaussianNB",
        "neighbors._classification.KNeighborsClassifier",
        "dummy.DummyClassifier",
    )
)
OUR_STEPS = frozenset(f"quakesift.{address.replace(':', '.')}" for address in STEPS.values())

_NUMPY_SCALARS = {f"numpy.{scalar.__name__}" for scalar in np.sctypeDict.values()}
_SCALARS = _NUMPY_SCALARS | {f"builtins.{name}" for name in ("bool", "int", "float", "str")}
# For each kind of node in a skops file, the types that it may have.
_PLAIN_DATA = {
    "ListNode": {"builtins.list"},
    "TupleNode": {"builtins.tuple"},
    "SetNode": {"builtins.set"},
    "DictNode": {"builtins.dict", "collections.OrderedDict"},
    "NdArrayNode": {"numpy.ndarray", *_NUMPY_SCALARS},
    "DTypeNode": {"numpy.dtype"},
    "JsonNode": {"builtins.str"},
    "TypeNode": _SCALARS,
    "ObjectNode": ESTIMATORS | OUR_STEPS,
}
# These call nothing, but are not checked here. Trust in the object that holds them covers them.
_OTHER_DATA = {
    *("BytearrayNode", "BytesNode", "DefaultDictNode", "MaskedArrayNode", "SliceNode"),
    *("RandomGeneratorNode", "RandomStateNode", "SparseMatrixNode", "LossNode"),
}
_MOST_JOBS = 256


def unlisted_types(node: Any, in_unlisted_object: bool = False) -> Iterator[str]:
    """Yield the full name of each type in skops's schema that needs trust. Nothing is imported."""
    if isinstance(node, dict) and isinstance(kind := node.get("__loader__"), str):
        name = f"{node['__module__']}.{node['__class__']}"
        is_covered = kind == "CachedNode" or (in_unlisted_object and kind in _OTHER_DATA)
        if not is_covered and name not in _PLAIN_DATA.get(kind, ()):
            yield name
            in_unlisted_object = True
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from unlisted_types(child, in_unlisted_object)


def objects_in(root: Any) -> Iterator[Any]:
    """Yield `root` and all that it holds, at any depth. Each object comes once."""
    waiting, seen = [root], set()
    while waiting:
        value = waiting.pop()
        if id(value) in seen or isinstance(value, type):
            continue
        seen.add(id(value))
        yield value
        if isinstance(value, list | tuple | set):
            waiting.extend(value)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            waiting.extend(value.flat)
        elif isinstance(value, dict):
            waiting.extend(value.values())
        else:
            waiting.extend(getattr(value, "__dict__", {}).values())


def modules_of_unsafe_objects(root: Any) -> set[str]:
    """Name the module of each listed object in `root` whose contents fail their check."""
    return {
        type(value).__module__
        for value in objects_in(root)
        if f"{type(value).__module__}.{type(value).__name__}" in _PLAIN_DATA["ObjectNode"]
        and not has_safe_state(value)
    }


def has_safe_state(estimator: Any) -> bool:
    """Whether a listed estimator can only do what its class's code says."""
    cls, state = type(estimator), vars(estimator)
    for name in state.keys() - parameters_of(cls).keys():
        if hasattr(cls, name) and not isinstance(getattr(cls, name), property):
            return False  # It would replace a method or a constant of the class.
    try:
        if not -_MOST_JOBS <= (state.get("n_jobs") or 1) <= _MOST_JOBS:
            return False
        if cls.__module__.startswith("sklearn.svm.") and cls.__name__ != "LinearSVC":
            return _is_safe_svc(state)
        if cls.__name__ == "KNeighborsClassifier":
            return _is_safe_neighbours(state)
    except (AttributeError, LookupError, TypeError, ValueError):
        return False
    return True


def _is_safe_svc(state: Mapping[str, Any]) -> bool:
    """libsvm takes the sizes of its arrays on faith."""
    if state["kernel"] not in ("linear", "poly", "rbf", "sigmoid") or state.get("_sparse"):
        return False
    if "support_vectors_" not in state:  # Unfitted, as in the settings of the step around it.
        return True
    per_class = state["_n_support"]
    [classes], [vectors, features] = per_class.shape, state["support_vectors_"].shape
    pairs = classes * (classes - 1) // 2
    return bool(
        classes >= 2
        and per_class.min() >= 0
        and per_class.sum() == vectors
        and features == state["n_features_in_"]
        and state["support_"].shape == (vectors,)
        and state["_dual_coef_"].shape == (classes - 1, vectors)
        and state["_intercept_"].shape == (pairs,)
        and state["_probA"].shape == state["_probB"].shape in ((0,), (pairs,))
    )


def _is_safe_neighbours(state: Mapping[str, Any]) -> bool:
    """The compiled search takes the labels, the sizes and the metric's settings on faith."""
    metrics = ("chebyshev", "cosine", "euclidean", "manhattan", "minkowski")
    if state["metric"] not in metrics or state["metric_params"]:
        return False
    if "_fit_X" not in state:
        return "_fit_method" not in state
    labels, [records, features] = state["_y"], state["_fit_X"].shape
    return bool(
        state["_fit_method"] == "brute"
        and state["effective_metric_"] in metrics
        and state["effective_metric_params_"].get("w") is None
        and state["effective_metric_params_"].keys() <= {"p", "w"}
        and features == state["n_features_in_"]
        and 1 <= state["n_neighbors"] <= records == state["n_samples_fit_"]
        and labels.shape == (records,)
        and 0 <= labels.min() <= labels.max() < len(state["classes_"])
    )
