"""`hydra/sweeper=search`: Optuna behind Hydra's Sweeper interface.

Hydra finds plugins only in the namespace package `hydra_plugins`. It imports them in every app,
so the heavy imports here are late.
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
    """Maximises the number that jobs return, with TPE (Bergstra et al. 2011).

    conf/hydra/sweeper/search.yaml describes the arguments.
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
        self.config = config
        self.hydra_context = hydra_context
        self.launcher = Plugins.instance().instantiate_launcher(
            hydra_context=hydra_context, task_function=task_function, config=config
        )

    def sweep(self, arguments: list[str]) -> None:
        import optuna

        assert self.config is not None and self.launcher is not None
        overrides = self._parse(arguments)
        batch_size = self._batch_size()
        sweep_dir = Path(self.config.hydra.sweep.dir)
        sweep_dir.mkdir(parents=True, exist_ok=True)
        OmegaConf.save(self.config, sweep_dir / "multirun.yaml")

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        # The constant liar keeps the trials of one batch from being drawn at the same spot.
        sampler = optuna.samplers.TPESampler(seed=self.seed, constant_liar=True)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for first in range(0, self.n_trials, batch_size):
            trials = [study.ask() for _ in range(min(batch_size, self.n_trials - first))]
            batch = [[_draw(trial, override) for override in overrides] for trial in trials]
            self.validate_batch_is_legal(batch)
            for trial, job in zip(trials, self.launcher.launch(batch, first), strict=True):
                if job.status == JobStatus.COMPLETED:
                    study.tell(trial, job.return_value)
                    logger.info(f"Job {trial.number} scores {job.return_value:.3f} in validation.")
                else:
                    study.tell(trial, state=optuna.trial.TrialState.FAIL)

    def _parse(self, arguments: list[str]) -> list[Override]:
        assert self.hydra_context is not None
        declared = [f"{key}={value}" for key, value in self.params.items()]
        parser = OverridesParser.create(self.hydra_context.config_loader)
        parsed = parser.parse_overrides([*declared, *arguments])
        last_by_key = {override.get_key_element(): override for override in parsed}
        if not any(override.is_sweep_override() for override in last_by_key.values()):
            raise ConfigError("The search needs a range, such as 'model.trees=range(50,500)'.")
        return list(last_by_key.values())

    def _batch_size(self) -> int:
        from joblib import effective_n_jobs

        assert self.config is not None
        n_jobs = self.n_jobs
        if n_jobs is None:
            n_jobs = effective_n_jobs(self.config.hydra.launcher.get("n_jobs", 1))
        for key, value in {"n_trials": self.n_trials, "n_jobs": n_jobs}.items():
            if not isinstance(value, int) or value < 1:
                raise ConfigError(f"hydra.sweeper.{key} must be 1 or more, not '{value}'.")
        return n_jobs


def _draw(trial: Any, override: Override) -> str:
    """Write `override` for one job, with a value that `trial` suggests if it is a sweep."""
    if not override.is_sweep_override():
        return str(override.input_line)
    key = override.get_key_element()
    try:
        return f"{key}={_suggest(trial, key, override)}"
    except ValueError as error:
        raise ConfigError(f"'{override.input_line}' cannot be searched: {error}") from None


def _suggest(trial: Any, key: str, override: Override) -> Any:
    if override.is_choice_sweep():
        return trial.suggest_categorical(key, list(override.sweep_string_iterator()))
    sweep: Any = override.value()
    log = "log" in sweep.tags
    if isinstance(sweep, IntervalSweep):
        suggest = trial.suggest_int if isinstance(sweep.start, int) else trial.suggest_float
        return suggest(key, sweep.start, sweep.end, log=log)
    # A range leaves out its end, and may have any step, so the draw goes to its nearest value.
    values = sorted(sweep.range())
    if not log:
        return values[trial.suggest_int(key, 0, len(values) - 1)]
    drawn = trial.suggest_float(key, values[0], values[-1], log=True)
    return min(values, key=lambda value: abs(value - drawn))
