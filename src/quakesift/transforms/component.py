"""One component of each record."""

import numpy as np

from quakesift.core.errors import DataError, unknown_choice
from quakesift.core.estimators import StatelessTransform

VERTICAL = "Z"


class PickComponent(StatelessTransform):
    """Keeps one row: (records, components, samples) becomes (records, 1, samples).

    Args:
        component: The one to keep. None takes the vertical, or the first where none is vertical.
        components: The names of the input's rows.
    """

    takes = ("waveform",)

    def __init__(
        self, component: str | None = None, components: tuple[str, ...] = (VERTICAL,)
    ) -> None:
        self.component = component
        self.components = components

    def row(self) -> int:
        """Return the position of the kept component among `components`."""
        names = list(self.components)
        if self.component is None:
            return names.index(VERTICAL) if VERTICAL in names else 0
        if str(self.component) not in names:
            raise unknown_choice("component", self.component, names)
        return names.index(str(self.component))

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        if self.row() >= batch.shape[1]:
            raise DataError(
                f"The components are given as {', '.join(self.components)}, but the records have "
                f"{batch.shape[1]}. Pick the component before any step that drops or joins some."
            )
        return batch[:, [self.row()]]
