"""`hydra/sweeper=search`: hyperparameter search with Optuna, as a Hydra plugin.

In Hydra, a sweeper decides which jobs to run, and a launcher runs them. This sweeper asks Optuna
for a batch of trials, has the launcher run one job per trial, and reports each job's validation
score back to Optuna. The search space is written as overrides, such as `model.trees=range(50,500)`.

Hydra finds plugins only in the namespace package `hydra_plugins`. It imports them in every Hydra
app, so the slow imports here are inside functions.
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

from quakesift.core.errors import ConfigError

logger = logging.getLogger("quakesift.search")


class SearchSweeper(Sweeper):
    """Maximises the score that jobs return.

    It uses the tree-structured Parzen estimator (TPE; Bergstra et al. 2011). The defaults of the
    arguments are in conf/hydra/sweeper/search.yaml.

    Args:
        n_trials: The total number of jobs.
        n_jobs: How many jobs are launched at once. None takes the launcher's `n_jobs`, or else 1.
        seed: The seed of the sampler.
        params: The search space, as keys and override values. The command line takes precedence.
    """

    def __init__(
        self, n_trials: int, n_jobs: int | None, seed: int | None, params: Mapping[str, Any] | None
    ) -> None:
        self.n_trials = n_trials
        self.n_jobs = n_jobs
        self.seed = seed
        self.params = params or {}

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        """Create the launcher. Hydra calls this before `sweep`."""
        self.config = config
        self.hydra_context = hydra_context
        self.launcher = Plugins.instance().instantiate_launcher(
            hydra_context=hydra_context, task_function=task_function, config=config
        )

    def sweep(self, arguments: list[str]) -> None:
        """Run all trials. `arguments` are the overrides from the command line."""
        import optuna

        assert self.config is not None and self.launcher is not None
        overrides = self._parse_search_space(arguments)
        batch_size = self._choose_batch_size()
        sweep_dir = Path(self.config.hydra.sweep.dir)
        sweep_dir.mkdir(parents=True, exist_ok=True)
        OmegaConf.save(self.config, sweep_dir / "multirun.yaml")

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        # The "constant liar" assumes a poor score for trials that are still running. That keeps
        # the trials of one batch from being drawn at the same spot.
        sampler = optuna.samplers.TPESampler(seed=self.seed, constant_liar=True)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for first_job in range(0, self.n_trials, batch_size):
            trials = [study.ask() for _ in range(min(batch_size, self.n_trials - first_job))]
            batch = [_draw_job(trial, overrides) for trial in trials]
            self.validate_batch_is_legal(batch)
            finished_jobs = self.launcher.launch(batch, first_job)
            for trial, job in zip(trials, finished_jobs, strict=True):
                if job.status == JobStatus.COMPLETED:
                    study.tell(trial, job.return_value)
                    logger.info(f"Job {trial.number} scores {job.return_value:.3f} in validation.")
                else:
                    study.tell(trial, state=optuna.trial.TrialState.FAIL)

    def _parse_search_space(self, arguments: list[str]) -> list[Override]:
        """Parse `params` and `arguments` into one override per key. The last one of a key wins."""
        assert self.hydra_context is not None
        declared = [f"{key}={value}" for key, value in self.params.items()]
        parser = OverridesParser.create(self.hydra_context.config_loader)
        parsed = parser.parse_overrides([*declared, *arguments])
        last_by_key = {override.get_key_element(): override for override in parsed}
        if not any(override.is_sweep_override() for override in last_by_key.values()):
            raise ConfigError("The search needs a range, such as 'model.trees=range(50,500)'.")
        return list(last_by_key.values())

    def _choose_batch_size(self) -> int:
        """Return how many jobs to launch at once, after checking that number and `n_trials`."""
        from joblib import effective_n_jobs

        assert self.config is not None
        n_jobs = self.n_jobs
        if n_jobs is None:
            n_jobs = effective_n_jobs(self.config.hydra.launcher.get("n_jobs", 1))
        for key, value in {"n_trials": self.n_trials, "n_jobs": n_jobs}.items():
            if not isinstance(value, int) or value < 1:
                raise ConfigError(f"hydra.sweeper.{key} must be 1 or more, not '{value}'.")
        return n_jobs


def _draw_job(trial: Any, overrides: list[Override]) -> list[str]:
    """Return the overrides of the job that runs an Optuna `trial`."""
    return [_draw_override(trial, override) for override in overrides]


def _draw_override(trial: Any, override: Override) -> str:
    """Write `override` for one job. If it has several values, `trial` chooses one."""
    if not override.is_sweep_override():
        return str(override.input_line)
    key = override.get_key_element()
    try:
        return f"{key}={_suggest_value(trial, key, override)}"
    except ValueError as error:
        raise ConfigError(f"'{override.input_line}' cannot be searched: {error}") from None


def _suggest_value(trial: Any, key: str, override: Override) -> Any:
    """Draw from a `choice`, `interval` or `range`. `tag(log, ...)` selects a logarithmic scale."""
    if override.is_choice_sweep():
        return trial.suggest_categorical(key, list(override.sweep_string_iterator()))
    sweep: Any = override.value()
    is_log_scale = "log" in sweep.tags
    if isinstance(sweep, IntervalSweep):
        suggest = trial.suggest_int if isinstance(sweep.start, int) else trial.suggest_float
        return suggest(key, sweep.start, sweep.end, log=is_log_scale)

    # A range excludes its end and may have any step, so the draw is mapped to one of its values.
    values = sorted(sweep.range())
    if not is_log_scale:
        return values[trial.suggest_int(key, 0, len(values) - 1)]
    drawn = trial.suggest_float(key, values[0], values[-1], log=True)
    return min(values, key=lambda value: abs(value - drawn))
