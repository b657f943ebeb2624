"""Logging to MLflow. Tracking never costs a run: if it fails, the run goes on and says so."""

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
from quakesift.training.store import Action, TrackingStore

_KEY_LENGTH = 250


class Run(Tracker):
    """One MLflow run. `id` is None where tracking is off or down."""

    def __init__(self, store: TrackingStore, name: str, tags: Mapping[str, Any]) -> None:
        self.store = store
        self.failed = False
        self._keys: dict[str, str] = {}
        text = {key: str(value) for key, value in tags.items() if value not in (None, "")}
        create = methodcaller("create_run", store.experiment_id, None, text, name)
        run = store.call(create, "a new run", postpone=False)
        self.id: str | None = run and run.info.run_id

    def describe(self, name: str, tags: Mapping[str, Any]) -> None:
        """Rename the run and add tags, once the data is known."""
        items = {"mlflow.runName": name, **flatten(tags)}.items()
        self._log("tags", [(key, str(value)) for key, value in items if value != ""])

    def log_params(self, params: Mapping[str, Any]) -> None:
        """Record settings, nested ones under dotted keys."""
        keyed = self._keyed(flatten(params))
        self._log("params", [(key, str(value)[:6000]) for key, value in keyed.items()])

    def log_metrics(self, metrics: Mapping[str, float], step: int = 0) -> None:
        now = int(time.time() * 1000)
        keyed = self._keyed(metrics).items()
        self._log("metrics", [(k, float(v), now, step) for k, v in keyed if math.isfinite(v)])

    def log_dataset(self, dataset: WindowSet) -> None:
        """Record the data set as the run's input, which fills the UI's Dataset column."""

        def log(client: Any) -> None:
            from mlflow.entities import Dataset, DatasetInput

            profile = {
                "num_rows": len(dataset),
                "shape": dataset.windows.shape,
                "sampling_rate": dataset.spec.sampling_rate,
                "classes": dataset.table["label"].value_counts().to_dict(),
            }
            source = json.dumps({"tags": {"credit": dataset.credit}})
            facts = Dataset(
                dataset.title, dataset.digest[:8], "code", source, profile=json.dumps(profile)
            )
            client.log_inputs(self.id, [DatasetInput(facts)])

        self._call(log, "the data set")

    def log_files(self, *paths: Path) -> None:
        """Store copies of files as the run's artifacts."""
        for path in paths:
            self._call(methodcaller("log_artifact", self.id, str(path)), f"the file {path.name}")

    def log_model(self, path: Path) -> None:
        """Store a model file so that `mlflow.pyfunc.load_model("runs:/<id>/model")` opens it."""

        def log(client: Any) -> None:
            import mlflow.pyfunc

            with tempfile.TemporaryDirectory() as scratch:
                mlflow.pyfunc.save_model(
                    f"{scratch}/model",
                    loader_module="quakesift.prediction.pyfunc",
                    data_path=str(path),
                    pip_requirements=[],
                    model_config={"trust": []},
                )
                client.log_artifacts(self.id, f"{scratch}/model", "model")

        self._call(log, "the model")

    @contextmanager
    def child(self, name: str, params: Mapping[str, Any]) -> Iterator[Run]:
        with _running(Run(self.store, name, {"mlflow.parentRunId": self.id})) as run:
            run.log_params(params)
            yield run

    def _keyed(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Give each name a key of its own, in the characters that MLflow allows."""
        cleaned = {name: _cleaned(name) for name in values if name not in self._keys}
        taken = set(self._keys.values())
        uses = Counter(cleaned.values())
        for name, key in cleaned.items():
            if key in taken or (uses[key] > 1 and key != name):
                # A hash of the name, unlike a counter, is the same in every run.
                suffix = hashlib.sha256(ascii(name).encode()).hexdigest()[:8]
                key = f"{key[: _KEY_LENGTH - 9]}_{suffix}"
                self._log("tags", [(key, name)])
            self._keys[name] = key
        return {self._keys[name]: value for name, value in values.items()}

    def _log(self, kind: str, rows: list[tuple[Any, ...]]) -> None:
        def log(client: Any) -> None:
            from mlflow.entities import Metric, Param, RunTag
            from mlflow.exceptions import MlflowException

            entity: Any = {"metrics": Metric, "params": Param, "tags": RunTag}[kind]
            try:
                client.log_batch(self.id, **{kind: [entity(*row) for row in rows]})
            except MlflowException as error:
                # One invalid value fails its whole batch, so send the values one by one.
                for row in rows if error.error_code == "INVALID_PARAMETER_VALUE" else ():
                    with suppress(MlflowException):
                        client.log_batch(self.id, **{kind: [entity(*row)]})
                raise

        self._call(log, f"some {kind}")

    def _end(self, status: str) -> None:
        def end(client: Any) -> bool:
            client.set_terminated(self.id, status)
            return True

        # A run that is not ended stays RUNNING for ever, so this request gets a second try.
        if not self._call(end, "the end of the run"):
            self._call(end, "the end of the run")

    def _call(self, action: Action, what: str) -> Any:
        return self.store.call(action, what) if self.id else None


@contextmanager
def start_run(tracking: Mapping[str, Any], name: str) -> Iterator[Run]:
    """Open a run, and end it with the block. An exception marks it as failed.

    Args:
        tracking: The config's `tracking` settings.
        name: The run's name in MLflow.
    """
    tags = {
        "mlflow.parentRunId": tracking["parent_run_id"],
        "dvc.stage": os.environ.get("DVC_STAGE", "").partition("@")[0],
        "dvc.experiment": os.environ.get("DVC_EXP_NAME"),
    }
    store = TrackingStore(tracking["experiment"], tracking["enabled"])
    try:
        with _running(Run(store, name, tags)) as run:
            yield run
    finally:
        store.catch_up()


@contextmanager
def _running(run: Run) -> Iterator[Run]:
    status = "FAILED"
    try:
        yield run
        status = "FAILED" if run.failed else "FINISHED"
    except BaseException as error:
        status = "KILLED" if isinstance(error, KeyboardInterrupt) else status
        run._log("tags", [("error", f"{type(error).__name__}: {error}"[:2000])])
        raise
    finally:
        run._end(status)


def _cleaned(name: str) -> str:
    return re.sub(r"[^\w\-. ]|\.{2,}", "_", name)[:_KEY_LENGTH]
