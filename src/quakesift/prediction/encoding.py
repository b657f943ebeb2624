"""Fitted steps as JSON, with their arrays and other people's objects set aside."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quakesift.core.estimators import Step
from quakesift.core.registry import STEPS, step_class, step_name

_FITTED_NAME = re.compile(r"[a-zA-Z]\w*(?<!_)_")


class UnknownStep(Exception):
    """The JSON names a step that this release does not have."""


@dataclass
class ObjectStore:
    """What the JSON refers to: arrays of numbers by name, and foreign objects by position."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    foreign: list[Any] = field(default_factory=list)

    def encode(self, value: Any) -> Any:
        """Turn a value into JSON, keeping here what JSON cannot hold."""
        match value:
            case np.generic():
                return value.item()
            case None | bool() | int() | float() | str():
                return value
            case list() if type(value) is list:
                return [self.encode(item) for item in value]
            case tuple() if type(value) is tuple:
                return {"tuple": self.encode(list(value))}
            case dict() if type(value) is dict:
                return {"dict": [self.encode(list(pair)) for pair in value.items()]}
            case np.ndarray() if value.dtype.kind in "UO":
                return {"text": value.astype(str).tolist()}
            case np.ndarray():
                self.arrays[name := str(len(self.arrays))] = np.require(value, requirements="C")
                return {"array": name}
            case Step() if step_name(value):
                fitted = {k: item for k, item in vars(value).items() if _FITTED_NAME.fullmatch(k)}
                return {
                    "step": step_name(value),
                    "settings": self._encode_each(value.stored_params()),
                    "fitted": self._encode_each(fitted),
                }
        self.foreign.append(value)
        return {"foreign": len(self.foreign) - 1}

    def decode(self, value: Any) -> Any:
        """Undo `encode`. It builds only registered steps, and sets only their fitted attributes."""
        match value:
            case list():
                return [self.decode(item) for item in value]
            case {"tuple": items}:
                return tuple(self.decode(items))
            case {"dict": pairs}:
                return dict(self.decode(pairs))
            case {"text": items}:
                return np.array(items, dtype=str)
            case {"array": name}:
                return self.arrays[name]
            case {"foreign": place}:
                return self.foreign[place]
            case {"step": name, "settings": settings, "fitted": fitted}:
                return self._decode_step(name, settings, fitted)
            case dict():
                raise ValueError("it holds a value of an unknown kind")
        return value

    def _encode_each(self, values: dict[str, Any]) -> dict[str, Any]:
        return {key: self.encode(item) for key, item in values.items()}

    def _decode_step(self, name: str, settings: dict[str, Any], fitted: dict[str, Any]) -> Step:
        if name not in STEPS:
            raise UnknownStep(name)
        step: Step = step_class(name)(**{key: self.decode(item) for key, item in settings.items()})
        for key, item in fitted.items():
            if not _FITTED_NAME.fullmatch(key):
                raise ValueError(f"'{key}' is no fitted attribute")
            setattr(step, key, self.decode(item))
        if fitted:
            step.check_loaded()
        return step


def is_fitted_step(value: Any) -> bool:
    """Whether `value` is one of our steps, and has learned something."""
    return isinstance(value, Step) and any(map(_FITTED_NAME.fullmatch, vars(value)))
