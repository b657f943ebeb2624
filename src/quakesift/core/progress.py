"""Progress bars, on stderr so that results can be piped."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], what: str, total: int | None = None) -> Iterable[T]:
    """Iterate over `items`, showing a bar on a terminal once the work has taken a second."""
    return tqdm(items, desc=what, total=total, delay=1.0, leave=False, disable=None)
