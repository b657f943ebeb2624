import numpy as np
import pytest

from quakesift.core.errors import ConfigError
from quakesift.transforms.component import PickComponent

WINDOWS = np.arange(24.0).reshape(2, 3, 4)


@pytest.mark.parametrize(
    ("component", "components", "row"),
    [
        pytest.param(None, ("E", "N", "Z"), 2, id="vertical by default"),
        pytest.param(None, ("1", "2", "3"), 0, id="first without a vertical"),
        pytest.param("N", ("E", "N", "Z"), 1, id="by name"),
        pytest.param(2, ("Z", "1", "2"), 2, id="name given as a number"),
    ],
)
def test_keeps_the_row_asked_for(component, components, row):
    kept = PickComponent(component, components).transform(WINDOWS)
    np.testing.assert_array_equal(kept, WINDOWS[:, row : row + 1])


def test_a_missing_component_lists_those_there_are():
    with pytest.raises(ConfigError, match=r"component 'X'.*E, N, Z"):
        PickComponent("X", ("E", "N", "Z")).transform(WINDOWS)
