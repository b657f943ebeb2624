"""Runs a study by name, writes what it finds, and logs it to MLflow."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from importlib import import_module
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from quakesift.core.files import write_csv, write_json, write_text
from quakesift.papers.study import StudyResult
from quakesift.reporting.figures import save_figure
from quakesift.training.build import check_config
from quakesift.training.config import compose, resolve_output_dir, to_plain_dict
from quakesift.training.result import (
    build_metrics_document,
    caution_fields,
    flatten_metrics,
    git_commit,
)
from quakesift.training.tracking import start_run
from quakesift.training.trainer import run_params


def compose_study(name: str, overrides: Sequence[str] = ()) -> DictConfig:
    """Compose conf/study/<name>.yaml with Hydra `overrides`."""
    return compose([f"study={name}", *overrides])


def run_study(name: str, config: DictConfig, withhold: str = "") -> tuple[StudyResult, Path]:
    """Run the study `name` and return its result and its folder.

    Args:
        withhold: A sentence that says why to give no verdicts.
    """
    check_config(config)
    module = f"quakesift.papers.{name.replace('_', '.', 1)}"
    folder = resolve_output_dir(config)
    config.output_dir = str(folder)
    with start_run(to_plain_dict(config.tracking), f"{name} on {config.data.name}") as run:
        run.log_params(run_params(to_plain_dict(config)))
        config.tracking.parent_run_id = run.id
        result: StudyResult = import_module(module).run(config)
        judged = (claim.on_a_simulator() if result.simulated else claim for claim in result.claims)
        result = replace(result, claims=[claim.unless([withhold], "withheld") for claim in judged])

        findings = {"claims": list(map(asdict, result.claims))} | caution_fields(result.diagnostics)
        facts = {"data": result.data, "simulated": result.simulated}
        metrics = build_metrics_document({**result.metrics, **facts, **findings})
        write_json(folder / "metrics.json", metrics)
        write_text(folder / "config.yaml", OmegaConf.to_yaml(config, resolve=True))
        files = [folder / "metrics.json", folder / "config.yaml"]
        for stem, table in result.tables.items():
            files.append(folder / f"{stem}.csv")
            write_csv(files[-1], table if "data" in table else table.assign(data=result.data))
        for stem, figure in result.figures.items():
            files.append(folder / f"{stem}.png")
            if result.data not in figure.get_suptitle():
                figure.suptitle(f"{figure.get_suptitle()} {result.data}".strip(), fontsize=11)
            save_figure(figure, files[-1])

        run.set_name_and_tags(f"{name} on {result.data}", facts | {"git_commit": git_commit()})
        run.log_metrics(flatten_metrics(metrics))
        run.log_files(*files)
    return result, folder
