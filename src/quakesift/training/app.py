"""The Hydra app behind `quakesift run`.

The command first calls `HydraApp.prepare` on the overrides that the user typed. It then calls
`HydraApp.run` for a single run, `HydraApp.show` to print a configuration, or `sweep.sweep` for
several runs. All three end in `HydraApp.launch`, which starts Hydra itself, so that Hydra's
launchers, sweepers and callbacks work as in any other app. A job is Hydra's word for one run.
"""

import itertools
import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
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
from quakesift.core.user_code import add_working_folder_to_path
from quakesift.training.config import (
    PRIMARY_CONFIG,
    chosen_output_dir,
    complete_config,
    default_output_dir,
    isolated_hydra,
    job_config,
    list_choices,
    load_raw_config,
    search_path_overrides,
    translate_hydra_errors,
)
from quakesift.training.overrides import (
    CONFIG_GROUPS,
    escape_interpolations,
    format_override,
    iter_settings,
    normalise_overrides,
    parse_key,
)

# A key under which Lightning gets a folder or a file, such as callbacks.best.dirpath.
_LIGHTNING_PATH_KEY = re.compile(r"(callbacks|trainer)\..*(dir|path)")


@dataclass(frozen=True)
class HydraApp:
    """Composes and launches jobs from one set of config files.

    Args:
        config_dir: A folder with the user's config groups.
        primary: The file that Hydra starts from. The config.yaml of a finished run repeats it.
    """

    config_dir: Path | None = None
    primary: Path = PRIMARY_CONFIG

    def prepare(self, overrides: Sequence[str], multirun: bool) -> tuple[list[str], bool]:
        """Make the overrides that a user typed ready for the other methods.

        Args:
            overrides: The overrides as typed.
            multirun: Whether the user gave `-m`.

        Returns:
            The normalised overrides, and whether to sweep. A config can also ask for a sweep,
            with `hydra.mode=MULTIRUN`.
        """
        folder = self.primary.parent
        run_folder = folder.parent if folder.name == ".hydra" else folder
        is_repeated_run = (run_folder / "metrics.json").is_file() and self.primary.is_file()
        if is_repeated_run:
            typed_keys = set(map(parse_key, overrides))
            resets = self._overrides_for_repeat(run_folder)
            resets = [text for text in resets if parse_key(text) not in typed_keys]
            overrides = [*resets, *overrides]
        if not multirun:
            multirun = self.hydra_settings(normalise_overrides(overrides)).mode == RunMode.MULTIRUN
        return normalise_overrides(overrides, is_sweep=multirun), multirun

    def run(self, overrides: Sequence[str]) -> Any:
        """Train and score once, and return the `RunResult`."""
        from quakesift.training.build import check_config
        from quakesift.training.trainer import train

        # Check first, because Hydra creates the run's folder before it calls the task.
        with self.job_config(overrides) as config:
            check_config(config, check_hardware=True)
            folder = chosen_output_dir(config, "run") or default_output_dir(config)
        results = []  # `hydra.main` does not pass on what the task returns.

        def task(config: DictConfig) -> None:
            start_job(config)
            if not HydraConfig.get().job.chdir:
                # Keep the path as the user wrote it. Hydra has made it absolute.
                config.output_dir = escape_interpolations(folder)
            results.append(train(config))

        self.launch(task, [*overrides, format_override("hydra.run.dir", folder)])
        return results[0]

    def show(self, overrides: Sequence[str], flags: Sequence[str]) -> None:
        """Let Hydra print what `flags` such as `--cfg=job` ask for. A sweep shows its first job."""
        job_overrides = next(self.sample_jobs(overrides))
        # A configuration that lacks a value cannot be named, but is still worth seeing.
        with suppress(ConfigError), self.job_config(job_overrides) as config:
            job_overrides.append(format_override("name", config.name))
        self.launch(print, job_overrides, flags)

    def launch(
        self, task: Callable[[DictConfig], Any], overrides: Sequence[str], flags: Sequence[str] = ()
    ) -> None:
        """Let Hydra call `task` with each job's configuration, as `@hydra.main` does in a script.

        Args:
            task: The work of one job.
            overrides: Normalised overrides.
            flags: Hydra's command-line flags, such as `--multirun`.
        """
        add_working_folder_to_path()  # So that the user's Hydra callbacks can be imported.
        arguments = self._hydra_arguments(overrides, flags)

        # Hydra inspects its task as a function, and `task` may be any callable.
        def job(config: DictConfig) -> Any:
            return task(config)

        main = hydra.main(str(self.primary.parent), self.primary.stem, version_base="1.3")(job)
        # Errors must reach the caller, and jobs must find this project wherever they start.
        environment = {"HYDRA_FULL_ERROR": "1", "QUAKESIFT_HOME": str(state_dir())}
        # Hydra reads its arguments only from sys.argv, which also contains our subcommand.
        original_argv = sys.argv
        sys.argv = ["quakesift run", *arguments]
        try:
            with translate_hydra_errors(), isolated_hydra(), env_override(environment):
                main()
        finally:
            sys.argv = original_argv

    def job_config(self, overrides: Sequence[str]) -> AbstractContextManager[DictConfig]:
        """Provide the configuration of one job for a `with` block, without starting the job."""
        return job_config(overrides, self.config_dir, self.primary)

    def hydra_settings(self, overrides: Sequence[str]) -> DictConfig:
        """Return the `hydra` node (sweeper, launcher, mode) that is composed before any job."""
        try:
            return load_raw_config(overrides, self.config_dir, self.primary, RunMode.MULTIRUN).hydra
        except ConfigError as error:
            if not any(
                parse_key(text) in CONFIG_GROUPS for text in self.swept_overrides(overrides)
            ):
                raise
            raise ConfigError(
                f"{error}\nHydra first composes a sweep with the default of each group that it "
                "varies. Write a key that only the swept choices have as ++key=value."
            ) from None

    def sample_jobs(
        self, overrides: Sequence[str], groups_only: bool = False
    ) -> Iterator[list[str]]:
        """Yield the overrides of jobs that a sweep could run, to check them before it starts.

        The jobs are all combinations of the swept values. An interval contributes its two ends.

        Args:
            overrides: Normalised overrides, such as ["model=forest,svm", "seed=0,1"].
            groups_only: Vary only the config groups. Every other key keeps its first value.
        """
        alternatives_per_key = []
        for text in overrides:
            alternatives = self._expand_sweep(text)
            if groups_only and parse_key(alternatives[0]) not in CONFIG_GROUPS:
                alternatives = alternatives[:1]
            alternatives_per_key.append(alternatives)
        return map(list, itertools.product(*alternatives_per_key))

    def swept_overrides(self, overrides: Sequence[str]) -> list[str]:
        """Return the overrides that list several values."""
        return [text for text in overrides if len(self._expand_sweep(text)) > 1]

    def _expand_sweep(self, text: str) -> list[str]:
        """Split an override into one per value: "seed=0,1" becomes "seed=0" and "seed=1"."""
        with translate_hydra_errors():
            parsed = OverridesParser.create().parse_override(text)
        sweep = parsed.value()
        if isinstance(sweep, IntervalSweep):
            values: Any = [sweep.start, sweep.end]
        elif isinstance(sweep, Glob):
            values = sweep.filter(list_choices(parsed.key_or_group, self.config_dir))
        elif parsed.is_sweep_override():
            values = list(parsed.sweep_string_iterator())
        else:
            return [text]
        if not values:
            raise ConfigError(f"'{text}' gives no value to sweep over.")
        return [f"{parsed.get_key_element()}={value}" for value in values]

    def _overrides_for_repeat(self, run_folder: Path) -> list[str]:
        """Return the overrides that keep a repeated run out of the original's folder and sweep."""
        resets = ["output_dir=null", "tracking.parent_run_id=null"]
        for key, value in iter_settings(OmegaConf.to_container(OmegaConf.load(self.primary))):
            if not _LIGHTNING_PATH_KEY.fullmatch(key):
                continue
            path = Path(str(value)).resolve()
            if path.is_relative_to(run_folder):
                relative_path = path.relative_to(run_folder).as_posix()
                resets.append(f"{key}='${{hydra:runtime.output_dir}}/{relative_path}'")
        return resets

    def _hydra_arguments(self, overrides: Sequence[str], flags: Sequence[str]) -> list[str]:
        """Build the command line that Hydra will read."""
        arguments = [*flags, *search_path_overrides(overrides, self.config_dir, self.primary)]
        if self.config_dir is not None:
            arguments = ["--config-dir", str(self.config_dir), *arguments]
        choices = self.hydra_settings(overrides).runtime.choices
        for group in ("hydra/job_logging", "hydra/hydra_logging"):
            # Hydra's default logging would mix messages into the results on stdout.
            if choices[group] == "default" and group not in map(parse_key, overrides):
                arguments.append(f"{group}=none")
        return [*arguments, *overrides]


def start_job(config: DictConfig) -> None:
    """Set up imports and logging for a job, and fill in the names and folder in its `config`.

    Every job needs this, because a launcher may have started it in a new process or on another
    machine.
    """
    hydra_config = HydraConfig.get()
    add_working_folder_to_path(Path(hydra_config.runtime.cwd))
    log_to_stderr()
    if hydra_config.runtime.choices["hydra/job_logging"] != "none":
        # The user chose Hydra's logging, so pass our messages on to its handlers.
        logger = logging.getLogger("quakesift")
        logger.handlers = []
        logger.propagate = True
    complete_config(config, hydra_config.overrides.task)
    config.output_dir = escape_interpolations(hydra_config.runtime.output_dir)
