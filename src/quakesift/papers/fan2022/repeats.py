"""Helpers that the studies of Fan et al. 2022 share: repeated splits, and a configuration check."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from omegaconf import DictConfig

from quakesift.core.errors import ConfigError
from quakesift.evaluation.splits import Split, make_splits


def make_repeated_splits(
    table: pd.DataFrame, protocol: Mapping[str, Any], first_seed: int, n_repeats: int
) -> list[Split]:
    """Call `make_splits` with `n_repeats` consecutive seeds, and list all the resulting folds."""
    splits = []
    for seed in range(first_seed, first_seed + n_repeats):
        splits += make_splits(table, protocol, seed)
    return splits


def require_scattering(config: DictConfig) -> DictConfig:
    """Return the settings of the wavelet scattering transform.

    Raises:
        ConfigError: If scattering is not the configuration's only transform.
    """
    if list(config.transform) != ["scattering"]:
        raise ConfigError("This study is about scattering. Run it with transform=scattering.")
    return config.transform.scattering
