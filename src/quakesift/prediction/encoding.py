"""Conversion of fitted steps (transforms and models) to JSON and back, for the model file.

Numbers, text and lists are stored as they are. Any other value becomes a JSON object whose keys
state its kind, such as `{"tuple": [1, 2]}`. Numeric arrays, and foreign objects (of any type that
is not handled here), stay outside the JSON in an `ObjectStore`, and the JSON refers to them.
docs/model-file.md lists the kinds.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quakesift.core.estimators import Step
from quakesift.core.registry import STEPS, step_class, step_name

# A fitted attribute starts with a letter and ends in exactly one underscore. `weights_` matches,
# but `_cache_` and `__class__` do not.
_FITTED_NAME = re.compile(r"[a-zA-Z]\w*(?<!_)_")


class UnknownStepError(Exception):
    """The JSON names a step that this release does not have. The message is that name."""


@dataclass
class ObjectStore:
    """Encodes and decodes values, and holds the parts of them that JSON cannot.

    Attributes:
        arrays: The numeric arrays, by name.
        foreign: The foreign objects. The JSON refers to them by index.
    """

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    foreign: list[Any] = field(default_factory=list)

    def encode(self, value: Any) -> Any:
        """Return `value` in a form that `json.dumps` takes, and store its other parts here.

        An array of Python objects, such as class names from pandas, is stored as text.

        Examples:
            >>> store = ObjectStore()
            >>> store.encode([1.5, ("Z", np.zeros(3))])
            [1.5, {'tuple': ['Z', {'array': '0'}]}]
            >>> store.arrays
            {'0': array([0., 0., 0.])}
        """
        match value:
            case np.generic():
                return value.item()
            case None | bool() | int() | float() | str():
                return value
            # A subclass of a container, such as a NamedTuple, is foreign so that it keeps its type.
            case list() if type(value) is list:
                return [self.encode(item) for item in value]
            case tuple() if type(value) is tuple:
                return {"tuple": self.encode(list(value))}
            case dict() if type(value) is dict:
                # Pairs allow keys that are not text.
                return {"dict": [self.encode(list(pair)) for pair in value.items()]}
            case np.ndarray() if value.dtype.kind in "UO":  # Unicode text or Python objects.
                return {"text": value.astype(str).tolist()}
            case np.ndarray():
                name = str(len(self.arrays))
                self.arrays[name] = np.require(value, requirements="C")
                return {"array": name}
            case Step() if step_name(value):
                return {
                    "step": step_name(value),
                    "settings": self._encode_values(value.stored_params()),
                    "fitted": self._encode_values(_fitted_attributes(value)),
                }
        self.foreign.append(value)
        return {"foreign": len(self.foreign) - 1}

    def decode(self, value: Any) -> Any:
        """Reverse `encode`. Only registered steps are built, and only fitted attributes are set.

        Raises:
            UnknownStepError: If a step is not in the registry.
            ValueError: If a value is of an unknown kind, or a step fails its `check_loaded`.
        """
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
            case {"foreign": index}:
                return self.foreign[index]
            case {"step": name, "settings": settings, "fitted": fitted}:
                return self._decode_step(name, settings, fitted)
            case dict():
                raise ValueError("it holds a value of an unknown kind")
        return value

    def _encode_values(self, values: dict[str, Any]) -> dict[str, Any]:
        return {key: self.encode(value) for key, value in values.items()}

    def _decode_step(self, name: str, settings: dict[str, Any], fitted: dict[str, Any]) -> Step:
        if name not in STEPS:
            raise UnknownStepError(name)
        cls = step_class(name)
        step: Step = cls(**{key: self.decode(value) for key, value in settings.items()})
        for key, value in fitted.items():
            if not _FITTED_NAME.fullmatch(key):
                raise ValueError(f"'{key}' is not a fitted attribute")
            setattr(step, key, self.decode(value))
        if fitted:
            step.check_loaded()
        return step


def is_fitted_step(value: Any) -> bool:
    """Whether `value` is a quakesift step with at least one fitted attribute."""
    return isinstance(value, Step) and any(map(_FITTED_NAME.fullmatch, vars(value)))


def _fitted_attributes(step: Step) -> dict[str, Any]:
    return {name: value for name, value in vars(step).items() if _FITTED_NAME.fullmatch(name)}
