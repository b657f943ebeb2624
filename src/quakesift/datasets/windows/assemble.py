"""Bring a source's records to one shape, and write them to disk as a `WindowSet`."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quakesift.core.arrays import DiskArray, write_rows
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.records import Problem, Record, RecordInfo, WindowSpec
from quakesift.core.terminal import progress
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.onsets import typical_onset
from quakesift.datasets.windows.windowing import MIN_SAMPLES, Window, to_window
from quakesift.datasets.windows.windowset import WINDOWS_FILE, WindowSet, digest_of
from quakesift.io.index.events import event_ids

# Kim's 0.1 s of a 2 s window, for both the lead before the onset and the short-term average.
LEAD_SHARE = 0.05
# A few very long records must not stretch every window.
_LONGEST_PER_MEDIAN = 3


def assemble(
    source: RecordSource,
    folder: Path,
    sampling_rate: float | None = None,
    window_s: float | None = None,
    components: Sequence[str] | None = None,
    model_spec: WindowSpec | None = None,
) -> WindowSet:
    """Write the windows of `source` into `folder`. Hz, seconds and components left None come from
    the source, or from its records. A saved model's `model_spec` replaces all three."""
    spec = model_spec or _choose_spec(source, sampling_rate, window_s, components)
    rows: list[dict[str, Any]] = []
    infos: list[RecordInfo] = []
    problems: list[Problem] = []

    def windows() -> Iterator[np.ndarray]:
        for item in progress(source.records(), f"Preparing {source.name}", source.count):
            if isinstance(item, Problem):
                problems.append(item)
                continue
            try:
                window = to_window(item, spec)
            except DataError as error:
                problems.append(Problem(item.file, str(error), item.sensor))
                continue
            rows.append(_describe(item, window, spec))
            infos.append(item.info)
            yield window.samples[None]

    folder.mkdir(parents=True, exist_ok=True)
    if not write_rows(folder / WINDOWS_FILE, windows()):
        raise _nothing_usable(source, problems)
    stored, table = DiskArray(folder / WINDOWS_FILE), pd.DataFrame(rows)
    table["event_id"] = event_ids(infos)
    is_uncut = source.spec is None and model_spec is None
    if is_uncut and table["source_duration_s"].max() <= spec.from_start_up_to_s:
        sample = np.linspace(0, len(stored) - 1, min(len(stored), 100)).astype(int)
        lead_s = typical_onset(stored[sample], spec.sampling_rate)
        spec = spec if lead_s is None else replace(spec, lead_s=lead_s)
    dataset = WindowSet(
        name=source.name,
        windows=stored,
        table=table,
        spec=replace(spec, shortest_s=float(table["duration_s"].min())),
        digest=digest_of(table),
        simulated=source.simulated,
        credit=source.credit,
        caveat=source.caveat,
        problems=tuple(problems),
    )
    dataset.write_description(folder)
    return dataset


def _choose_spec(
    source: RecordSource,
    rate: float | None,
    window_s: float | None,
    components: Sequence[str] | None,
) -> WindowSpec:
    spec = source.spec() if callable(source.spec) else source.spec
    spec = spec or spec_of_records(source, window_s)
    rate = float(rate or spec.sampling_rate)
    samples = round((window_s or spec.duration) * rate)
    if samples < MIN_SAMPLES:
        raise ConfigError(
            f"A window of {window_s or spec.duration:g} s at {rate:g} Hz holds {samples} samples. "
            f"Set data.window_s and data.sampling_rate for at least {MIN_SAMPLES}."
        )
    chosen = tuple(map(str, components or spec.components))
    return replace(spec, sampling_rate=rate, samples=samples, components=chosen)


def spec_of_records(source: RecordSource, window_s: float | None = None) -> WindowSpec:
    """Choose the window that suits most records of `source`."""
    rates: Counter[float] = Counter()
    layouts: Counter[tuple[str, ...]] = Counter()
    durations, problems = [], []
    for item in progress(source.records(), f"Surveying {source.name}", source.count):
        if isinstance(item, Problem):
            problems.append(item)
            continue
        rates[float(f"{item.sampling_rate:.5g}")] += 1
        layouts[item.components] += 1
        durations.append(item.duration)
    if not durations:
        raise _nothing_usable(source, problems)
    rate = rates.most_common(1)[0][0]
    longest = max(durations)
    window_s = window_s or min(longest, _LONGEST_PER_MEDIAN * float(np.median(durations)))
    return WindowSpec(
        sampling_rate=rate,
        samples=round(window_s * rate),
        components=layouts.most_common(1)[0][0],
        lead_s=LEAD_SHARE * window_s,
        sta_s=LEAD_SHARE * window_s,
        from_start_up_to_s=min(longest, _LONGEST_PER_MEDIAN * window_s),
    )


def _describe(record: Record, window: Window, spec: WindowSpec) -> dict[str, Any]:
    return {
        "file": record.file,
        "sensor": record.sensor,
        "event_id": record.event_id,
        "label": record.label,
        "kind": record.kind or record.label,
        "split": record.split,
        "chosen_by": record.chosen_by,
        # Rounded, so that one waveform in counts and in m/s is seen as one.
        "fingerprint": hashlib.sha256(np.rint(window.samples * 127).astype(np.int8)).hexdigest()[
            :20
        ],
        "start_time": np.nan if window.start_time is None else window.start_time,
        "duration_s": window.duration_s,
        "source_rate_hz": record.sampling_rate,
        "source_duration_s": record.duration,
        "padding": 1 - window.samples.any(axis=1).mean() * window.duration_s / spec.duration,
    }


def _nothing_usable(source: RecordSource, problems: list[Problem]) -> DataError:
    examples = "".join(f"\n  {problem.file}: {problem.reason}" for problem in problems[:5])
    return DataError(
        f"{source.name} holds no usable record ({len(problems)} left out). "
        f"`quakesift info` shows what is in a file.{examples}"
    )
