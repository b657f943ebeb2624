"""The objects that a model file may hold without `--trust`, and the checks of their contents.

Objects from other libraries are stored with skops, a safer replacement for pickle. skops checks the
type of an object, but not its attributes. That is not enough. Many scikit-learn estimators call a
function or method that an attribute names, and some index arrays in compiled code without checking
the bounds. So there are two checks:

1. Before loading, `unlisted_types` finds the types that are not on the allow-list.
2. After loading and before any use, `modules_of_unsafe_objects` finds the objects of listed types
   whose attributes are unsafe.

The user must trust the modules of whatever either check finds.

Before you add an estimator, read every method that its `predict`, `predict_proba`,
`decision_function` and `transform` reach. None may call, import or open anything that an attribute
chooses. If an attribute reaches compiled code, add a check of it to `has_safe_state`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from quakesift.core.registry import STEPS
from quakesift.core.user_code import get_parameters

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
QUAKESIFT_STEPS = frozenset(f"quakesift.{address.replace(':', '.')}" for address in STEPS.values())
_LISTED_CLASSES = ESTIMATORS | QUAKESIFT_STEPS

_NUMPY_SCALARS = {f"numpy.{scalar.__name__}" for scalar in np.sctypeDict.values()}
_SCALARS = _NUMPY_SCALARS | {f"builtins.{name}" for name in ("bool", "int", "float", "str")}
# The schema of a skops file is a JSON tree with one node per object. These are the types that each
# kind of node may have without trust.
_LISTED_TYPES_BY_NODE = {
    "ListNode": {"builtins.list"},
    "TupleNode": {"builtins.tuple"},
    "SetNode": {"builtins.set"},
    "DictNode": {"builtins.dict", "collections.OrderedDict"},
    "NdArrayNode": {"numpy.ndarray", *_NUMPY_SCALARS},
    "DTypeNode": {"numpy.dtype"},
    "JsonNode": {"builtins.str"},
    "TypeNode": _SCALARS,
    "ObjectNode": _LISTED_CLASSES,
}
# These nodes call no code, but their contents are not checked here. Inside an object that needs
# trust anyway, that trust covers them too.
_UNCHECKED_DATA_NODES = {
    "BytearrayNode",
    "BytesNode",
    "DefaultDictNode",
    "LossNode",
    "MaskedArrayNode",
    "RandomGeneratorNode",
    "RandomStateNode",
    "SliceNode",
    "SparseMatrixNode",
}

_MAX_JOBS = 256  # A stored `n_jobs` could otherwise start any number of processes.
_SAFE_SVM_KERNELS = ("linear", "poly", "rbf", "sigmoid")
_SAFE_NEIGHBOUR_METRICS = ("chebyshev", "cosine", "euclidean", "manhattan", "minkowski")


def unlisted_types(node: Any, in_unlisted_object: bool = False) -> Iterator[str]:
    """Yield the full name of each type in a skops schema that needs trust. Nothing is imported.

    Args:
        node: The parsed schema, or a part of it.
        in_unlisted_object: Whether `node` lies inside an object that needs trust.
    """
    if isinstance(node, list):
        for child in node:
            yield from unlisted_types(child, in_unlisted_object)
    elif isinstance(node, dict):
        kind = node.get("__loader__")
        if isinstance(kind, str):
            type_name = f"{node['__module__']}.{node['__class__']}"
            is_listed = type_name in _LISTED_TYPES_BY_NODE.get(kind, ())
            is_reference = kind == "CachedNode"  # It points to an object elsewhere in the schema.
            is_covered = in_unlisted_object and kind in _UNCHECKED_DATA_NODES
            if not (is_listed or is_reference or is_covered):
                yield type_name
                in_unlisted_object = True
        for child in node.values():
            yield from unlisted_types(child, in_unlisted_object)


def modules_of_unsafe_objects(root: Any) -> set[str]:
    """Return the modules of the objects in `root` that have a listed type but unsafe attributes."""
    modules = set()
    for value in walk_objects(root):
        cls = type(value)
        if f"{cls.__module__}.{cls.__name__}" in _LISTED_CLASSES and not has_safe_state(value):
            modules.add(cls.__module__)
    return modules


def walk_objects(root: Any) -> Iterator[Any]:
    """Yield `root` and everything that it holds at any depth, once each. Classes are skipped."""
    stack = [root]
    seen_ids = set()
    while stack:
        value = stack.pop()
        if id(value) in seen_ids or isinstance(value, type):
            continue
        seen_ids.add(id(value))
        yield value
        if isinstance(value, list | tuple | set):
            stack.extend(value)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            stack.extend(value.flat)
        elif isinstance(value, dict):
            stack.extend(value.values())
        else:
            stack.extend(getattr(value, "__dict__", {}).values())


def has_safe_state(estimator: Any) -> bool:
    """Whether the attributes of a listed estimator let it run only its class's code, in bounds."""
    cls = type(estimator)
    state = vars(estimator)
    for name in state.keys() - get_parameters(cls).keys():
        if hasattr(cls, name) and not isinstance(getattr(cls, name), property):
            return False  # The attribute would replace a method or a constant of the class.
    try:
        n_jobs = state.get("n_jobs") or 1
        if not -_MAX_JOBS <= n_jobs <= _MAX_JOBS:
            return False
        if cls.__module__.startswith("sklearn.svm.") and cls.__name__ != "LinearSVC":
            return _is_safe_svc(state)
        if cls.__name__ == "KNeighborsClassifier":
            return _is_safe_neighbours(state)
    except (AttributeError, LookupError, TypeError, ValueError):
        return False  # An attribute is missing, or has the wrong type or shape.
    return True


