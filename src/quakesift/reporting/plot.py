"""Small plots that a page draws itself, as SVG.

Matplotlib takes a tenth of a second a panel, which made a report slower than most fits.
"""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator
from PIL import Image


@dataclass(frozen=True)
class Marks:
    """One series. `style` names a rule in templates/plot.html, and `path` is SVG's."""

    style: str
    colour: str
    label: str
    path: str


@dataclass
class Plot:
    """Axes of `width` by `height` pixels over two ranges. templates/plot.html draws them.

    `y_names` and `x_names` put names at chosen places instead of numbers.
    """

    width: int
    height: int
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    x_label: str = ""
    y_label: str = ""
    title: str = ""
    y_names: Sequence[tuple[float, str]] = ()
    x_names: Sequence[tuple[float, str]] = ()
    marks: list[Marks] = field(default_factory=list)
    picture: str = ""

    def line(
        self, x: np.ndarray, y: np.ndarray, colour: str, label: str = "", style: str = "line"
    ) -> None:
        """Join the points, in the style `line`, `trace` or `dotted`."""
        self.marks.append(Marks(style, colour, label, "M" + " ".join(self._points(x, y))))

    def dots(
        self, x: np.ndarray, y: np.ndarray, colour: str, label: str = "", style: str = "dots"
    ) -> None:
        """Mark the points, in the style `dots`, `specks` or `halos`."""
        path = "".join(f"M{point}h0" for point in dict.fromkeys(self._points(x, y)))
        self.marks.append(Marks(style, colour, label, path))

    def trace(self, x: np.ndarray, y: np.ndarray, colour: str) -> None:
        """Draw a waveform of any length by its extremes in each half pixel."""
        if len(x) > 4 * self.width:
            starts = np.linspace(0, len(x), 2 * self.width, endpoint=False).astype(int)
            extremes = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
            x, y = np.repeat(x[starts], 2), np.column_stack(extremes).ravel()
        self.line(x, y, colour, style="trace")

    def shade(self, shares: np.ndarray) -> None:
        """Fill the axes with (rows from the bottom up, columns) of values from 0 to 1."""
        pixels = colormaps["magma"](shares[::-1], bytes=True)[..., :3]
        file = io.BytesIO()
        Image.fromarray(pixels).save(file, "png", compress_level=1)
        self.picture = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        """The pixel and the text of each tick."""
        return [
            (self._across(value), text) for value, text in self.x_names or _ticks(self.x_range, 6)
        ]

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        """The pixel and the text of each tick."""
        return [
            (self._down(value), text) for value, text in self.y_names or _ticks(self.y_range, 5)
        ]

    def _across(self, x: Any) -> Any:
        first, last = self.x_range
        return np.round((x - first) / (last - first) * self.width, 1)

    def _down(self, y: Any) -> Any:
        bottom, top = self.y_range
        return np.round((top - y) / (top - bottom) * self.height, 1)

    def _points(self, x: np.ndarray, y: np.ndarray) -> list[str]:
        across, down = self._across(np.asarray(x, float)), self._down(np.asarray(y, float))
        return [f"{a},{b}" for a, b in zip(across.tolist(), down.tolist(), strict=True)]


def _ticks(span: tuple[float, float], most: int) -> list[tuple[float, str]]:
    values = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(*span)
    return [(value, f"{value:,.6g}") for value in values if span[0] <= value <= span[1]]
