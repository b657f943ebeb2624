"""Tables 1 and 2 of Fan et al. 2022: does scattering with an SVM find events that STA/LTA misses?

STA/LTA is the classic detector, which compares the signal's short-term and long-term averages. Both
detectors (see `detectors`) are set up on the first part of a continuous recording. They then scan
the rest, and their detections are matched with the catalogue. Unlike the paper, the study also
counts false alarms.

The test part is cut into blocks of time for a block bootstrap. A detector's *tallies* are an array
of shape (blocks, 3): each block's number of catalogued events, of those found, and of false alarms.
"""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from omegaconf import DictConfig

from quakesift.core.errors import DataError
from quakesift.datasets.windows.conditioning import normalise
from quakesift.evaluation.claims import Claim, judge_above
from quakesift.evaluation.detections import (
    block_differences,
    block_estimates,
    detection_scores,
    match_detections,
)
from quakesift.papers.fan2022.detectors import (
    SensorScores,
    SlidingClassifier,
    StaLtaScorer,
    TunedTrigger,
    train_classifier,
    tune_sta_lta,
)
from quakesift.papers.fan2022.recording import StudySegment, load_recording
from quakesift.papers.fan2022.scattergrams import draw_scattergram
from quakesift.papers.study import Metrics, StudyResult, read_number
from quakesift.reporting.figures import ALERT_COLOUR, INK_COLOUR, colour, draw_waveforms, new_figure
from quakesift.training.cautions import model_cautions

_METHOD_TITLES = {"scattering": "Scattering + SVM", "sta_lta": "STA/LTA"}
_SCORE_NAMES = {"scattering": "probability", "sta_lta": "log of the ratio"}
_PAPER_TRACE_S = 56  # The length of the one trace in the paper's table 1 and figure 7.
_SCATTERGRAM_INVARIANCE_SAMPLES = 1024  # Short enough to show an event.
_SCATTERGRAM_RANGE_DB = 18  # The events are no further above the noise than this.
_N_PARTS = 10  # The paper's table 2 has this many records.
# Events and noise come in bursts, so the bootstrap resamples blocks of time.
_BLOCKS_PER_PART = 4
_BIASED_CATALOG_REASON = (
    "This catalogue was itself made from STA/LTA ratios, so it may lack the very events in "
    "question, and finding one would count as a false alarm."
)


@dataclass(frozen=True, eq=False)
class _DetectorScan:
    """One detector's output on the test part.

    Attributes:
        scores: The sensors' scores.
        trigger: The trigger that turned the scores into detections.
        times_s: The detections' times, from the start of the test part.
        matches: For each detection, the index of its catalogued onset, or -1 for a false alarm.
        elapsed_s: The computing time of the scan.
    """

    scores: SensorScores
    trigger: TunedTrigger
    times_s: np.ndarray
    matches: np.ndarray
    elapsed_s: float


def run(config: DictConfig) -> StudyResult:
    """Set both detectors up on the first `study.train_share` of the time, and score the rest."""
    tolerance_s = read_number(config, "study.tolerance_s")
    train_share = read_number(config, "study.train_share", below=1)
    window_s = read_number(config, "study.window_s")
    data = load_recording(config)
    train, test = data.segment.split(train_share)
    if not len(test.onsets_s) or test.duration_s < window_s:
        raise DataError(
            f"The last {test.duration_s:g} s of {data.title} hold no catalogued event and whole "
            "window to score. Check the catalogue's times and time zone, or lower "
            "study.train_share."
        )

    sta_lta, sta_lta_trigger = tune_sta_lta(config, train)
    classifier, classifier_trigger = train_classifier(config, train)
    scans = {
        "scattering": _scan(classifier, classifier_trigger, test, tolerance_s),
        "sta_lta": _scan(sta_lta, sta_lta_trigger, test, tolerance_s),
    }

    tallies = {method: _tally_blocks(scan, test) for method, scan in scans.items()}
    scores_table, metrics = _tabulate_scores(scans, tallies, test)
    metrics["blind_f1"] = _score_blind_detector(test, tolerance_s)
    claim = judge_finds_more(tallies["scattering"], tallies["sta_lta"], data.is_sta_lta_catalog)
    return StudyResult(
        data.title,
        data.simulated,
        tables={
            "detection": scores_table,
            "parts": _tabulate_parts(tallies, test.duration_s),
            "settings": _tabulate_settings(scans, sta_lta),
        },
        figures={"detection": _plot_scans(test, scans)},
        metrics=metrics,
        claims=[claim],
        diagnostics=model_cautions(classifier.chain.model_.cautions_),
    )


