"""`quakesift run` as one Python call."""

from typing import Any

from quakesift.training.config import compose, override
from quakesift.training.result import RunResult
from quakesift.training.trainer import train


def run(*overrides: str, **settings: Any) -> RunResult:
    """Train and score an experiment.

    Keywords choose config groups and top-level keys; dotted keys go in as Hydra overrides::

        quakesift.run("model.trees=500", experiment="kim2021_forest", data="brady", seed=0)
    """
    return train(compose([*(override(key, value) for key, value in settings.items()), *overrides]))
