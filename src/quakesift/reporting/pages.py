"""Self-contained HTML pages. Templates extend `base.html`, and everything in them is escaped."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from quakesift.core.files import write_text
from quakesift.version import __version__


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("quakesift.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["version"] = __version__
    environment.filters["embed"] = _embed
    return environment


def _embed(figure: Any) -> str:
    # Imported late, so that a page without figures does without Matplotlib.
    from quakesift.reporting.figures import embed

    return embed(figure)


def write_page(path: str | Path, template: str, title: str, **values: Any) -> None:
    """Fill a template of reporting/templates and write it atomically.

    In a template, `<img src="{{ figure | embed }}">` shows a Matplotlib figure.
    """
    write_text(path, _environment().get_template(template).render(title=title, **values))
