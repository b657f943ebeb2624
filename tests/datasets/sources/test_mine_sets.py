"""The files here are made to the sets' described layouts. The real ones have not been tried."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

from quakesift.core.errors import DataError
from quakesift.datasets.build import build_dataset
from quakesift.datasets.sources.manual_downloads import load_arrays_pickle, peng2026_source
from quakesift.io import limits

DATA = np.random.default_rng(0).normal(size=(3, 4, 500))


@pytest.mark.parametrize("protocol", [2, 3, 4, 5])
def test_peng2026(tmp_path, protocol):
    train = [(DATA[0], 0), (np.asfortranarray(DATA[1].astype(">f8")), np.int64(1)), (DATA[0], 7)]
    (tmp_path / "signal_selected_train_data.pkl").write_bytes(pickle.dumps(train, protocol))
    with pytest.raises(DataError, match="zenodo"):
        peng2026_source(tmp_path)
    (tmp_path / "signal_selected_predict_data.pkl").write_bytes(
        pickle.dumps([[DATA[2], np.array(2)]], protocol)
    )
    records = list(peng2026_source(tmp_path).records())
    assert "train-2" in records.pop(8).reason
    np.testing.assert_array_equal([record.samples[0] for record in records], DATA.reshape(12, -1))
    assert [(r.label, r.split, r.event_id, r.sampling_rate) for r in records[::4]] == [
        ("microseismic", "train", "train-0", 10_000),
        ("blast", "train", "train-1", 10_000),
        ("noise", "test", "test-0", 10_000),
    ]


TRAIN, TEST = "signal_selected_train_data.pkl", "signal_selected_predict_data.pkl"


@pytest.fixture
def peng_zip(tmp_path):
    path = tmp_path / "downloads" / "Data&Network_MPA_SincNet.zip"
    path.parent.mkdir()
    with zipfile.ZipFile(path, "w") as archive:
        train = pickle.dumps([(DATA[0], 0), (DATA[1], 1)])
        archive.writestr(f"Data&Network/data/{TRAIN}", train)
        archive.writestr(f"Data&Network/network/{TRAIN}", train, zipfile.ZIP_DEFLATED)
        archive.writestr(f"__MACOSX/Data&Network/._{TRAIN}", "resource fork")
        archive.writestr(f"Data&Network/{TEST}", pickle.dumps([(DATA[2], 2)]), zipfile.ZIP_DEFLATED)
    return path


@pytest.mark.parametrize("form", ["zip", "its folder", "unpacked"])
def test_peng2026_as_published(peng_zip, tmp_path, form):
    (peng_zip.parent / "another.zip").write_text("cut short")
    with zipfile.ZipFile(peng_zip) as archive:
        archive.extractall(tmp_path / "unpacked")
    path = {"zip": peng_zip, "its folder": peng_zip.parent}.get(form, tmp_path / "unpacked")
    records = peng2026_source(path).records()
    np.testing.assert_array_equal([record.samples[0] for record in records], DATA.reshape(12, -1))
    table = build_dataset({"name": "peng2026", "path": str(path)}).table
    assert list(table["split"]) == ["train"] * 8 + ["test"] * 4


def test_peng2026_refuses_a_zip_that_is_unclear_too_large_or_damaged(peng_zip, monkeypatch):
    whole = peng_zip.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(DataError, match="over the limit"):
        patch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
        list(peng2026_source(peng_zip).records())
    with zipfile.ZipFile(peng_zip, "a") as archive:
        archive.writestr(f"older/{TEST}", pickle.dumps([]))
    with pytest.raises(DataError, match=f"older/{TEST} differ"):
        peng2026_source(peng_zip)
    peng_zip.write_bytes(whole.replace(DATA[0, 0, :2].tobytes(), bytes(16), 1))
    with pytest.raises(DataError, match=r"damaged.*CRC"):
        list(peng2026_source(peng_zip).records())
    peng_zip.write_bytes(whole[:5000])
    with pytest.raises(DataError, match="cut short"):
        peng2026_source(peng_zip.parent)


def test_only_arrays_of_numbers_are_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    for content in ([Trap()], np.array([Trap()]), np.array([None]), np.array(["text"])):
        (tmp_path / "a.pkl").write_bytes(pickle.dumps(content))
        with pytest.raises(DataError, match="admitted"):
            load_arrays_pickle(tmp_path / "a.pkl")
    assert not (tmp_path / "sprung").exists()


def test_open_pit(tmp_path):
    for label, signal in zip(("blast", "drilling", "microseismic"), DATA[:, 0], strict=True):
        (tmp_path / label).mkdir()
        metadata = {"sensor_id": 3, "event_start": 0.1, "event_end": 0.4, "sampling_rate": 1000}
        np.savez(
            tmp_path / label / "a.npz", signal=signal, time_axis=np.arange(500) / 1000, **metadata
        )
    dataset = build_dataset({"name": "open_pit", "path": str(tmp_path)})
    assert (dataset.windows.shape, dataset.spec.sampling_rate) == ((3, 1, 500), 1000)
    assert (dataset.event_label, set(dataset.table["sensor"])) == ("microseismic", {"3"})
