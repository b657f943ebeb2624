"""The former place of `core.estimators`. A user's module that a model file names may import it."""

from quakesift.core.estimators import *  # noqa: F403
