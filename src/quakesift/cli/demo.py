"""Sort rock events, blasts and noise, with nothing to download.

Writes the triggered files of a simulated mine with four sensors. Then it trains a model on them
with `fit`, and classifies new files with `predict`.
"""

from __future__ import annotations

import argparse
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from quakesift.core.records import Record

_TRAINING_TRIGGERS_PER_CLASS = 60
_NEW_TRIGGERS_PER_CLASS = 21
_SECONDS_TO_NEW_TRIGGERS = 30 * 86_400
_BUDGET_S = 40
_ROWS_SHOWN = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("quakesift-demo"),
        help="the folder for the files, the model and the report (default: %(default)s)",
    )


def main(args: argparse.Namespace) -> int:
    import quakesift
    from quakesift.core.files import write_csv
    from quakesift.core.terminal import shell_command

    triggers = args.out / "triggers"
    new_triggers = args.out / "new_triggers"
    model_path = args.out / "model.qsm"

    print(f"1. Simulate a mine's triggered files, one folder per class: {triggers}\n", flush=True)
    _write_training_files(triggers)
    true_labels = _write_new_files(new_triggers)
    write_csv(args.out / "new_labels.csv", true_labels)

    fit = shell_command("quakesift", "fit", triggers, "--out", model_path, "--budget", _BUDGET_S)
    print(f"2. Train and score a model: {fit}\n", flush=True)
    result = quakesift.fit(triggers, model_path, budget=_BUDGET_S, output_dir=args.out)
    print(result.summary())

    predict = shell_command("quakesift", "predict", model_path, new_triggers, "--by-event")
    print(f"3. Classify new files: {predict}\n", flush=True)
    predictions = quakesift.load(model_path).predict(new_triggers, by_event=True)
    print(_compare_with_truth(predictions, true_labels), end="\n\n")

    review = ["review", new_triggers, "--labels", args.out / "labels.csv", "--model", model_path]
    print(f"4. To check its answers in a browser: {shell_command('quakesift', *review)}\n")
    print("These records are simulated, and real ones are harder to tell apart.")
    print(f"Open {result.report_path.resolve()} for the report.")
    return 0


def _write_training_files(folder: Path) -> None:
    for number, records in enumerate(_simulate_triggers(_TRAINING_TRIGGERS_PER_CLASS, seed=0), 1):
        _write_trigger(folder / records[0].label / f"simulated_{number:03}.mseed", records)


def _write_new_files(folder: Path) -> pd.DataFrame:
    """Write later triggers that training never sees. Return the true `label` of each `file`."""
    import pandas as pd

    rows = []
    for number, records in enumerate(_simulate_triggers(_NEW_TRIGGERS_PER_CLASS, seed=1), 1):
        name = f"simulated_new_{number:02}.mseed"
        _write_trigger(folder / name, records, _SECONDS_TO_NEW_TRIGGERS)
        rows.append({"file": name, "label": records[0].label})
    return pd.DataFrame(rows)


def _simulate_triggers(triggers_per_class: int, seed: int) -> list[list[Record]]:
    """Return the records of each trigger, one per sensor."""
    from quakesift.core.records import Record
    from quakesift.datasets.simulation.sources import demo_source

    source = demo_source(triggers_per_class, seed)
    records = (item for item in source.records() if isinstance(item, Record))
    return [list(trigger) for _, trigger in groupby(records, lambda record: record.event_id)]


def _write_trigger(path: Path, records: list[Record], delay_s: float = 0.0) -> None:
    """Write the vertical components of one trigger's sensors as one miniSEED file."""
    from obspy import Stream, Trace, UTCDateTime

    from quakesift.core.files import atomic_path

    stream = Stream()
    for number, record in enumerate(records, 1):
        header = {
            "network": "XX",
            "station": f"SIM{number}",
            "channel": "GPZ",
            "sampling_rate": record.sampling_rate,
            "starttime": UTCDateTime(record.start_time) + delay_s,
        }
        stream.append(Trace(record.samples[0].copy(), header))
    with atomic_path(path) as draft:
        stream.write(str(draft), format="MSEED")


def _compare_with_truth(predictions: pd.DataFrame, true_labels: pd.DataFrame) -> str:
    """Show the first predictions beside the true labels, and count the correct ones."""
    from quakesift.reporting.text import text_table

    table = predictions[["label", "probability", "status"]].copy()
    table.insert(0, "file", [Path(file).name for file in predictions["file"]])
    table.insert(1, "true label", table["file"].map(true_labels.set_index("file")["label"]))
    n_correct = (table["label"] == table["true label"]).sum()
    first_rows = text_table(table.head(_ROWS_SHOWN))
    return f"{first_rows}\n...\n\n{n_correct} of {len(table)} new triggers got their true label."
