"""Find events in continuous records, and print a CSV row for each.

`time` is the first arrival, in UTC. The exit code is 1 if some file could not be read.
A long scan that is stopped goes on where it was, when the same command is given again.
"""

import argparse
import logging
import math
import sys
from pathlib import Path

from quakesift.cli.options import (
    add_model_arguments,
    add_read_options,
    add_role_option,
    add_scan_options,
    add_worker_options,
    read_options,
    scan_settings,
)
from quakesift.core.errors import ConfigError

logger = logging.getLogger(__name__)

_SIMULATED = "This model was trained on simulated data."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("paths", type=Path, nargs="+", metavar="PATH", help="files or folders")
    add_scan_options(parser)
    add_role_option(parser)
    parser.add_argument("--end", metavar="TIME", help="report only events before this time")
    parser.add_argument(
        "--catalog", type=Path, metavar="TABLE", help="score against this catalogue"
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        nargs=2,
        metavar=("BEFORE", "AFTER"),
        help="the seconds by which a catalogue's time may lie before and after a detection",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the CSV to this file")
    parser.add_argument("--quakeml", type=Path, metavar="FILE", help="also write QuakeML")
    parser.add_argument("--html", type=Path, metavar="FILE", help="also write a page of waveforms")
    add_worker_options(parser)
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    from quakesift.datasets.sources.catalog import read_events
    from quakesift.detection import outputs, scan
    from quakesift.detection.scanning.settings import choose_scanner
    from quakesift.evaluation.detections import detection_scores
    from quakesift.prediction.workers import OpenModel

    _check(args)
    settings, options = scan_settings(args, args.end), read_options(args)
    model = OpenModel(args.model, args.trust, dict(args.role))
    if model.saved.simulated:
        logger.warning(_SIMULATED)
    catalog = read_events(args.catalog, options)[0] if args.catalog else None
    # Hidden, so that it is not taken for a record if it lies among them.
    progress_file = args.out and args.out.with_name(f".{args.out.name}.progress")
    with scan.open_scan(
        model, args.paths, settings, options, args.jobs, args.scheduler, progress_file
    ) as (archive, detections):
        whole = archive.recordings[0]
        recording = whole.between(settings.start, settings.end)
        listed = (
            None if catalog is None else scan.catalogued_within(recording, catalog, model.saved)
        )
        # A year's detections need not fit in memory, unless another output needs them.
        found = list(detections) if args.quakeml or args.html else []
        times = outputs.write_rows(args.out, found or detections)
        scores = None
        if listed is not None:
            scanner = choose_scanner(model.saved, whole.rates, settings, logger.debug)
            before_s, after_s = args.tolerance or scanner.tolerance_s
            duration_s = float((recording.coverage[:, 1] - recording.coverage[:, 0]).sum())
            scores = detection_scores(times, listed, before_s, after_s, duration_s)
            # Beside the CSV, stdout would no longer be a table.
            print(_describe(scores, before_s, after_s), file=sys.stdout if args.out else sys.stderr)
        failures = [f"{p.file}: {p.reason}" for p in archive.problems if not p.ignorable]
        if args.quakeml:
            outputs.write_quakeml(args.quakeml, found)
        if args.html:
            cautions = [_SIMULATED] * model.saved.simulated + failures
            outputs.write_html(args.html, found, recording, listed, scores, cautions)
    return 1 if failures else 0


def _check(args: argparse.Namespace) -> None:
    taken = {path.resolve() for path in (args.model, args.catalog, *args.paths) if path}
    for output in filter(None, (args.out, args.quakeml, args.html)):
        if output.resolve() in taken or output.is_dir():
            raise ConfigError(f"{output} is an input, a folder or another output. Name a new file.")
        taken.add(output.resolve())
    if args.tolerance and not args.catalog:
        raise ConfigError("--tolerance is for scoring. Give --catalog too.")
    if args.tolerance and not 0 < sum(args.tolerance) < math.inf:
        raise ConfigError("--tolerance leaves no time in which to match. Try --tolerance 2 0.5.")


def _describe(scores: dict[str, float], before_s: float, after_s: float) -> str:
    return (
        f"{scores['matched']} of {scores['detections']} detections match one of "
        f"{scores['catalog_events']} catalogued events, from {before_s:.3g} s before to "
        f"{after_s:.3g} s after.\n"
        f"precision {scores['precision']:.3f}, recall {scores['recall']:.3f}, "
        f"F1 {scores['f1']:.3f}, false alarms per hour {scores['false_alarms_per_hour']:.1f}"
    )
