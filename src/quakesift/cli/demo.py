"""The main job from end to end, with nothing to download.

Trains Kim's forest on a simulated geothermal field, scores it and classifies new files. Then it
scans the real record from the Unterhaching geothermal field that ObsPy ships, and leaves
records to label in a browser.
"""

import argparse
from pathlib import Path

_NAMED_RECORDS = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("quakesift-demo"), help="default: %(default)s"
    )


def main(args: argparse.Namespace) -> int:
    import quakesift
    from quakesift.core.files import write_csv
    from quakesift.core.terminal import shell_command
    from quakesift.reporting.text import text_table

    print("1. Train and score: quakesift run experiment=kim2021_forest\n", flush=True)
    result = quakesift.run(experiment="kim2021_forest", output_dir=args.out)
    print(result.summary())

    files, triggers = args.out / "new_records", args.out / "triggers"
    _write_new_records(files, triggers)
    predict = shell_command("quakesift", "predict", result.model_path, files)
    print(f"2. Classify new simulated files: {predict}\n")
    table = quakesift.load(result.model_path).predict(files)
    table["file"] = [Path(file).name for file in table["file"]]
    print(text_table(table[["file", "label", "probability", "status"]]), end="\n\n", flush=True)

    print(
        "3. Scan a real record, four stations at Unterhaching: quakesift detect --min-sensors 3\n",
        flush=True,
    )
    if recording := _unterhaching():
        detections = quakesift.detect(result.model_path, recording, min_sensors=3)
        write_csv(args.out / "detections.csv", detections)
        print(text_table(detections.drop(columns="end_time")), end="\n\n")
    else:
        print("This ObsPy came without its sample records, so there is nothing to scan.\n")

    review = ["review", triggers, "--labels", args.out / "labels.csv", "--model", result.model_path]
    print(f"4. Label simulated triggers in a browser: {shell_command('quakesift', *review)}\n")
    print(f"Open {result.report_path.resolve()} for the report, or run `quakesift ui`.")
    return 0


def _write_new_records(named: Path, unnamed: Path) -> None:
    """Write records that training never saw: six named for their true class, and the rest not."""
    from obspy import Stream, Trace, UTCDateTime

    from quakesift.core.files import atomic_path
    from quakesift.core.records import Record
    from quakesift.datasets.simulation.sources import geothermal_source

    records = (item for item in geothermal_source(seed=1).records() if isinstance(item, Record))
    for number, record in enumerate(records, 1):
        header = {
            "network": "XX",
            "station": "SIM",
            "sampling_rate": record.sampling_rate,
            "starttime": UTCDateTime(record.start_time),
        }
        traces = [
            Trace(samples.copy(), header | {"channel": f"DP{component}"})
            for samples, component in zip(record.samples, record.components, strict=True)
        ]
        path = unnamed / f"simulated_{number:03}.mseed"
        if number <= _NAMED_RECORDS:
            path = named / f"simulated_{number}_{record.label}.mseed"
        with atomic_path(path) as draft:
            Stream(traces).write(str(draft), format="MSEED")


def _unterhaching() -> list[Path]:
    import obspy

    samples = Path(obspy.__file__).parent / "signal" / "tests" / "data"
    return sorted(samples.glob("BW.UH?._.?HZ.D.2010.147.cut.slist.gz"))
