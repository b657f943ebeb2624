"""Find events in continuous records, and print one CSV row per event.

The column `time` is the first arrival, in UTC. The exit code is 1 if a file could not be read.
A long scan that was interrupted resumes when you run the same command again.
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
    build_read_options,
    build_scan_settings,
)
from quakesift.core.errors import ConfigError

logger = logging.getLogger(__name__)

_SIMULATED_WARNING = "This model was trained on simulated data."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("paths", type=Path, nargs="+", metavar="PATH", help="files or folders")
    add_scan_options(parser)
    add_role_option(parser)
    parser.add_argument("--end", metavar="TIME", help="report only events before this time")
    parser.add_argument(
        "--catalog",
        type=Path,
        metavar="TABLE",
        help="score the detections against this catalogue of known events",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        nargs=2,
        metavar=("BEFORE", "AFTER"),
        help="how many seconds before and after a detection a catalogued event may lie and still "
        "match it (default: depends on the method)",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the CSV to this file")
    parser.add_argument("--quakeml", type=Path, metavar="FILE", help="also write QuakeML")
    parser.add_argument("--html", type=Path, metavar="FILE", help="also write a page of waveforms")
    add_worker_options(parser)
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    from quakesift.detection import outputs, scan
    from quakesift.detection.scanning.settings import choose_scanner
    from quakesift.evaluation.detections import detection_scores
    from quakesift.prediction.workers import LoadedModel

    _check_arguments(args)
    settings = build_scan_settings(args, args.end)
    options = build_read_options(args)
    model = LoadedModel(args.model, args.trust, dict(args.role))
    if model.saved.simulated:
        logger.warning(_SIMULATED_WARNING)
    catalog = None
    if args.catalog:
        # This loads the code that cuts windows, which takes longer than a short scan.
        from quakesift.datasets.sources.catalog import read_events

        catalog, _ = read_events(args.catalog, options)
    # The checkpoint is hidden, so that it is not read as data if it lies among the records.
    checkpoint_path = args.out.with_name(f".{args.out.name}.progress") if args.out else None

    with scan.open_scan(
        model, args.paths, settings, options, args.jobs, args.scheduler, checkpoint_path
    ) as (archive, detections):
        whole_recording = archive.recordings[0]
        recording = whole_recording.between(settings.start, settings.end)
        catalog_times = None
        if catalog is not None:
            catalog_times = scan.select_catalog_times(recording, catalog, model.saved)

        # `detections` is an iterator that scans as it goes. A year's detections may not fit in
        # memory, so they are kept only if a second output needs them.
        kept_detections = list(detections) if args.quakeml or args.html else []
        detection_times = outputs.write_rows(args.out, kept_detections or detections)

        scores = None
        if catalog_times is not None:
            scanner = choose_scanner(model.saved, whole_recording.rates, settings, logger.debug)
            before_s, after_s = args.tolerance or scanner.tolerance_s
            covered_s = float((recording.coverage[:, 1] - recording.coverage[:, 0]).sum())
            scores = detection_scores(detection_times, catalog_times, before_s, after_s, covered_s)
            # If the CSV goes to stdout, nothing else may.
            stream = sys.stdout if args.out else sys.stderr
            print(_format_scores(scores, before_s, after_s), file=stream)

        failures = [
            f"{problem.file}: {problem.reason}"
            for problem in archive.problems
            if not problem.ignorable
        ]
        if args.quakeml:
            outputs.write_quakeml(args.quakeml, kept_detections)
        if args.html:
            cautions = [_SIMULATED_WARNING, *failures] if model.saved.simulated else failures
            outputs.write_html(
                args.html, kept_detections, recording, catalog_times, scores, cautions
            )
    return 1 if failures else 0


def _check_arguments(args: argparse.Namespace) -> None:
    """Refuse an output that would overwrite another file of this command, and a bad tolerance."""
    used_paths = {path.resolve() for path in (args.model, args.catalog, *args.paths) if path}
    for output in filter(None, (args.out, args.quakeml, args.html)):
        if output.resolve() in used_paths or output.is_dir():
            raise ConfigError(f"{output} is an input, a folder or another output. Name a new file.")
        used_paths.add(output.resolve())
    if args.tolerance and not args.catalog:
        raise ConfigError("--tolerance is for scoring. Give --catalog too.")
    if args.tolerance and not 0 < sum(args.tolerance) < math.inf:
        raise ConfigError("--tolerance leaves no time in which to match. Try --tolerance 2 0.5.")


def _format_scores(scores: dict[str, float], before_s: float, after_s: float) -> str:
    return (
        f"{scores['matched']} of {scores['detections']} detections match one of "
        f"{scores['catalog_events']} catalogued events, from {before_s:.3g} s before to "
        f"{after_s:.3g} s after.\n"
        f"precision {scores['precision']:.3f}, recall {scores['recall']:.3f}, "
        f"F1 {scores['f1']:.3f}, false alarms per hour {scores['false_alarms_per_hour']:.1f}"
    )
