"""Print pip constraints that pin each requirement of pyproject.toml to its lower bound.

`make test-lowest` installs with these constraints, to check that the oldest allowed versions work.
"""

import itertools
import re
import tomllib
from pathlib import Path
from typing import Any

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
# Matches the start of a requirement such as "dask[distributed]>=2024.1,<2026".
_LOWER_BOUND = re.compile(r"(?P<name>[\w.-]+)(?:\[.*\])?>=(?P<version>[\w.]+)")


def pin_lower_bounds(project: dict[str, Any]) -> list[str]:
    """Return `name==version` for every requirement, including those of the extras.

    Args:
        project: The table `[project]` of pyproject.toml.

    Raises:
        SystemExit: If a requirement has no lower bound.
    """
    extras = project["optional-dependencies"].values()
    pins = []
    for requirement in itertools.chain(project["dependencies"], *extras):
        if requirement.startswith(f"{project['name']}["):  # An extra that includes other extras.
            continue
        match = _LOWER_BOUND.match(requirement)
        if not match:
            raise SystemExit(f"{requirement} has no lower bound: write it as name>=version")
        pins.append(f"{match['name']}=={match['version']}")
    return pins


if __name__ == "__main__":
    pyproject = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))
    print(*pin_lower_bounds(pyproject["project"]), sep="\n")
