"""Running a study by its name, saving its results in a folder, and logging them to MLflow."""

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
    """Build the configuration of a study.

    Args:
        name: The name of a file in `conf/study`, such as "fan2022_orders".
        overrides: Hydra overrides, such as "data=brady".
    """
    return compose([f"study={name}", *overrides])


def run_study(name: str, config: DictConfig, withhold_reason: str = "") -> tuple[StudyResult, Path]:
    """Run a study, and write its metrics.json, config.yaml, tables and figures.

    Args:
        name: `<paper>_<study>`, which runs the module `quakesift.papers.<paper>.<study>`.
        config: The configuration from `compose_study`. Its `output_dir` and
            `tracking.parent_run_id` are filled in here.
        withhold_reason: A sentence that explains why no verdicts should be given. If it is not
            empty, every verdict becomes "withheld".

    Returns:
        The result, and the folder with its files.

    Raises:
        ConfigError: If a setting is invalid or does not suit the study.
        DataError: If the data does not suit the study.
    """
    check_config(config)
    module_name = f"quakesift.papers.{name.replace('_', '.', 1)}"
    folder = resolve_output_dir(config)
    config.output_dir = str(folder)
    with start_run(to_plain_dict(config.tracking), f"{name} on {config.data.name}") as tracker:
        tracker.log_params(run_params(to_plain_dict(config)))
        # Any runs that the study trains appear under this one in MLflow.
        config.tracking.parent_run_id = tracker.id
        result: StudyResult = import_module(module_name).run(config)
        result = _qualify_verdicts(result, withhold_reason)

        data_facts = {"data": result.data, "simulated": result.simulated}
        claims = [asdict(claim) for claim in result.claims]
        metrics = build_metrics_document(
            {**result.metrics, **data_facts, "claims": claims, **caution_fields(result.diagnostics)}
        )
        metrics_path = folder / "metrics.json"
        config_path = folder / "config.yaml"
        write_json(metrics_path, metrics)
        write_text(config_path, OmegaConf.to_yaml(config, resolve=True))
        table_paths = _save_tables(result, folder)
        figure_paths = _save_figures(result, folder)

        tracker.set_name_and_tags(
            f"{name} on {result.data}", data_facts | {"git_commit": git_commit()}
        )
        tracker.log_metrics(flatten_metrics(metrics))
        tracker.log_files(metrics_path, config_path, *table_paths, *figure_paths)
    return result, folder


def _qualify_verdicts(result: StudyResult, withhold_reason: str) -> StudyResult:
    """Reword the verdicts if the data is simulated, and withhold them if there is a reason to."""
    claims = result.claims
    if result.simulated:
        claims = [claim.reword_for_simulator() for claim in claims]
    claims = [claim.withdraw_if([withhold_reason], "withheld") for claim in claims]
    return replace(result, claims=claims)


def _save_tables(result: StudyResult, folder: Path) -> list[Path]:
    """Write each table as CSV, with a `data` column that names the data set."""
    paths = []
    for name, table in result.tables.items():
        path = folder / f"{name}.csv"
        write_csv(path, table if "data" in table else table.assign(data=result.data))
        paths.append(path)
    return paths


def _save_figures(result: StudyResult, folder: Path) -> list[Path]:
    """Write each figure as PNG. The data set's name is appended to a title that lacks it."""
    paths = []
    for name, figure in result.figures.items():
        path = folder / f"{name}.png"
        if result.data not in figure.get_suptitle():
            figure.suptitle(f"{figure.get_suptitle()} {result.data}".strip(), fontsize=11)
        save_figure(figure, path)
        paths.append(path)
    return paths
