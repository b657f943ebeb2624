"""Selection of one component (direction of motion, such as Z, N or E) from each record."""

import numpy as np

from quakesift.core.errors import DataError, unknown_choice_error
from quakesift.core.estimators import StatelessTransform

_VERTICAL = "Z"


class PickComponent(StatelessTransform):
    """Keeps one component of each record.

    The input has shape (records, components, samples) and the output (records, 1, samples).

    Args:
        component: The name of the component to keep. None keeps the vertical component, Z, or the
            first component if there is no Z.
        components: The names of the input's components, in order. In a run, the trainer sets them.

    Raises:
        ConfigError: On transforming, if `component` is not one of `components`.
        DataError: On transforming, if the records have too few components to include it.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import PickComponent
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> PickComponent("N", components=("Z", "N", "E")).fit_transform(windows).shape
        (4, 1, 1000)
    """

    takes = ("waveform",)

    def __init__(
        self, component: str | None = None, components: tuple[str, ...] = (_VERTICAL,)
    ) -> None:
        self.component = component
        self.components = components

    def row(self) -> int:
        """Return the index of the kept component in `components`.

        Raises:
            ConfigError: If `component` is not one of `components`.
        """
        names = list(self.components)
        if self.component is None:
            return names.index(_VERTICAL) if _VERTICAL in names else 0
        name = str(self.component)  # A name such as "1" arrives from a config as a number.
        if name not in names:
            raise unknown_choice_error("component", self.component, names)
        return names.index(name)

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        row = self.row()
        if row >= batch.shape[1]:
            raise DataError(
                f"The components are given as {', '.join(self.components)}, but the records have "
                f"{batch.shape[1]}. Pick the component before any step that drops or joins some."
            )
        return batch[:, [row]]