def judge_finds_more(
    scattering: np.ndarray, sta_lta: np.ndarray, is_sta_lta_catalog: bool = False
) -> Claim:
    """Judge the claim that scattering finds events which STA/LTA misses.

    Scattering must have the higher recall. It must also have the higher F1, so that it cannot win
    by raising many false alarms. Only a lower F1 refutes the claim, since a lower recall alone may
    be due to the threshold.

    Args:
        scattering: Shape (blocks, 3): the catalogued events, those found, and the false alarms.
        sta_lta: The same for STA/LTA.
        is_sta_lta_catalog: Whether the catalogue was made with STA/LTA. Such a catalogue can
            confirm the claim, but cannot refute it.
    """
    differences = block_differences(_to_block_counts(scattering), _to_block_counts(sta_lta))
    recall, f1 = differences["recall"], differences["f1"]
    verdict = judge_above(f1)
    if verdict == "holds" and judge_above(recall) != "holds":
        verdict = "cannot tell"

    n_events, n_found, n_false_alarms = scattering.sum(axis=0)
    _, n_sta_lta_found, n_sta_lta_false_alarms = sta_lta.sum(axis=0)
    claim = Claim(
        "Scattering finds low-SNR events that STA/LTA misses",
        verdict,
        f"Of {n_events} events, scattering found {n_found} with {n_false_alarms} false alarms, "
        f"and a tuned STA/LTA {n_sta_lta_found} with {n_sta_lta_false_alarms}. "
        f"Scattering minus STA/LTA: recall {recall}, F1 {f1}. "
        "The claim needs both above 0, and fails if F1 is below.",
    )
    if is_sta_lta_catalog and verdict != "holds":
        return claim.withdraw_if([_BIASED_CATALOG_REASON])
    return claim


def _scan(
    scorer: SlidingClassifier | StaLtaScorer,
    trigger: TunedTrigger,
    test: StudySegment,
    tolerance_s: float,
) -> _DetectorScan:
    """Run and time one detector, and match its detections with the catalogue."""
    start = time.perf_counter()
    scores = scorer.score_segment(test)
    times_s = trigger.detect(scores)
    elapsed_s = time.perf_counter() - start
    matches = match_detections(times_s, test.onsets_s, tolerance_s, tolerance_s)
    return _DetectorScan(scores, trigger, times_s, matches, elapsed_s)


def _tally_blocks(scan: _DetectorScan, test: StudySegment) -> np.ndarray:
    """Count the catalogued events, those found and the false alarms in each block of time."""
    is_match = scan.matches >= 0
    found_onsets_s = test.onsets_s[scan.matches[is_match]]
    false_alarms_s = scan.times_s[~is_match]
    edges_s = np.linspace(0, test.duration_s, _N_PARTS * _BLOCKS_PER_PART + 1)
    columns = [
        np.histogram(times_s, edges_s)[0]
        for times_s in (test.onsets_s, found_onsets_s, false_alarms_s)
    ]
    return np.column_stack(columns)


def _to_block_counts(tallies: np.ndarray) -> np.ndarray:
    """Convert tallies to the (matches, detections, events) that `evaluation.detections` takes."""
    n_events, n_found, n_false_alarms = tallies.T
    return np.column_stack([n_found, n_found + n_false_alarms, n_events])


def _score_blind_detector(test: StudySegment, tolerance_s: float) -> float:
    """Return the F1 of firing at regular times. With dense events, even that scores above 0."""
    times_s = np.arange(tolerance_s, test.duration_s, 2 * tolerance_s)
    return detection_scores(times_s, test.onsets_s, tolerance_s, tolerance_s, test.duration_s)["f1"]


def _tabulate_scores(
    scans: Mapping[str, _DetectorScan], tallies: Mapping[str, np.ndarray], test: StudySegment
) -> tuple[pd.DataFrame, Metrics]:
    """Return the detectors' scores as a table with one row per method, and as metrics."""
    n_events = len(test.onsets_s)
    total_sensor_s = test.duration_s * len(test.traces)
    rows = []
    metrics: Metrics = {"events": n_events}
    for method, scan in scans.items():
        [other_scan] = [other for other in scans.values() if other is not scan]
        found_alone = np.setdiff1d(scan.matches[scan.matches >= 0], other_scan.matches)
        _, n_found, n_false_alarms = tallies[method].sum(axis=0)
        totals = {
            "found": n_found,
            "found_alone": len(found_alone),
            "false_alarms": n_false_alarms,
            "false_alarms_per_hour": n_false_alarms * 3600 / test.duration_s,
            "seconds": scan.elapsed_s,
        }
        estimates = block_estimates(_to_block_counts(tallies[method]), test.duration_s)
        del estimates["false_alarms_per_hour"]  # `totals` has it, without an interval.
        values = {key: estimate.value for key, estimate in estimates.items()}
        rows.append({"method": _METHOD_TITLES[method], "events": n_events} | values | totals)

        metrics |= {f"{method}_{key}": value for key, value in (totals | estimates).items()}
        # The computing time for one sensor's trace of the paper's length.
        metrics[f"{method}_seconds_per_56_s"] = scan.elapsed_s * _PAPER_TRACE_S / total_sensor_s
    return pd.DataFrame(rows), metrics


