"""The former place of `core.errors`. A user's module that a model file names may import it."""

from quakesift.core.errors import *  # noqa: F403
