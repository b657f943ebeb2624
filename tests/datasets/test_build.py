"""Building a data set from class folders: the window shape, the cache and subsampling."""

import numpy as np
import pytest

from quakesift.core.errors import ConfigError
from quakesift.datasets.build import build_dataset
from tests.synthetic import class_folders, trace, waveform, write


def build_from_folder(path, **settings):
    return build_dataset({"name": "folder", "path": str(path), **settings})


def test_rate_length_and_onset_come_from_the_data(site_folder):
    dataset = build_from_folder(site_folder)
    assert dataset.windows.shape == (45, 1, 400)
    assert (dataset.spec.sampling_rate, dataset.event_label) == (200, "event")
    assert dataset.spec.lead_s == pytest.approx(0.4, abs=0.03)


def test_a_configured_window_overrides_the_data(site_folder):
    assert build_from_folder(site_folder, sampling_rate=100, window_s=1.5).windows.shape == (
        45,
        1,
        150,
    )


def test_the_cache_follows_the_files_and_counts_what_is_left_out(tmp_path):
    before = build_from_folder(class_folders(tmp_path, count=3))
    assert build_from_folder(tmp_path).windows.path == before.windows.path
    write(tmp_path / "event" / "new.mseed", trace(waveform("event", np.random.default_rng(9))))
    write(tmp_path / "event" / "dead.mseed", trace(np.zeros(400), station="B"))
    after = build_from_folder(tmp_path)
    assert len(after) == 7
    assert after.digest != before.digest
    assert ["flat" in problem.reason for problem in after.problems] == [True]


def test_fewer_records_keep_the_class_shares(site_folder):
    counts = build_from_folder(site_folder, max_records=15).table["label"].value_counts()
    assert counts.to_dict() == {"blast": 5, "event": 5, "noise": 5}


def test_a_bad_setting_is_refused(site_folder):
    with pytest.raises(ConfigError, match=r"data\.window_s must be a positive"):
        build_from_folder(site_folder, window_s=-1)


def test_a_renamed_folder_of_links_is_read_again(site_folder, tmp_path):
    for name, kind in (("a", "event"), ("b", "noise")):
        (tmp_path / name).mkdir()
        for file in (site_folder / kind).iterdir():
            (tmp_path / name / file.name).symlink_to(file)
    assert set(build_from_folder(tmp_path).labels) == {"a", "b"}
    (tmp_path / "a").rename(tmp_path / "a_event")
    assert set(build_from_folder(tmp_path).labels) == {"a_event", "b"}
