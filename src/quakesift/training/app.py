"""The Hydra app behind `quakesift run`: a single run, a sweep, or one of Hydra's listings."""

import itertools
import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep
from hydra.core.utils import env_override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from quakesift.core.errors import ConfigError
from quakesift.core.project import state_dir
from quakesift.core.terminal import log_to_stderr
from quakesift.core.user_code import search_working_folder
from quakesift.training import config as configs
from quakesift.training.overrides import GROUPS, escaped, key_of, leaves_of, normalise, override


@dataclass(frozen=True)
class HydraApp:
    """Where the configs lie: the user's own groups, and the file that Hydra starts from."""

    config_dir: Path | None = None
    primary: Path = configs.PRIMARY

    def prepare(self, overrides: Sequence[str], multirun: bool) -> tuple[list[str], bool]:
        """Return the overrides for Hydra, and whether they or `multirun` ask for a sweep."""
        folder = self.primary.parent
        run_folder = folder.parent if folder.name == ".hydra" else folder
        if (run_folder / "metrics.json").is_file() and self.primary.is_file():
            typed = set(map(key_of, overrides))
            detached = self._detach_from(run_folder)
            overrides = [*(text for text in detached if key_of(text) not in typed), *overrides]
        if not multirun:
            multirun = self.hydra_settings(normalise(overrides)).mode == RunMode.MULTIRUN
        return normalise(overrides, sweeping=multirun), multirun

    def _detach_from(self, run_folder: Path) -> Iterator[str]:
        """Yield the overrides that keep a repeated run out of the original's folder and sweep."""
        yield from ("output_dir=null", "tracking.parent_run_id=null")
        for key, value in leaves_of(OmegaConf.to_container(OmegaConf.load(self.primary))):
            is_path = re.fullmatch(r"(callbacks|trainer)\..*(dir|path)", key)
            if is_path and (path := Path(str(value)).resolve()).is_relative_to(run_folder):
                inner = path.relative_to(run_folder).as_posix()
                yield f"{key}='${{hydra:runtime.output_dir}}/{inner}'"

    def hydra_settings(self, overrides: Sequence[str]) -> DictConfig:
        """Return the `hydra` node that Hydra composes before any job."""
        try:
            return configs.load(overrides, self.config_dir, self.primary, RunMode.MULTIRUN).hydra
        except ConfigError as error:
            if not any(key_of(text) in GROUPS for text in self.swept(overrides)):
                raise
            raise ConfigError(
                f"{error}\nHydra first composes a sweep with the default of each group that it "
                "varies. Write a key that only the swept choices have as ++key=value."
            ) from None

    def sample_jobs(
        self, overrides: Sequence[str], groups_only: bool = False
    ) -> Iterator[list[str]]:
        """Yield the overrides of jobs that a sweep could run, to check them before it starts.

        With `groups_only`, each swept key that is no config group keeps its first value.
        """
        values = [self._values(text) for text in overrides]
        if groups_only:
            values = [each if key_of(each[0]) in GROUPS else each[:1] for each in values]
        return map(list, itertools.product(*values))

    def swept(self, overrides: Sequence[str]) -> list[str]:
        """Pick the overrides that give several values."""
        return [text for text in overrides if len(self._values(text)) > 1]

    def _values(self, text: str) -> list[str]:
        with configs.hydra_errors():
            parsed = OverridesParser.create().parse_override(text)
        sweep = parsed.value()
        if isinstance(sweep, IntervalSweep):
            values: Any = [sweep.start, sweep.end]
        elif isinstance(sweep, Glob):
            values = sweep.filter(configs.options_of(parsed.key_or_group, self.config_dir))
        elif parsed.is_sweep_override():
            values = list(parsed.sweep_string_iterator())
        else:
            return [text]
        if not values:
            raise ConfigError(f"'{text}' gives no value to sweep over.")
        return [f"{parsed.get_key_element()}={value}" for value in values]

    def as_job(self, overrides: Sequence[str]) -> Any:
        """See `config.as_job`."""
        return configs.as_job(overrides, self.config_dir, self.primary)

    def show(self, overrides: Sequence[str], flags: Sequence[str]) -> None:
        """Let Hydra print what `flags`, such as `--cfg job`, ask for. A sweep shows one job."""
        job = next(self.sample_jobs(overrides))
        # A configuration that lacks a value has no name, but is still worth seeing.
        with suppress(ConfigError), self.as_job(job) as config:
            job.append(override("name", config.name))
        self.launch(print, job, flags)

    def run(self, overrides: Sequence[str]) -> Any:
        """Train and score once, and return the `RunResult`."""
        from quakesift.training.build import check_config
        from quakesift.training.trainer import train

        with self.as_job(overrides) as config:
            check_config(config, runs_here=True)
            folder = configs.chosen_dir(config, "run") or configs.default_dir(config)
        results = []

        def task(config: DictConfig) -> None:
            start_job(config)
            if not HydraConfig.get().job.chdir:
                config.output_dir = escaped(folder)  # As the user wrote it.
            results.append(train(config))

        self.launch(task, [*overrides, override("hydra.run.dir", folder)])
        return results[0]

    def launch(
        self, task: Callable[[DictConfig], Any], overrides: Sequence[str], flags: Sequence[str] = ()
    ) -> None:
        """Hand `task` to Hydra, as `@hydra.main` does in a script."""
        search_working_folder()  # For the user's Hydra callbacks.
        arguments = [*flags, *configs.search_path(overrides, self.config_dir, self.primary)]
        if self.config_dir is not None:
            arguments = ["--config-dir", str(self.config_dir), *arguments]
        choices = self.hydra_settings(overrides).runtime.choices
        for group in ("hydra/job_logging", "hydra/hydra_logging"):
            if choices[group] == "default" and group not in map(key_of, overrides):
                arguments.append(f"{group}=none")  # It would mix messages into the results.

        def job(config: DictConfig) -> Any:
            return task(config)

        main = hydra.main(str(self.primary.parent), self.primary.stem, version_base="1.3")(job)
        # Errors must reach us, and jobs must find this project wherever they start.
        environment = {"HYDRA_FULL_ERROR": "1", "QUAKESIFT_HOME": str(state_dir())}
        # Hydra reads its flags only from sys.argv, which holds our subcommand too.
        command_line, sys.argv = sys.argv, ["quakesift run", *arguments, *overrides]
        try:
            with configs.hydra_errors(), configs.no_global_hydra(), env_override(environment):
                main()
        finally:
            sys.argv = command_line


def start_job(config: DictConfig) -> None:
    """Prepare a job's process and `config`. A launcher may have started it on another machine."""
    job = HydraConfig.get()
    search_working_folder(Path(job.runtime.cwd))
    log_to_stderr()
    if job.runtime.choices["hydra/job_logging"] != "none":
        logger = logging.getLogger("quakesift")
        logger.handlers, logger.propagate = [], True
    configs.complete(config, job.overrides.task)
    config.output_dir = escaped(job.runtime.output_dir)
