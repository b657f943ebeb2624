"""Convert all records of a `RecordSource` to windows, and write them to disk as a `WindowSet`.

`assemble` first chooses the window shape, from the settings, the source, or a survey of the
records. It then streams the records through `to_window` into a file, so that the windows need not
fit into memory. A record that cannot be converted is listed as a `Problem`.
"""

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
from quakesift.datasets.windows.onsets import median_onset_s
from quakesift.datasets.windows.windowing import MIN_SAMPLES, Window, to_window
from quakesift.datasets.windows.windowset import WINDOWS_FILE, WindowSet, compute_digest
from quakesift.io.index.events import assign_event_ids

# The default for both the lead before the onset and the short-term average of STA/LTA, as a
# fraction of the window. Kim et al. (2021) use 0.1 s in a window of 2 s.
LEAD_FRACTION = 0.05
# A few very long records must not lengthen every window. So a window is at most this many times
# the median record, and a record that is cut from its start is at most this many times the window.
_MAX_LENGTH_RATIO = 3
_MAX_WINDOWS_FOR_ONSET = 100


def assemble(
    source: RecordSource,
    folder: Path,
    sampling_rate: float | None = None,
    window_s: float | None = None,
    components: Sequence[str] | None = None,
    model_spec: WindowSpec | None = None,
) -> WindowSet:
    """Convert the records of `source` to windows, and write them into `folder`.

    Args:
        source: The labelled records.
        folder: Where to write. It is created if needed, and must exist while the result is in use.
        sampling_rate: The rate of the windows in Hz. If this or one of the next two arguments is
            None, its value comes from `source.spec`, or else from the records.
        window_s: The length of a window in seconds.
        components: The components of a window, in order.
        model_spec: The window of a saved model. It overrides the three arguments above.

    Raises:
        ConfigError: If a window would have too few samples.
        DataError: If no record is usable.
    """
    spec = model_spec or _choose_spec(source, sampling_rate, window_s, components)
    folder.mkdir(parents=True, exist_ok=True)
    table, problems = _write_windows(source, spec, folder / WINDOWS_FILE)
    windows = DiskArray(folder / WINDOWS_FILE)

    # If every record was cut from its start, the position of the onset is not known yet. Measure
    # it, so that prediction can put the onset of a long record at the same position.
    is_spec_from_records = source.spec is None and model_spec is None
    if is_spec_from_records and table["source_duration_s"].max() <= spec.from_start_up_to_s:
        spec = _with_measured_lead(spec, windows)

    window_set = WindowSet(
        name=source.name,
        windows=windows,
        table=table,
        spec=replace(spec, shortest_s=float(table["duration_s"].min())),
        digest=compute_digest(table),
        simulated=source.simulated,
        credit=source.credit,
        caveat=source.caveat,
        problems=tuple(problems),
    )
    window_set.write_description(folder)
    return window_set


def infer_window_spec(source: RecordSource, window_s: float | None = None) -> WindowSpec:
    """Read all records of `source`, and choose the window that suits most of them.

    The window has the most common sampling rate and the most common components.

    Args:
        source: The records.
        window_s: The length of the window. By default it is that of the longest record, but at
            most three times the median length.

    Raises:
        DataError: If the source has no readable record.
    """
    rate_counts: Counter[float] = Counter()
    component_counts: Counter[tuple[str, ...]] = Counter()
    durations_s = []
    problems = []
    for item in progress(source.records(), f"Surveying {source.name}", source.count):
        if isinstance(item, Problem):
            problems.append(item)
            continue
        # Rounded to five digits, so that 999.9995 Hz counts as 1 kHz.
        rate_counts[float(f"{item.sampling_rate:.5g}")] += 1
        component_counts[item.components] += 1
        durations_s.append(item.duration)
    if not durations_s:
        raise _no_usable_record_error(source, problems)

    rate = rate_counts.most_common(1)[0][0]
    longest_s = max(durations_s)
    window_s = window_s or min(longest_s, _MAX_LENGTH_RATIO * float(np.median(durations_s)))
    return WindowSpec(
        sampling_rate=rate,
        samples=round(window_s * rate),
        components=component_counts.most_common(1)[0][0],
        lead_s=LEAD_FRACTION * window_s,
        sta_s=LEAD_FRACTION * window_s,
        from_start_up_to_s=min(longest_s, _MAX_LENGTH_RATIO * window_s),
    )


