"""The module in which MLflow looks for the loader of models that release 0.1 logged.

The loader itself is in `quakesift.prediction.pyfunc`.
"""

from quakesift.prediction.pyfunc import _load_pyfunc

__all__ = ["_load_pyfunc"]
