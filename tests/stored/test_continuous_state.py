"""The stored state of `watch --continuous`. Run as a module, this writes it into a new folder."""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

import quakesift
from quakesift.cli import main
from quakesift.core.files import format_csv
from tests.array_records import array_record
from tests.sds_archive import MIDNIGHT, append, packets_of

HERE = Path(__file__).parent
MODEL = HERE / "format1" / "forest.qsm"


def watch(records, out, until):
    stream, _ = array_record(0, ["event"] * 4, start=MIDNIGHT)
    append(records, [packet for packet in packets_of(stream) if packet.end < until])
    return main(["watch", str(MODEL), str(records), "--continuous", "--once", "--out", str(out)])


def test_the_watcher_goes_on_where_it_stopped(tmp_path):
    out = shutil.copytree(HERE / "format2" / "watch", tmp_path / "watch") / "watch.csv"
    before = pd.read_csv(out)
    assert watch(tmp_path / "sds", out, MIDNIGHT + 99) == 0
    assert 0 < len(before) < len(pd.read_csv(out))
    assert out.read_text() == format_csv(quakesift.detect(MODEL, tmp_path / "sds"))


if __name__ == "__main__":
    (target := HERE / sys.argv[1] / "watch").mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        watch(Path(scratch, "sds"), Path(scratch, "watch.csv"), MIDNIGHT + 27)
        for name in ("watch.csv", "watch.state"):
            shutil.copy(Path(scratch, name), target)