def _choose_spec(
    source: RecordSource,
    rate: float | None,
    window_s: float | None,
    components: Sequence[str] | None,
) -> WindowSpec:
    """Take the window of the source or of its records, and apply the user's settings to it."""
    spec = source.spec() if callable(source.spec) else source.spec
    if spec is None:
        spec = infer_window_spec(source, window_s)
    rate = float(rate or spec.sampling_rate)
    window_s = window_s or spec.duration
    n_samples = round(window_s * rate)
    if n_samples < MIN_SAMPLES:
        raise ConfigError(
            f"A window of {window_s:g} s at {rate:g} Hz holds {n_samples} samples. "
            f"Set data.window_s and data.sampling_rate for at least {MIN_SAMPLES}."
        )
    names = tuple(map(str, components or spec.components))
    return replace(spec, sampling_rate=rate, samples=n_samples, components=names)


def _write_windows(
    source: RecordSource, spec: WindowSpec, path: Path
) -> tuple[pd.DataFrame, list[Problem]]:
    """Stream the windows into a `.npy` file. Return their table, and what was left out."""
    rows: list[dict[str, Any]] = []
    infos: list[RecordInfo] = []
    problems: list[Problem] = []

    def convert_records() -> Iterator[np.ndarray]:
        for item in progress(source.records(), f"Preparing {source.name}", source.count):
            if isinstance(item, Problem):
                problems.append(item)
                continue
            try:
                window = to_window(item, spec)
            except DataError as error:
                problems.append(Problem(item.file, str(error), item.sensor))
                continue
            rows.append(_table_row(item, window, spec))
            infos.append(item.info)
            yield window.samples[None]  # A batch of one window.

    n_windows = write_rows(path, convert_records())
    if not n_windows:
        raise _no_usable_record_error(source, problems)
    table = pd.DataFrame(rows)
    table["event_id"] = assign_event_ids(infos)
    return table, problems


def _table_row(record: Record, window: Window, spec: WindowSpec) -> dict[str, Any]:
    """Describe one window with the columns of `WindowSet.table`."""
    # Quantised to 8 bits, so that the same waveform in counts and in m/s has the same fingerprint.
    quantised = np.rint(window.samples * 127).astype(np.int8)
    live_component_fraction = window.samples.any(axis=1).mean()
    return {
        "file": record.file,
        "sensor": record.sensor,
        "event_id": record.event_id,
        "label": record.label,
        "kind": record.kind or record.label,
        "split": record.split,
        "chosen_by": record.chosen_by,
        "fingerprint": hashlib.sha256(quantised).hexdigest()[:20],
        "start_time": np.nan if window.start_time is None else window.start_time,
        "duration_s": window.duration_s,
        "source_rate_hz": record.sampling_rate,
        "source_duration_s": record.duration,
        "padding": 1 - live_component_fraction * window.duration_s / spec.duration,
    }


def _with_measured_lead(spec: WindowSpec, windows: DiskArray) -> WindowSpec:
    """Set `lead_s` to the median onset time in an evenly spaced sample of the windows."""
    n_sampled = min(len(windows), _MAX_WINDOWS_FOR_ONSET)
    rows = np.linspace(0, len(windows) - 1, n_sampled).astype(int)
    lead_s = median_onset_s(windows[rows], spec.sampling_rate)
    return spec if lead_s is None else replace(spec, lead_s=lead_s)


def _no_usable_record_error(source: RecordSource, problems: list[Problem]) -> DataError:
    examples = "".join(f"\n  {problem.file}: {problem.reason}" for problem in problems[:5])
    return DataError(
        f"{source.name} holds no usable record ({len(problems)} left out). "
        f"`quakesift info` shows what is in a file.{examples}"
    )
