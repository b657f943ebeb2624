"""Telling a file's format from its content, and handing it to the right reader."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from pathlib import Path

from quakesift.errors import DataError
from quakesift.io import limits
from quakesift.io.channels import Channel, NotWaveformError
from quakesift.io.options import ReadOptions
from quakesift.io.seismic import read_seismic, waveform_format
from quakesift.records import Problem

log = logging.getLogger(__name__)


def read_channels(path, options=None, headers_only=False) -> list[Channel]:
    """Read the channels of one file as they are stored, or raise `DataError`."""
    found = read_file(str(path), options or ReadOptions(), headers_only)
    channels = [item for item in found if isinstance(item, Channel)]
    if not channels:
        raise DataError(f"{path}: {found[0].reason}")
    return channels


def read_file(file: str, options: ReadOptions, headers_only: bool = False):
    path = Path(file)
    try:
        name = waveform_format(path, False)
        if not name:
            path.stat()
            return [Problem(file, "It is not a waveform file.", ignorable=True)]
        found = read_seismic(path, name, headers_only)
    except (DataError, OSError) as error:
        return [Problem(file, str(error))]
    return [replace(item, file=file) for item in found] or [Problem(file, "It holds no samples.")]
