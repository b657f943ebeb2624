"""Every command, config key, link and example in the docs is real."""

import argparse
import itertools
import re
import shlex
import shutil
import sys
from importlib import import_module
from pathlib import Path

import pytest
import yaml

from quakesift.cli import COMMANDS
from quakesift.papers.runner import compose_study
from quakesift.training.app import HydraApp
from quakesift.training.build import check_config
from quakesift.training.config import CONF_DIR, compose
from quakesift.training.overrides import flatten

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("experiments/*/README.md")]
TEXT = {page: page.read_text("utf-8") for page in PAGES}
ALL = "\n".join(TEXT.values()).replace("\\\n", " ")
BLOCK = re.compile(r"```(\w*)\n(.*?)```", re.S)
LINES = [line for kind, block in BLOCK.findall(ALL) if kind == "sh" for line in block.splitlines()]
INLINE = re.findall(r"`([^`]+)`", BLOCK.sub("", ALL))


def shown(program, spans):
    found = (shlex.split(text, comments=True) for text in spans if text.startswith(f"{program} "))
    return sorted({tuple(words[1:]) for words in found})


def parser_of(name):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    import_module(f"quakesift.cli.{COMMANDS[name][0]}").add_arguments(parser)
    return parser


@pytest.fixture
def example(tmp_path, monkeypatch):
    """A copy of the example project, and the folder that a search writes its winner to."""
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "my_method", tmp_path / "project"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("search/fit/fold1/model").mkdir(parents=True)
    shutil.copy(CONF_DIR / "model" / "cnn.yaml", "search/fit/fold1/model/winner.yaml")


@pytest.mark.parametrize("words", shown("quakesift", LINES), ids=" ".join)
def test_each_command_parses_and_composes(words, example):
    name, *arguments = words
    args = parser_of(name).parse_intermixed_args(arguments)
    if name == "study":
        check_config(compose_study(args.name, args.overrides))
    elif name == "run":
        app = HydraApp(args.config_dir)
        overrides, _ = app.prepare(args.overrides, args.multirun)
        for job in itertools.islice(app.sample_jobs(overrides), 12):
            if not {"seed=1", "seed=2"} & set(job):
                check_config(compose(job, args.config_dir))


def test_the_commands_and_flags_named_in_passing_exist():
    flags = {name: set(parser_of(name)._option_string_actions) for name in COMMANDS}
    for name, *arguments in shown("quakesift", INLINE):
        used = {word for word in arguments if word.startswith("--")}
        assert name.startswith("--") or used <= flags[name], (name, arguments)
    alone = {text.split()[0] for text in INLINE if re.match(r"--[a-z]", text)}
    assert alone <= set().union(*flags.values())


def test_the_config_keys_named_in_passing_exist():
    keys = {"model.name"}
    for file in CONF_DIR.glob("*/*.yaml"):
        text = file.read_text("utf-8")
        prefix = "" if "@package _global_" in text else f"{file.parent.name}."
        keys |= set(flatten(yaml.safe_load(text) or {}, prefix))
    pattern = re.compile(r"'?((?:data|transform|model|protocol|trainer|study)\.[\w.]+)=")
    named = {match[1] for text in INLINE for word in text.split() if (match := pattern.match(word))}
    assert len(named) > 10
    assert named - keys == set()


def test_the_make_targets_and_dvc_stages_exist():
    targets = set(re.findall(r"^([\w.-]+):", (ROOT / "Makefile").read_text(), re.M))
    assert {words[0] for words in shown("make", [*LINES, *INLINE])} <= targets
    stages = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]
    repros = [words[1:] for words in shown("dvc", [*LINES, *INLINE]) if words[0] == "repro"]
    assert {word for words in repros for word in words if word.isidentifier()} <= stages.keys()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for address in re.findall(r"\]\((?!https?:)([^)]+)\)", TEXT[page]):
        file, _, anchor = address.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), address
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings}, (
                address
            )


def test_the_walk_through_shows_the_examples_own_files_and_its_notebook_runs(example):
    blocks = BLOCK.findall(TEXT[ROOT / "docs" / "your-method.md"])
    for name, content in (block.split("\n", 1) for kind, block in blocks if kind == "yaml"):
        assert Path(name.removeprefix("# ")).read_text() == content
    [notebook] = [block for kind, block in blocks if kind == "python"]
    exec(notebook, names := {})
    assert names["result"].metrics["balanced_accuracy"] > 0.8
