"""The public API documents every parameter, and the examples in docstrings run."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import quakesift

SOURCE = Path(quakesift.__file__).parent
MODULES_WITH_EXAMPLES = [
    ".".join(file.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")
    for file in sorted(SOURCE.rglob("*.py"))
    if ">>> " in file.read_text("utf-8")
]


def public_callables():
    """Yield each public function and class, and the public methods that each class defines."""
    for package in (quakesift, quakesift.models, quakesift.transforms):
        for name in package.__all__:
            member = getattr(package, name)
            if not callable(member) or name.endswith("Error"):
                continue
            yield pytest.param(member, id=name)
            if package is quakesift and inspect.isclass(member):
                for method_name, method in vars(member).items():
                    if inspect.isfunction(method) and not method_name.startswith("_"):
                        yield pytest.param(method, id=f"{name}.{method_name}")


@pytest.mark.parametrize("member", list(public_callables()))
def test_every_parameter_is_documented(member):
    docstring = inspect.getdoc(member)
    documented = set(re.findall(r"^ {4}\*{0,2}(\w+):", docstring, re.M))
    parameters = set(inspect.signature(member).parameters) - {"self"}
    assert parameters - documented == set()


@pytest.mark.parametrize(
    ("package", "page"),
    [(quakesift, "index"), (quakesift.models, "models"), (quakesift.transforms, "transforms")],
    ids=["quakesift", "models", "transforms"],
)
def test_the_api_reference_lists_every_public_name(package, page):
    text = (Path(__file__).parents[1] / "docs" / "api" / f"{page}.md").read_text("utf-8")
    listed = set(re.findall(rf":: {package.__name__}\.(\w+)$", text, re.M))
    assert listed == {name for name in package.__all__ if callable(getattr(package, name))}


@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_the_examples_run(module):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(import_module(module), optionflags=flags)
    assert result.attempted > 0
    assert result.failed == 0
