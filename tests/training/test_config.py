"""Composing a configuration, and the messages for mistakes in it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from quakesift.core.errors import ConfigError
from quakesift.training.build import check_config
from quakesift.training.config import compose, list_choices
from quakesift.training.overrides import format_override


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        pytest.param("modle.trees=3", "Did you mean 'model'", id="unknown-group"),
        pytest.param("model.tres=3", "Allowed: .*model.max_depth, .*model.trees", id="unknown-key"),
        pytest.param("+model.tres=3", "Allowed: .*model.trees", id="added-model-key"),
        pytest.param("+data.sed=3", "Allowed: .*seed", id="added-data-key"),
        pytest.param("data=bradi", "Allowed: brady, .*rutford", id="unknown-data"),
        pytest.param("experiment=kim", "Allowed: .*kim2021_forest", id="unknown-experiment"),
        pytest.param("data=folder", "needs a value for data.path", id="missing-value"),
        pytest.param("model.trees=many", "must be a whole number", id="wrong-type"),
        pytest.param("model.trees=0", "1 or more", id="out-of-range"),
        pytest.param("seed=-1", "seed must be", id="negative-seed"),
        pytest.param("seed=0,1", "Add -m", id="sweep-without-m"),
        pytest.param("seed", "key=value", id="no-equals-sign"),
        pytest.param(
            "transform=stft model=cnn",
            "takes waveform input, but gets spectrogram.*forest",
            id="mismatched-layout",
        ),
    ],
)
def test_mistakes_fail_before_any_work(overrides, message):
    with pytest.raises(ConfigError, match=message):
        check_config(compose(overrides.split()))


@pytest.mark.parametrize("name", list_choices("experiment"))
def test_every_experiment_is_valid_on_other_data(name):
    config = compose([f"experiment={name}", "data=folder", "data.path=records"])
    check_config(config)
    assert config.name == name


@pytest.mark.parametrize("path", ["my data/微震 (2024), =x", "2024", r"C:\mine\new", "it's"])
def test_paths_need_no_quoting(path):
    assert compose(["data=folder", f"data.path={path}"]).data.path == path


@given(st.text(st.sampled_from("a1 ,'\"${}[]=é"), min_size=1))
def test_python_values_arrive_unchanged(text):
    assert compose([format_override("output_dir", text)]).output_dir == text


def test_a_users_own_config_folder_adds_choices(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "stumps.yaml").write_text("name: forest\nmax_depth: 1\n")
    assert compose(["model=stumps"], tmp_path).model.max_depth == 1


@pytest.mark.parametrize(
    ("text", "value"),
    [
        pytest.param("name=微震", "微震", id="chinese-name"),
        pytest.param("name=1e3", "1e3", id="numeric-name"),
        pytest.param("name=Kim's (new)", "Kim's (new)", id="punctuation"),
        pytest.param("tracking.experiment=矿山 2", "矿山 2", id="chinese-with-space"),
        pytest.param("++data.path=矿山", "矿山", id="added-path"),
        pytest.param("data.path=[2024] site", "[2024] site", id="leading-brackets"),
        pytest.param("data.path=[a] or [b]", "[a] or [b]", id="two-brackets"),
        pytest.param("data.path=[矿山, b]", ["矿山", "b"], id="list-to-quote"),
        pytest.param("data.path=[a,b]", ["a", "b"], id="plain-list"),
        pytest.param("data.timezone=+8", "+8", id="zone-in-hours"),
        pytest.param("data.timezone=-03:30", "-03:30", id="zone-with-minutes"),
        pytest.param("data.components=[垂直,N]", ["垂直", "N"], id="chinese-component"),
    ],
)
def test_text_arrives_as_it_was_typed(text, value):
    config = compose(["data=folder", "data.path=x", text])
    assert OmegaConf.select(config, text.partition("=")[0].lstrip("+")) == value


def test_a_folder_named_like_a_list_is_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "[2024]").mkdir()
    assert compose(["data=folder", "data.path=[2024]"]).data.path == "[2024]"


def test_keys_that_hydra_cannot_read_are_sent_to_a_file():
    with pytest.raises(ConfigError, match="config file"):
        compose(["model=cnn", "model.class_weight={微震:3}"])
