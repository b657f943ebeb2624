"""`data=lead_angle`: acoustic emission of pencil leads broken at six angles."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from quakesift.core.records import Record
from quakesift.datasets.source import Source
from quakesift.datasets.sources.downloads import public_files
from quakesift.datasets.sources.public import public_source

CREDIT = "Muir et al. 2023, doi:10.1007/s40192-023-00293-8 (MIT)"
CAVEAT = (
    "lead_angle is a laboratory stand-in for six source mechanisms. Each class is one recording "
    "run, so a method may learn the run instead of the source."
)
_WAVEFORMS, _VALID_EVENTS = "_wave.txt", "_filter.csv"


def lead_angle_source() -> Source:
    """514 pencil-lead breaks on one sensor, each of 1,024 samples at 10 MHz."""
    files = public_files("lead_angle")

    def records() -> Iterator[Record]:
        for name in sorted(files):
            if name.endswith(_WAVEFORMS):
                yield from _read_run(files[name], files[name.replace(_WAVEFORMS, _VALID_EVENTS)])

    return public_source("lead_angle", CREDIT, files, records, caveat=CAVEAT)


def _read_run(waveform_file: Path, valid_events_file: Path) -> Iterator[Record]:
    """Yield the valid events of one recording run, in the order of recording."""
    with waveform_file.open(encoding="ascii") as text:
        megahertz, events, samples, channels = map(int, text.readline().split())
        waveforms = np.loadtxt(text).reshape(events, channels, samples)
    angle = waveform_file.name.split("_")[1]  # As in 220426_20deg_4mm_wave.txt.
    for number in pd.read_csv(valid_events_file)["Event"]:
        yield Record(
            waveforms[number - 1],  # The events are counted from 1.
            megahertz * 1e6,
            event_id=f"{angle}_{number}",
            label=angle,
            files=(str(waveform_file),),
        )
