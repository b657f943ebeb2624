"""Fan's tables 1 and 2, with false alarms: scattering + SVM beside STA/LTA on continuous data."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig

from quakesift.core.errors import DataError
from quakesift.datasets.windows.conditioning import normalise
from quakesift.evaluation.claims import Claim, verdict_above
from quakesift.evaluation.detections import (
    block_estimates,
    block_leads,
    detection_scores,
    match_detections,
)
from quakesift.evaluation.intervals import Estimate
from quakesift.papers.fan2022.detectors import (
    Alarm,
    Scores,
    SlidingClassifier,
    StaLta,
    train_classifier,
    tune_sta_lta,
)
from quakesift.papers.fan2022.recording import StudySegment, load_recording
from quakesift.papers.fan2022.scattergrams import draw_scattergram
from quakesift.papers.study import StudyResult, number
from quakesift.reporting.figures import ALERT_COLOUR, INK_COLOUR, colour, draw_waveforms, new_figure
from quakesift.training.cautions import model_cautions

NAMES = {"scattering": "Scattering + SVM", "sta_lta": "STA/LTA"}
_SCORED_BY = {"scattering": "probability", "sta_lta": "log of the ratio"}
_PAPER_RECORD_S = 56  # The one trace of table 1 and figure 7.
_SCATTERGRAM_SAMPLES = 1024  # The invariance scale: short enough to show an event.
_SCATTERGRAM_DB = 18  # The events are no further above the noise than this.
_PARTS = 10  # As in table 2.
# Events and noise come in bursts, so the bootstrap draws blocks of time.
_BLOCKS_A_PART = 4
_CIRCULAR = (
    "This catalogue was itself made from STA/LTA ratios, so it may lack the very events in "
    "question, and finding one would count as a false alarm."
)


@dataclass(frozen=True, eq=False)
class _Outcome:
    """What a detector did on the test part. `matches` are positions in its onsets, or -1."""

    scores: Scores
    alarm: Alarm
    times: np.ndarray
    matches: np.ndarray
    seconds: float


def run(config: DictConfig) -> StudyResult:
    """Set both detectors up on the first `study.train_share` of the time, and score the rest."""
    tolerance_s = number(config, "study.tolerance_s")
    share = number(config, "study.train_share", below=1)
    window_s = number(config, "study.window_s")
    recording, title, simulated, listed_by_sta_lta = load_recording(config)
    train, test = recording.split(share)
    if not len(test.onsets) or test.duration < window_s:
        raise DataError(
            f"The last {test.duration:g} s of {title} hold no catalogued event and whole window to "
            "score. Check the catalogue's times and time zone, or lower study.train_share."
        )
    sta_lta, sta_lta_alarm = tune_sta_lta(config, train)
    classifier, alarm = train_classifier(config, train)
    outcomes = {
        "scattering": _scan(classifier, alarm, test, tolerance_s),
        "sta_lta": _scan(sta_lta, sta_lta_alarm, test, tolerance_s),
    }

    counts = {method: _block_counts(outcome, test) for method, outcome in outcomes.items()}
    metrics: dict[str, Estimate | float] = {"events": len(test.onsets)}
    rows = []
    for method, outcome in outcomes.items():
        _, found, false_alarms = counts[method].sum(axis=0)
        others = [other.matches for other in outcomes.values() if other is not outcome]
        row = {
            "found": found,
            "found_alone": len(np.setdiff1d(outcome.matches, np.append(others[0], -1))),
            "false_alarms": false_alarms,
            "false_alarms_per_hour": false_alarms * 3600 / test.duration,
            "seconds": outcome.seconds,
        }
        estimates = block_estimates(_matched_found_listed(counts[method]), test.duration)
        del estimates["false_alarms_per_hour"]
        sensor_s = test.duration * len(test.traces)
        pace = {"seconds_per_56_s": outcome.seconds * _PAPER_RECORD_S / sensor_s}
        metrics |= {f"{method}_{key}": value for key, value in (row | estimates | pace).items()}
        values = {key: estimate.value for key, estimate in estimates.items()}
        rows.append({"method": NAMES[method], "events": len(test.onsets)} | values | row)
    # With events this dense, a detector that ignores the data still scores.
    ticks = np.arange(tolerance_s, test.duration, 2 * tolerance_s)
    blind = detection_scores(ticks, test.onsets, tolerance_s, tolerance_s, test.duration)
    metrics["blind_f1"] = blind["f1"]

    settings = [
        {"method": NAMES[k]} | own.alarm.settings(own.scores) for k, own in outcomes.items()
    ]
    settings[-1] |= asdict(sta_lta) | {"bin_s": outcomes["sta_lta"].scores.step_s}
    tables = {
        "detection": pd.DataFrame(rows),
        "parts": _parts(counts, test.duration),
        "settings": pd.DataFrame(settings),
    }
    claim = judge_finds_more(counts["scattering"], counts["sta_lta"], listed_by_sta_lta)
    figures = {"detection": _figure(test, outcomes)}
    cautions = model_cautions(classifier.chain.model_.cautions_)
    return StudyResult(title, simulated, tables, figures, metrics, [claim], cautions)


def _scan(
    scorer: SlidingClassifier | StaLta, alarm: Alarm, test: StudySegment, tolerance_s: float
) -> _Outcome:
    start = time.perf_counter()
    scores = scorer.scores(test)
    times = alarm.times(scores)
    seconds = time.perf_counter() - start
    matches = match_detections(times, test.onsets, tolerance_s, tolerance_s)
    return _Outcome(scores, alarm, times, matches, seconds)


def _block_counts(outcome: _Outcome, test: StudySegment) -> np.ndarray:
    """Return (blocks, 3): the events, those found and the false alarms in each block of time."""
    hit = outcome.matches >= 0
    kinds = test.onsets, test.onsets[outcome.matches[hit]], outcome.times[~hit]
    edges = np.linspace(0, test.duration, _PARTS * _BLOCKS_A_PART + 1)
    return np.column_stack([np.histogram(times, edges)[0] for times in kinds])


def _matched_found_listed(counts: np.ndarray) -> np.ndarray:
    events, found, false_alarms = counts.T
    return np.column_stack([found, found + false_alarms, events])


def judge_finds_more(
    scattering: np.ndarray, sta_lta: np.ndarray, listed_by_sta_lta: bool = False
) -> Claim:
    """Scattering must find more events, and not by raising so many false alarms that F1 falls.

    Only a lower F1 refutes that, since a lower recall alone may be a matter of the threshold.
    A catalogue that was `listed_by_sta_lta` can bear the claim out, but never refute it.
    Each array has a row a block of time: its events, those found, and the false alarms.
    """
    recall, f1 = block_leads(*map(_matched_found_listed, (scattering, sta_lta))).values()
    verdict = verdict_above(f1)
    (events, found, alarms), (_, their_found, their_alarms) = scattering.sum(0), sta_lta.sum(0)
    claim = Claim(
        "Scattering finds low-SNR events that STA/LTA misses",
        verdict if verdict != "holds" or recall.low > 0 else "cannot tell",
        f"Of {events} events, scattering found {found} with {alarms} false alarms, and a tuned "
        f"STA/LTA {their_found} with {their_alarms}. Scattering minus STA/LTA: recall {recall}, "
        f"F1 {f1}. The claim needs both above 0, and fails if F1 is below.",
    )
    return claim.unless([_CIRCULAR] if listed_by_sta_lta and claim.verdict != "holds" else [])


def _parts(counts: Mapping[str, np.ndarray], duration_s: float) -> pd.DataFrame:
    table = pd.DataFrame({"part": range(1, _PARTS + 1), "duration_s": duration_s / _PARTS})
    for method, blocks in counts.items():
        columns = ["events", f"{method}_found", f"{method}_false_alarms"]
        table[columns] = blocks.reshape(_PARTS, _BLOCKS_A_PART, -1).sum(axis=1)
    return table


def _figure(test: StudySegment, outcomes: Mapping[str, _Outcome]) -> Figure:
    """Draw the start of the test part, as in Fan's figure 7."""
    shown = test.between(0, _PAPER_RECORD_S)
    title = f"The first {shown.duration:.0f} s scored, with the catalogue's events dotted:"
    figure, axes = new_figure(4, 1, (10.0, 8.2), title, sharex=True)
    sensors = [f"Sensor {number}" for number in range(1, len(shown.traces) + 1)]
    draw_waveforms(axes[0, 0], normalise(shown.traces[:, 0]), test.rate, sensors)
    first = normalise(shown.traces[0])[0]
    seconds = min(_SCATTERGRAM_SAMPLES, len(first)) / test.rate
    image = draw_scattergram(axes[1, 0], first, test.rate, seconds, quality=3)
    image.set_clim(-_SCATTERGRAM_DB, 0)
    axes[1, 0].set_ylabel("Sensor 1, Hz")
    figure.colorbar(image, ax=axes[1, 0], label="dB", pad=0.01)
    for panel, (method, outcome) in zip(axes[2:, 0], outcomes.items(), strict=True):
        times, pooled = outcome.scores.times, outcome.alarm.trigger.pool(outcome.scores.values)
        inside = times <= shown.duration
        panel.plot(times[inside], pooled[inside], color=colour(0), lw=1, label="pooled score")
        panel.axhline(outcome.alarm.threshold, color="grey", lw=0.8, ls="--", label="threshold")
        for marker, ink, label, chosen in (
            ("o", colour(2), "event found", outcome.matches >= 0),
            ("X", ALERT_COLOUR, "false alarm", outcome.matches < 0),
        ):
            at = outcome.times[chosen & (outcome.times <= shown.duration)]
            panel.plot(at, np.interp(at, times, pooled), marker, color=ink, label=label)
        panel.set_ylabel(f"{NAMES[method]}\n{_SCORED_BY[method]}")
    for panel in axes.flat:
        for onset in shown.onsets:
            panel.axvline(onset, color=INK_COLOUR, lw=0.8, ls=":")
    axes[-1, 0].set_xlabel("Seconds")
    legend = axes[-1, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure
