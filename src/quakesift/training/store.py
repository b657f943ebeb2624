"""The connection to MLflow: the project's own SQLite store, another database, or a server.

Upkeep of an MLflow database: its schema after an upgrade, and its paths after a move.
"""

from __future__ import annotations

import logging
import os
import re
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from datetime import datetime
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import unquote

from filelock import FileLock

from quakesift.core.errors import ConfigError
from quakesift.core.files import atomic_path
from quakesift.core.project import state_dir, working_dir
from quakesift.core.terminal import shell_command

logger = logging.getLogger(__name__)

# The columns in which MLflow keeps the whole address of artifacts.
_ADDRESS_COLUMNS = (
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("experiments", "artifact_location"),
)


def sqlite_uri(database: Path) -> str:
    """Return the address of the SQLite file `database`, with special characters escaped."""
    from sqlalchemy import URL

    return URL.create("sqlite", database=database.as_posix()).render_as_string()


def is_outdated(uri: str) -> bool:
    """Whether an older MLflow wrote the database at `uri`. Raise `ConfigError` for a newer one.

    Ask before MLflow opens it: MLflow migrates a database that lacks a table, with no backup.
    """
    from alembic.migration import MigrationContext
    from sqlalchemy import NullPool, create_engine

    with create_engine(uri, poolclass=NullPool).connect() as connection:
        revision = MigrationContext.configure(connection).get_current_revision()
    latest, *older = _revisions()
    if revision not in (None, latest, *older):
        raise ConfigError("A newer MLflow wrote it. Run: pip install --upgrade mlflow")
    return revision in older


@cache
def _revisions() -> list[str]:
    """List the schemas that the installed MLflow knows, newest first."""
    from alembic.script import ScriptDirectory

    scripts = ScriptDirectory(str(files("mlflow.store.db_migrations")))
    return [script.revision for script in scripts.walk_revisions()]


def migrate(database: Path) -> None:
    """Back up the SQLite file `database`, and bring it to the installed MLflow's schema."""
    backup = Path(f"{database}.{datetime.now():%Y-%m-%d_%H-%M-%S}.bak")
    with tempfile.TemporaryDirectory(dir=database.parent) as scratch:
        # A migration can stop halfway, so it runs on a copy.
        copy = Path(scratch, database.name)
        _copy(database, copy)
        command = [sys.executable, "-m", "mlflow", "db", "upgrade", sqlite_uri(copy)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise ConfigError(
                "An older MLflow wrote it, and migrating a copy failed. Move the file away to "
                "start a new store, or back it up and see the cause with: "
                + shell_command("mlflow", "db", "upgrade", sqlite_uri(database))
            )
        with atomic_path(backup) as draft:
            _copy(database, draft)
        _copy(copy, database)
    logger.warning(f"{database} was migrated to this MLflow's schema. Its backup is {backup}.")


def _copy(source: Path, target: Path) -> None:
    """Copy a database in one transaction, which is safe while others have it open."""
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)


def follow_move(database: Path, artifacts: Path) -> None:
    """Point the runs in `database` at the folder `artifacts`, if both were moved or copied.

    This edits MLflow's tables. MLflow stores absolute paths, and has no call to change them.
    """
    here = artifacts.as_uri()
    with closing(sqlite3.connect(database)) as connection, connection:
        places = {
            place for (place,) in connection.execute("SELECT artifact_location FROM experiments")
        }
        for old in places - {here}:
            if not _came_along(connection, old, artifacts):
                continue
            for table, column in _ADDRESS_COLUMNS:
                connection.execute(
                    f"UPDATE {table} SET {column} = :here || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                    {"here": here, "old": old},
                )


def _came_along(connection: sqlite3.Connection, place: str, artifacts: Path) -> bool:
    """Whether `place` is where this store once lay, and no folder that a user chose."""
    if not re.fullmatch(r"file:.*/artifacts", place or ""):
        return False
    query = (
        "SELECT run_uuid FROM runs JOIN experiments USING (experiment_id) "
        "WHERE artifact_location = ?"
    )
    runs = [run for (run,) in connection.execute(query, (place,))]
    return place.endswith("/.quakesift/artifacts") or any((artifacts / r).is_dir() for r in runs)


Action: TypeAlias = Callable[[Any], Any]

_TIMEOUT = "MLFLOW_HTTP_REQUEST_TIMEOUT"
MLFLOW_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    # MLflow's own settings wait for minutes on a server that is down.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    _TIMEOUT: "30",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_PAUSE_AFTER_OUTAGE_S = 300


def tracking_uri() -> str:
    """Return `MLFLOW_TRACKING_URI`, or else the address of the project's SQLite file."""
    from sqlalchemy import make_url

    uri = os.environ.get("MLFLOW_TRACKING_URI") or sqlite_uri(state_dir() / "mlflow.db")
    # In DVC's copy of the project, a relative path would be deleted with the copy.
    if working_dir() != Path.cwd() and (database := _sqlite_file(uri)):
        return make_url(uri).set(database=database.as_posix()).render_as_string()
    return uri


class TrackingStore:
    """A connection to MLflow that warns of its failures and never raises them.

    Args:
        experiment: The name of the MLflow experiment, which is created if needed.
        enabled: False drops every call, and does not load MLflow.

    Attributes:
        experiment_id: None if tracking is off or the store could not be opened.
    """

    def __init__(self, experiment: str, enabled: bool = True) -> None:
        for variable, value in MLFLOW_ENVIRONMENT.items():
            os.environ.setdefault(variable, value)
        self.uri = tracking_uri()
        self.experiment_id: str | None = None
        self._database = _sqlite_file(self.uri)
        self._client: Any = None
        self._postponed: list[tuple[Action, str]] = []
        self._paused_until = 0.0
        self._warned: set[str] = set()
        if not enabled:
            return
        try:
            with self._lock(), _short_timeout():
                self.experiment_id = self._open(experiment)
        except Exception as error:
            advice = str(error) if isinstance(error, ConfigError) else self._advice(error)
            self._warn("open", f"cannot be used. The run's files are still written. {advice}")

    def call(self, action: Action, what: str = "a request", postpone: bool = True) -> Any:
        """Run `action` on the MLflow client, and return its result or, if it failed, None.

        Args:
            action: Takes the `MlflowClient`.
            what: Names what is logged, for the warning if the store refuses it.
            postpone: Whether to keep the action for `catch_up` if the store is down.
        """
        if self.experiment_id is None:
            return None
        if time.monotonic() >= self._paused_until:
            try:
                with self._lock():
                    return action(self._client)
            except Exception as error:
                # The error cannot tell: a proxy may refuse an upload by closing the connection.
                if self._answers():
                    self._warn(what, f"refused {what} ({_cause(error)}). Logging goes on.")
                    return None
            self._paused_until = time.monotonic() + _PAUSE_AFTER_OUTAGE_S
            self._warn(
                "outage",
                "has stopped answering. The run's files are still written. If it is back when "
                "the run ends, it gets what it missed.",
            )
        if postpone:
            self._postponed.append((action, what))
        return None

    def catch_up(self) -> None:
        """Try once more what an outage has postponed, the latest request first."""
        postponed, self._postponed = self._postponed, []
        self._paused_until = 0.0
        # The latest ends the run. It matters most, and shows quickly whether the store is back.
        with _short_timeout():
            for request in postponed[-1:]:
                self.call(*request)
        for request in postponed[:-1]:
            self.call(*request)

    def _open(self, name: str) -> str:
        from mlflow import MlflowClient
        from mlflow.exceptions import MlflowException

        is_own = self._database == (state_dir() / "mlflow.db").resolve()
        artifacts = state_dir() / "artifacts"
        if self.uri.startswith(("sqlite", "postgresql", "mysql", "mssql")) and is_outdated(
            self.uri
        ):
            if not (self._database and is_own):
                command = shell_command("mlflow", "db", "upgrade", _masked(self.uri))
                raise ConfigError(f"An older MLflow wrote it. Back it up, then run: {command}")
            migrate(self._database)
        self._client = client = MlflowClient(self.uri)
        is_new = client.get_experiment_by_name(name) is None
        if self._database and is_own:
            follow_move(self._database, artifacts)
        if is_new:
            # A local store would otherwise keep artifacts wherever it was first used from.
            try:
                client.create_experiment(name, artifacts.as_uri() if self._database else None)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":  # Another job was first.
                    raise
        experiment = client.get_experiment_by_name(name)
        if experiment.lifecycle_stage == "deleted":
            client.restore_experiment(experiment.experiment_id)
        return str(experiment.experiment_id)

    def _advice(self, error: Exception) -> str:
        """Give the cause and the fix for a store that could not be opened."""
        if "migrate-filestore" in str(error):
            folder = unquote(re.sub(r"^file:(//)?(/(?=\w:))?", "", self.uri))
            target = "sqlite:///mlflow.db"
            return (
                f"It is an older MLflow's file store. Set MLFLOW_TRACKING_URI to {target} after: "
                + shell_command(
                    "mlflow", "migrate-filestore", "--source", folder, "--target", target
                )
            )
        if self._database:
            fix = "Check that the file is a database that you can write to, or move it away."
        else:
            fix = "Check the server, or unset MLFLOW_TRACKING_URI to log locally."
        return f"Cause: {_cause(error)}. {fix}"

    def _answers(self) -> bool:
        with suppress(Exception), _short_timeout():
            self._client.get_experiment(self.experiment_id)
            return True
        return False

    def _warn(self, topic: str, text: str) -> None:
        """Warn once per topic, however many epochs or trials meet the same failure."""
        if topic not in self._warned:
            self._warned.add(topic)
            logger.warning(f"MLflow at {_masked(self.uri)} {text}")

    def _lock(self) -> AbstractContextManager[Any]:
        """SQLite takes one writer, and parallel jobs would race to create its tables."""
        if self._database is None:
            return nullcontext()
        self._database.parent.mkdir(parents=True, exist_ok=True)
        return FileLock(f"{self._database}.lock")


def _sqlite_file(uri: str) -> Path | None:
    from sqlalchemy import make_url

    if not uri.startswith("sqlite:///"):
        return None
    return (working_dir() / (make_url(uri).database or "")).resolve()


@contextmanager
def _short_timeout() -> Iterator[None]:
    """Find out within seconds that a server is silent, unless the user has set a timeout."""
    usual = os.environ.get(_TIMEOUT, MLFLOW_ENVIRONMENT[_TIMEOUT])
    os.environ[_TIMEOUT] = "5" if usual == MLFLOW_ENVIRONMENT[_TIMEOUT] else usual
    try:
        yield
    finally:
        os.environ[_TIMEOUT] = usual


def _cause(error: Exception) -> str:
    if "Max retries exceeded" in str(error) and "error responses" not in str(error):
        return "no answer"
    return _masked(str(error) or repr(error)).splitlines()[0][:200]


def _masked(text: str) -> str:
    """Hide the credentials of each address in `text`."""
    return re.sub(r"(?<=://)[^/\s]*@", "USER:PASSWORD@", text)
