"""What Fan's studies share: repeated splits, and the need for scattering."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from omegaconf import DictConfig

from quakesift.core.errors import ConfigError
from quakesift.evaluation.splits import Split, make_splits


def repeated_splits(
    table: pd.DataFrame, protocol: Mapping[str, Any], seed: int, repeats: int
) -> list[Split]:
    """Split `repeats` times, with the seeds from `seed` on."""
    return [
        split for repeat in range(repeats) for split in make_splits(table, protocol, seed + repeat)
    ]


def scattering_settings(config: DictConfig) -> DictConfig:
    """Return the settings of a study whose only transform must be scattering."""
    if list(config.transform) != ["scattering"]:
        raise ConfigError("This study is about scattering. Run it with transform=scattering.")
    return config.transform.scattering
