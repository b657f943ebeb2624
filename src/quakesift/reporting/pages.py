"""Writing HTML pages from the Jinja templates in `templates/`.

A page is one self-contained file, with its styles and figures inside it. Its template extends
`base.html`. All values are HTML-escaped, and an undefined variable raises an error.
"""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from quakesift.core.files import write_text
from quakesift.version import __version__


def write_page(path: str | Path, template: str, title: str, **values: Any) -> None:
    """Fill in a template, and write the page atomically.

    Args:
        path: The HTML file to write.
        template: The name of a file in `templates/`.
        title: The page's title and first heading.
        **values: The template's variables. A template shows a Matplotlib figure with
            `<img src="{{ figure | embed }}">`.
    """
    html = _jinja_environment().get_template(template).render(title=title, **values)
    write_text(path, html)


@cache
def _jinja_environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("quakesift.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["version"] = __version__
    environment.filters["embed"] = _embed_figure
    return environment


def _embed_figure(figure: Any) -> str:
    # Imported late, so that a page without figures does not load Matplotlib.
    from quakesift.reporting.figures import to_data_url

    return to_data_url(figure)
