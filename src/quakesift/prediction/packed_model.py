"""A model as the bytes of its file: how it reaches a worker, and is told from any other."""

from __future__ import annotations

import json
import os
import sys
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from quakesift.core.errors import ConfigError
from quakesift.prediction.model_file import SavedModel, load_model, save_model
from quakesift.version import __version__


@dataclass(frozen=True)
class PackedModel:
    """A model file, the modules it is trusted with, and the working folder they may lie in."""

    content: bytes = field(repr=False)
    trust: tuple[str, ...]
    folder: str
    release: str = __version__

    @property
    def checksum(self) -> str:
        """The checksum in the file's header, whose own bytes differ from one saving to the next."""
        header = self.content[8 : 8 + int.from_bytes(self.content[:8], "little")]
        return str(json.loads(header)["__metadata__"]["sha256"])


class OpenModel:
    """A loaded model, which is packed only if that is needed.

    Args:
        model: A model file's path, a `Classifier` or a `SavedModel`.
        trust: As for `quakesift.load`, where `model` is a path.
        roles: Roles that replace those of the model's classes.
    """

    def __init__(
        self,
        model: Any,
        trust: str | Iterable[str] | None = None,
        roles: Mapping[str, str] | None = None,
    ) -> None:
        is_file = isinstance(model, str | os.PathLike)
        trusted = (trust,) if isinstance(trust, str) else tuple(trust or ())
        self.saved = load_model(Path(model), trusted) if is_file else getattr(model, "saved", model)
        if roles:
            self.saved = self.saved.with_roles(roles)
        elif is_file:
            # Read now: the file may be fitted anew while a long scan runs.
            self.packed = PackedModel(Path(model).read_bytes(), trusted, str(Path.cwd()))

    @cached_property
    def packed(self) -> PackedModel:
        """The model's file. Its code has run here already, so workers may run the same."""
        with tempfile.TemporaryDirectory(prefix="quakesift-") as folder:
            trust = save_model(self.saved, path := Path(folder, "model.qsm"))
            return PackedModel(path.read_bytes(), tuple(trust), str(Path.cwd()))


@lru_cache(maxsize=1)
def unpack(packed: PackedModel) -> SavedModel:
    """Load a model in a worker, with the same checks as from a file."""
    if packed.release != __version__:
        raise ConfigError(
            f"A worker has quakesift {__version__}, and this is {packed.release}. "
            "Install the same release on every machine."
        )
    if packed.trust and packed.folder not in sys.path:
        sys.path.append(packed.folder)
    with tempfile.TemporaryDirectory(prefix="quakesift-", ignore_cleanup_errors=True) as folder:
        (path := Path(folder, "model.qsm")).write_bytes(packed.content)
        return load_model(path, packed.trust)
