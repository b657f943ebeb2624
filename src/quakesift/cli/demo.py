"""The main job from end to end, with nothing to download.

Trains Kim's forest on a simulated geothermal field, scores it and classifies new files. Then it
scans the real record from the Unterhaching geothermal field that ObsPy ships.
"""

import argparse
from itertools import islice
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("quakesift-demo"), help="default: %(default)s"
    )


def main(args: argparse.Namespace) -> int:
    import quakesift
    from quakesift.files import write_csv
    from quakesift.reporting.text import text_table

    print("1. Train and score: quakesift run experiment=kim2021_forest\n", flush=True)
    result = quakesift.run(experiment="kim2021_forest", output_dir=args.out)
    print(result.summary())

    files = _write_new_records(args.out / "new_records")
    print(f"2. Classify new simulated files: quakesift predict {result.model_path} {files}\n")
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

    print(f"Open {result.report_path.resolve()} for the report, or run `quakesift ui`.")
    return 0


def _write_new_records(folder: Path) -> Path:
    """Write six records that training never saw, each named for its true class."""
    from obspy import Stream, Trace, UTCDateTime

    from quakesift.datasets.simulation.sources import geothermal_source
    from quakesift.files import atomic_path
    from quakesift.records import Record

    records = (item for item in geothermal_source(seed=1).records() if isinstance(item, Record))
    for number, record in enumerate(islice(records, 6), 1):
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
        with atomic_path(folder / f"simulated_{number}_{record.label}.mseed") as draft:
            Stream(traces).write(str(draft), format="MSEED")
    return folder


def _unterhaching() -> list[Path]:
    import obspy

    samples = Path(obspy.__file__).parent / "signal" / "tests" / "data"
    return sorted(samples.glob("BW.UH?._.?HZ.D.2010.147.cut.slist.gz"))
