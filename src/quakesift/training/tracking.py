"""Log the settings, scores and files of a run to MLflow.

`start_run` opens a `Run` for the duration of a `with` block. All requests go through a
`TrackingStore`, which turns failures into warnings, so tracking never stops a run. MLflow is
imported only inside those requests, so a run without tracking does not load it.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from operator import methodcaller
from pathlib import Path
from typing import Any

from quakesift.core.estimators import Tracker
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.training.overrides import flatten
from quakesift.training.store import ClientRequest, TrackingStore

# MLflow's limits, in characters.
_MAX_KEY_LENGTH = 250
_MAX_PARAM_LENGTH = 6000

_MAX_ERROR_TAG_LENGTH = 2000
_SHORT_HASH_LENGTH = 8


@contextmanager
def start_run(tracking: Mapping[str, Any], name: str) -> Iterator[Run]:
    """Open an MLflow run, and end it with the block. An exception marks the run as failed.

    Args:
        tracking: The `tracking` settings of a config: `enabled`, `experiment` and `parent_run_id`.
        name: The run's name in MLflow.
    """
    tags = {
        "mlflow.parentRunId": tracking["parent_run_id"],
        # DVC calls the items of a repeated stage <stage>@<item>.
        "dvc.stage": os.environ.get("DVC_STAGE", "").partition("@")[0],
        "dvc.experiment": os.environ.get("DVC_EXP_NAME"),
    }
    store = TrackingStore(tracking["experiment"], tracking["enabled"])
    try:
        with _end_on_exit(Run(store, name, tags)) as run:
            yield run
    finally:
        store.send_postponed()


class Run(Tracker):
    """One MLflow run. If tracking is off or the run could not be created, its methods do nothing.

    Args:
        store: The connection to MLflow.
        name: The run's name.
        tags: Its first tags. Those that are None or "" are omitted.

    Attributes:
        id: MLflow's id of the run, or None if there is no run.
        failed: Set this to end the run as failed without raising an exception.
    """

    def __init__(self, store: TrackingStore, name: str, tags: Mapping[str, Any]) -> None:
        self.store = store
        self.failed = False
        self._keys_by_name: dict[str, str] = {}
        text_tags = {key: str(value) for key, value in tags.items() if value not in (None, "")}
        create = methodcaller("create_run", store.experiment_id, tags=text_tags, run_name=name)
        mlflow_run = store.call(create, "a new run", postpone=False)
        self.id: str | None = None if mlflow_run is None else mlflow_run.info.run_id

    def set_name_and_tags(self, name: str, tags: Mapping[str, Any]) -> None:
        """Rename the run and add tags, once the data is known. Nested tags get dotted keys."""
        flat_tags = {"mlflow.runName": name, **flatten(tags)}
        rows = [(key, str(value)) for key, value in flat_tags.items() if value != ""]
        self._log_batch("tags", rows)

    def log_params(self, params: Mapping[str, Any]) -> None:
        """Record settings. Nested ones get dotted keys."""
        values_by_key = self._with_valid_keys(flatten(params))
        rows = [(key, str(value)[:_MAX_PARAM_LENGTH]) for key, value in values_by_key.items()]
        self._log_batch("params", rows)

    def log_metrics(self, metrics: Mapping[str, float], step: int = 0) -> None:
        """Record the finite ones of `metrics`, at an epoch or other `step`."""
        timestamp_ms = int(time.time() * 1000)
        rows = [
            (key, float(value), timestamp_ms, step)
            for key, value in self._with_valid_keys(metrics).items()
            if math.isfinite(value)
        ]
        self._log_batch("metrics", rows)

    def log_dataset(self, dataset: WindowSet) -> None:
        """Record the data set as the run's input, which fills the Dataset column of MLflow's UI."""

        def request(client: Any) -> None:
            from mlflow.entities import Dataset, DatasetInput

            profile = {
                "num_rows": len(dataset),
                "shape": dataset.windows.shape,
                "sampling_rate": dataset.spec.sampling_rate,
                "classes": dataset.table["label"].value_counts().to_dict(),
            }
            entity = Dataset(
                name=dataset.title,
                digest=dataset.digest[:_SHORT_HASH_LENGTH],
                source_type="code",
                source=json.dumps({"tags": {"credit": dataset.credit}}),
                profile=json.dumps(profile),
            )
            client.log_inputs(self.id, [DatasetInput(entity)])

        self._send(request, "the data set")

    def log_files(self, *paths: Path) -> None:
        """Store copies of files as the run's artifacts."""
        for path in paths:
            self._send(methodcaller("log_artifact", self.id, str(path)), f"the file {path.name}")

    def log_model(self, path: Path) -> None:
        """Store a model file so that `mlflow.pyfunc.load_model("runs:/<id>/model")` opens it."""

        def request(client: Any) -> None:
            import mlflow.pyfunc

            with tempfile.TemporaryDirectory() as scratch_dir:
                mlflow.pyfunc.save_model(
                    f"{scratch_dir}/model",
                    loader_module="quakesift.prediction.pyfunc",
                    data_path=str(path),
                    pip_requirements=[],
                    model_config={"trust": []},
                )
                client.log_artifacts(self.id, f"{scratch_dir}/model", "model")

        self._send(request, "the model")

    @contextmanager
    def child(self, name: str, params: Mapping[str, Any]) -> Iterator[Run]:
        """Open a nested run with the settings `params`, such as one trial of a search."""
        with _end_on_exit(Run(self.store, name, {"mlflow.parentRunId": self.id})) as run:
            run.log_params(params)
            yield run

    def _with_valid_keys(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Replace each name by a unique key that MLflow accepts.

        Class names can contain any character, so two names may become the same key: "f1_M>1" and
        "f1_M<1" both become "f1_M_1". Such a key gets a hash as a suffix, and a tag of that key
        records the original name. A name keeps its key for the whole run.
        """
        new_keys = {name: _sanitise_key(name) for name in values if name not in self._keys_by_name}
        earlier_keys = set(self._keys_by_name.values())
        key_counts = Counter(new_keys.values())
        for name, key in new_keys.items():
            if key in earlier_keys or (key_counts[key] > 1 and key != name):
                # A hash of the name, unlike a counter, is the same in every run.
                suffix = "_" + hashlib.sha256(ascii(name).encode()).hexdigest()[:_SHORT_HASH_LENGTH]
                key = key[: _MAX_KEY_LENGTH - len(suffix)] + suffix
                self._log_batch("tags", [(key, name)])
            self._keys_by_name[name] = key
        return {self._keys_by_name[name]: value for name, value in values.items()}

    def _log_batch(self, kind: str, rows: list[tuple[Any, ...]]) -> None:
        """Send "metrics", "params" or "tags". Each row holds the arguments of one MLflow entity."""

        def request(client: Any) -> None:
            from mlflow.entities import Metric, Param, RunTag
            from mlflow.exceptions import MlflowException

            entity_type: Any = {"metrics": Metric, "params": Param, "tags": RunTag}[kind]
            try:
                client.log_batch(self.id, **{kind: [entity_type(*row) for row in rows]})
            except MlflowException as error:
                # One invalid value fails its whole batch, so send the values one by one.
                if error.error_code == "INVALID_PARAMETER_VALUE":
                    for row in rows:
                        with suppress(MlflowException):
                            client.log_batch(self.id, **{kind: [entity_type(*row)]})
                raise  # The store turns this into a warning.

        self._send(request, f"some {kind}")

    def _end(self, status: str) -> None:
        def request(client: Any) -> bool:
            client.set_terminated(self.id, status)
            return True

        # A run that is not ended stays RUNNING for ever, so this request gets a second try.
        has_ended = self._send(request, "the end of the run")
        if not has_ended:
            self._send(request, "the end of the run")

    def _send(self, request: ClientRequest, description: str) -> Any:
        return self.store.call(request, description) if self.id else None


@contextmanager
def _end_on_exit(run: Run) -> Iterator[Run]:
    """End `run` with the block, as FINISHED, FAILED, or KILLED after Ctrl+C."""
    status = "FAILED"
    try:
        yield run
        if not run.failed:
            status = "FINISHED"
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt):
            status = "KILLED"
        message = f"{type(error).__name__}: {error}"
        run._log_batch("tags", [("error", message[:_MAX_ERROR_TAG_LENGTH])])
        raise
    finally:
        run._end(status)


def _sanitise_key(name: str) -> str:
    """Keep letters, digits, "_", "-", spaces and single dots. Replace anything else by "_"."""
    return re.sub(r"[^\w\-. ]|\.{2,}", "_", name)[:_MAX_KEY_LENGTH]