def _is_safe_svc(state: Mapping[str, Any]) -> bool:
    """Check the kernel of an `SVC` or `NuSVC`, and the array sizes, which libsvm does not check."""
    if state["kernel"] not in _SAFE_SVM_KERNELS or state.get("_sparse"):
        return False
    if "support_vectors_" not in state:
        return True  # It is unfitted, like the copy in the settings of the step that wraps it.
    vectors_per_class = state["_n_support"]
    (n_classes,) = vectors_per_class.shape
    n_vectors, n_features = state["support_vectors_"].shape
    n_class_pairs = n_classes * (n_classes - 1) // 2
    return bool(
        n_classes >= 2
        and vectors_per_class.min() >= 0
        and vectors_per_class.sum() == n_vectors
        and n_features == state["n_features_in_"]
        and state["support_"].shape == (n_vectors,)
        and state["_dual_coef_"].shape == (n_classes - 1, n_vectors)
        and state["_intercept_"].shape == (n_class_pairs,)
        # Platt scaling has one sigmoid per pair of classes, or none.
        and state["_probA"].shape == state["_probB"].shape
        and state["_probB"].shape in ((0,), (n_class_pairs,))
    )


def _is_safe_neighbours(state: Mapping[str, Any]) -> bool:
    """Check the labels, the sizes and the metric, which the compiled search does not check."""
    if state["metric"] not in _SAFE_NEIGHBOUR_METRICS or state["metric_params"]:
        return False
    if "_fit_X" not in state:
        return "_fit_method" not in state  # It must be wholly unfitted.
    class_indices = state["_y"]
    n_records, n_features = state["_fit_X"].shape
    return bool(
        state["_fit_method"] == "brute"
        and state["effective_metric_"] in _SAFE_NEIGHBOUR_METRICS
        and state["effective_metric_params_"].get("w") is None
        and state["effective_metric_params_"].keys() <= {"p", "w"}
        and n_features == state["n_features_in_"]
        and 1 <= state["n_neighbors"] <= n_records
        and n_records == state["n_samples_fit_"]
        and class_indices.shape == (n_records,)
        and 0 <= class_indices.min() <= class_indices.max() < len(state["classes_"])
    )