def _tabulate_parts(tallies: Mapping[str, np.ndarray], duration_s: float) -> pd.DataFrame:
    """Sum the tallies over ten equal parts of the time, as a counterpart to the paper's table 2."""
    table = pd.DataFrame({"part": range(1, _N_PARTS + 1), "duration_s": duration_s / _N_PARTS})
    for method, blocks in tallies.items():
        columns = ["events", f"{method}_found", f"{method}_false_alarms"]
        table[columns] = blocks.reshape(_N_PARTS, _BLOCKS_PER_PART, -1).sum(axis=1)
    return table


def _tabulate_settings(scans: Mapping[str, _DetectorScan], sta_lta: StaLtaScorer) -> pd.DataFrame:
    """List the settings that the tuning chose, with one row per method."""
    rows = {
        method: {"method": _METHOD_TITLES[method]} | scan.trigger.describe(scan.scores.step_s)
        for method, scan in scans.items()
    }
    rows["sta_lta"] |= asdict(sta_lta) | {"bin_s": scans["sta_lta"].scores.step_s}
    return pd.DataFrame(list(rows.values()))


def _plot_scans(test: StudySegment, scans: Mapping[str, _DetectorScan]) -> Figure:
    """Draw the start of the test part as in figure 7: waveforms, a scattergram and the scores."""
    shown = test.cut(0, _PAPER_TRACE_S)
    title = f"The first {shown.duration_s:.0f} s scored, with the catalogue's events dotted:"
    figure, axes = new_figure(4, 1, (10.0, 8.2), title, sharex=True)
    waveform_panel, scattergram_panel, *score_panels = axes[:, 0]

    sensors = [f"Sensor {number}" for number in range(1, len(shown.traces) + 1)]
    draw_waveforms(waveform_panel, normalise(shown.traces[:, 0]), test.rate_hz, sensors)

    trace = normalise(shown.traces[0])[0]
    invariance_s = min(_SCATTERGRAM_INVARIANCE_SAMPLES, len(trace)) / test.rate_hz
    image = draw_scattergram(scattergram_panel, trace, test.rate_hz, invariance_s, quality_factor=3)
    image.set_clim(-_SCATTERGRAM_RANGE_DB, 0)
    scattergram_panel.set_ylabel("Sensor 1, Hz")
    figure.colorbar(image, ax=scattergram_panel, label="dB", pad=0.01)

    for panel, (method, scan) in zip(score_panels, scans.items(), strict=True):
        _draw_pooled_score(panel, scan, shown.duration_s)
        panel.set_ylabel(f"{_METHOD_TITLES[method]}\n{_SCORE_NAMES[method]}")
    for panel in axes.flat:
        for onset_s in shown.onsets_s:
            panel.axvline(onset_s, color=INK_COLOUR, lw=0.8, ls=":")

    score_panels[-1].set_xlabel("Seconds")
    handles, labels = score_panels[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def _draw_pooled_score(panel: Axes, scan: _DetectorScan, end_s: float) -> None:
    """Draw a detector's pooled score up to `end_s`, with its threshold and its detections."""
    times_s = scan.scores.times_s
    pooled = scan.trigger.trigger.pool(scan.scores.values)
    is_shown = times_s <= end_s
    panel.plot(times_s[is_shown], pooled[is_shown], color=colour(0), lw=1, label="pooled score")
    panel.axhline(scan.trigger.threshold, color="grey", lw=0.8, ls="--", label="threshold")

    def mark_detections(is_selected: np.ndarray, marker: str, color: str, label: str) -> None:
        marked_s = scan.times_s[is_selected & (scan.times_s <= end_s)]
        panel.plot(marked_s, np.interp(marked_s, times_s, pooled), marker, color=color, label=label)

    mark_detections(scan.matches >= 0, "o", colour(2), "event found")
    mark_detections(scan.matches < 0, "X", ALERT_COLOUR, "false alarm")
