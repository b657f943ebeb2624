import json
import pickle

import numpy as np
import pytest
from safetensors import safe_open
from safetensors.numpy import save_file

from quakesift.core.errors import ModelFileError
from quakesift.prediction import model_file
from quakesift.prediction.model_file import load_model, save_model


def rewritten(source, target, edit=lambda text: text, **header):
    """Copy a model file with an edited manifest and a checksum to match."""
    with safe_open(source, "np") as stored:
        metadata = stored.metadata()
        arrays = {name: stored.get_tensor(name) for name in stored.keys()}  # noqa: SIM118
    manifest = edit(metadata["manifest"])
    checksum = model_file._checksum(manifest, arrays)
    save_file(arrays, target, metadata | {"manifest": manifest, "sha256": checksum} | header)
    return target


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda data: data[: len(data) // 2], id="truncated"),
        pytest.param(lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], id="flipped bit"),
        pytest.param(lambda data: data.replace(b"200.0", b"100.0"), id="edited manifest"),
        pytest.param(lambda data: b"", id="empty"),
        pytest.param(lambda data: pickle.dumps({"model": 1}), id="pickle"),
    ],
)
def test_damage_is_named(site_run, tmp_path, damage):
    (tmp_path / "bad.qsm").write_bytes(damage(site_run.model_path.read_bytes()))
    with pytest.raises(ModelFileError, match=r"bad\.qsm is damaged"):
        load_model(tmp_path / "bad.qsm")


def test_a_newer_format_asks_for_an_upgrade(site_run, tmp_path):
    with pytest.raises(ModelFileError, match=r"newer.*Upgrade"):
        load_model(rewritten(site_run.model_path, tmp_path / "m.qsm", format_version="99"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        pytest.param("forest", "collections:Counter", "does not have", id="unlisted class"),
        pytest.param("trees_", "__class__", "not a fitted attribute", id="special attribute"),
    ],
)
def test_only_listed_classes_and_fitted_attributes_load(site_run, tmp_path, old, new, message):
    path = rewritten(
        site_run.model_path,
        tmp_path / "m.qsm",
        lambda text: text.replace(json.dumps(old), json.dumps(new)),
    )
    with pytest.raises(ModelFileError, match=message):
        load_model(path)


def test_trees_that_loop_are_refused(site_run, tmp_path):
    model = load_model(site_run.model_path)
    model.chain.model_.trees_["children"] = np.zeros_like(model.chain.model_.trees_["children"])
    save_model(model, tmp_path / "m.qsm")
    with pytest.raises(ModelFileError, match="leads nowhere"):
        load_model(tmp_path / "m.qsm")
