"""The connection to an MLflow store: the project's SQLite file, another database, or a server.

A failure of tracking must never stop a run. `TrackingStore` therefore turns every error into a
warning. During an outage it queues the requests, and sends them again when the run ends.

The last two sections maintain the project's own database. They migrate the schema after
MLflow is upgraded, and correct the stored paths after the project folder is moved.

MLflow and SQLAlchemy are imported inside functions, because they are slow to load.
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

from quakesift.core.errors import ConfigError, describe_missing_library
from quakesift.core.files import atomic_path
from quakesift.core.project import state_dir, working_dir
from quakesift.core.terminal import shell_command

logger = logging.getLogger(__name__)

# A function that is called with the `MlflowClient`.
ClientRequest: TypeAlias = Callable[[Any], Any]

_TIMEOUT_VARIABLE = "MLFLOW_HTTP_REQUEST_TIMEOUT"
_DEFAULT_TIMEOUT_S = "30"
_SHORT_TIMEOUT_S = "5"
# These apply only where the user has not set the variable.
_ENVIRONMENT_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    # With MLflow's own defaults, a request to a server that is down takes minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    _TIMEOUT_VARIABLE: _DEFAULT_TIMEOUT_S,
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_PAUSE_AFTER_OUTAGE_S = 300
_MAX_CAUSE_LENGTH = 200
_DATABASE_SCHEMES = ("sqlite", "postgresql", "mysql", "mssql")
# The start of a file URI: "file:" or "file://", with the slash before a drive in "file:///C:/x".
_FILE_URI_PREFIX = re.compile(r"^file:(//)?(/(?=\w:))?")
# The tables and columns in which MLflow stores absolute URIs of artifacts (the files of runs).
_ARTIFACT_URI_COLUMNS = (
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("experiments", "artifact_location"),
)


def tracking_uri() -> str:
    """Return `MLFLOW_TRACKING_URI`, or else the URI of the project's SQLite file."""
    from sqlalchemy import make_url

    uri = os.environ.get("MLFLOW_TRACKING_URI") or _sqlite_uri(state_dir() / "mlflow.db")
    # DVC may run in a temporary copy of the project. A database at a relative path would be
    # deleted with that copy, so the path is anchored in the original project.
    is_in_dvc_copy = working_dir() != Path.cwd()
    database = _sqlite_path(uri) if is_in_dvc_copy else None
    if database:
        return make_url(uri).set(database=database.as_posix()).render_as_string()
    return uri


class TrackingStore:
    """A connection to MLflow that logs its failures as warnings, and never raises them.

    Args:
        experiment: The name of the MLflow experiment, which is created if needed.
        enabled: If False, every request is dropped, and MLflow is not even imported.

    Attributes:
        uri: The address of the store.
        experiment_id: None if tracking is off or the store could not be opened.
    """

    def __init__(self, experiment: str, enabled: bool = True) -> None:
        for variable, value in _ENVIRONMENT_DEFAULTS.items():
            os.environ.setdefault(variable, value)
        self.uri = tracking_uri()
        self.experiment_id: str | None = None
        self._database = _sqlite_path(self.uri)  # None unless the store is an SQLite file.
        self._client: Any = None
        self._postponed: list[tuple[ClientRequest, str]] = []
        self._paused_until = 0.0
        self._warned_topics: set[str] = set()
        if not enabled:
            return
        try:
            with self._lock(), _short_timeout():
                self.experiment_id = self._open(experiment)
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and error.name in ("mlflow", "alembic"):
                logger.info(f"The run is not logged to MLflow. {describe_missing_library(error)}")
                return
            advice = self._explain_open_error(error)
            self._warn_once("open", f"cannot be used. The run's files are still written. {advice}")

    def call(
        self, request: ClientRequest, description: str = "a request", postpone: bool = True
    ) -> Any:
        """Send one request to the store.

        Args:
            request: A function that is called with the `MlflowClient`.
            description: What is being logged, such as "the model", for the warning if the store
                refuses it.
            postpone: Whether to keep the request for `send_postponed` if the store is down.

        Returns:
            The result of `request`, or None if it failed, was postponed, or tracking is off.
        """
        if self.experiment_id is None:
            return None
        if time.monotonic() >= self._paused_until:
            try:
                with self._lock():
                    return request(self._client)
            except Exception as error:
                # The error does not distinguish a refusal from an outage: a proxy may refuse an
                # upload by closing the connection. A second, small request does.
                if self._is_reachable():
                    message = f"refused {description} ({_summarise_error(error)}). Logging goes on."
                    self._warn_once(description, message)
                    return None
            self._pause_for_outage()
        if postpone:
            self._postponed.append((request, description))
        return None

    def send_postponed(self) -> None:
        """Try once more to send the requests that were postponed during an outage."""
        postponed = self._postponed
        self._postponed = []
        self._paused_until = 0.0
        if not postponed:
            return
        # The latest request ends the run. It goes first, because it matters most and shows
        # quickly whether the store is back.
        *earlier, latest = postponed
        with _short_timeout():
            self.call(*latest)
        for request, description in earlier:
            self.call(request, description)

    def _open(self, experiment_name: str) -> str:
        """Connect, create or restore the experiment if needed, and return its id."""
        from mlflow import MlflowClient

        is_project_store = self._database == (state_dir() / "mlflow.db").resolve()
        artifacts_dir = state_dir() / "artifacts"
        if self.uri.startswith(_DATABASE_SCHEMES) and _is_schema_outdated(self.uri):
            # Only the project's own database is ours to change.
            if not (self._database and is_project_store):
                command = shell_command("mlflow", "db", "upgrade", _mask_credentials(self.uri))
                raise ConfigError(f"An older MLflow wrote it. Back it up, then run: {command}")
            _migrate_schema(self._database)

        self._client = MlflowClient(self.uri)
        is_new = self._client.get_experiment_by_name(experiment_name) is None
        if self._database and is_project_store:
            _relocate_artifacts(self._database, artifacts_dir)
        if is_new:
            self._create_experiment(experiment_name, artifacts_dir)
        experiment = self._client.get_experiment_by_name(experiment_name)
        if experiment.lifecycle_stage == "deleted":
            self._client.restore_experiment(experiment.experiment_id)
        return str(experiment.experiment_id)

    def _create_experiment(self, name: str, artifacts_dir: Path) -> None:
        from mlflow.exceptions import MlflowException

        # By default, a local store keeps artifacts under the folder that it was first used from.
        artifact_location = artifacts_dir.as_uri() if self._database else None
        try:
            self._client.create_experiment(name, artifact_location)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":  # Another job may have been first.
                raise

    def _explain_open_error(self, error: Exception) -> str:
        """State why the store could not be opened, and how to fix that."""
        if isinstance(error, ConfigError):
            return str(error)
        if "migrate-filestore" in str(error):
            folder = unquote(_FILE_URI_PREFIX.sub("", self.uri))
            target = "sqlite:///mlflow.db"
            command = shell_command(
                "mlflow", "migrate-filestore", "--source", folder, "--target", target
            )
            return (
                f"It is an older MLflow's file store. Set MLFLOW_TRACKING_URI to {target} after: "
                f"{command}"
            )
        if self._database:
            fix = "Check that the file is a database that you can write to, or move it away."
        else:
            fix = "Check the server, or unset MLFLOW_TRACKING_URI to log locally."
        return f"Cause: {_summarise_error(error)}. {fix}"

    def _is_reachable(self) -> bool:
        with suppress(Exception), _short_timeout():
            self._client.get_experiment(self.experiment_id)
            return True
        return False

    def _pause_for_outage(self) -> None:
        """Stop sending for a while, so that training does not wait for one timeout per epoch."""
        self._paused_until = time.monotonic() + _PAUSE_AFTER_OUTAGE_S
        self._warn_once(
            "outage",
            "has stopped answering. The run's files are still written. If it is back when "
            "the run ends, it gets what it missed.",
        )

    def _warn_once(self, topic: str, text: str) -> None:
        """Warn once per topic, however many epochs or trials meet the same failure."""
        if topic not in self._warned_topics:
            self._warned_topics.add(topic)
            logger.warning(f"MLflow at {_mask_credentials(self.uri)} {text}")

    def _lock(self) -> AbstractContextManager[Any]:
        """Lock an SQLite store. It allows one writer, and parallel jobs would race to create it."""
        if self._database is None:
            return nullcontext()
        self._database.parent.mkdir(parents=True, exist_ok=True)
        return FileLock(f"{self._database}.lock")


@contextmanager
def _short_timeout() -> Iterator[None]:
    """Give up on a silent server within seconds, unless the user has set another timeout."""
    usual_timeout = os.environ.get(_TIMEOUT_VARIABLE, _DEFAULT_TIMEOUT_S)
    if usual_timeout == _DEFAULT_TIMEOUT_S:
        os.environ[_TIMEOUT_VARIABLE] = _SHORT_TIMEOUT_S
    try:
        yield
    finally:
        os.environ[_TIMEOUT_VARIABLE] = usual_timeout


def _summarise_error(error: Exception) -> str:
    if "Max retries exceeded" in str(error) and "error responses" not in str(error):
        return "no answer"
    first_line = _mask_credentials(str(error) or repr(error)).splitlines()[0]
    return first_line[:_MAX_CAUSE_LENGTH]


def _mask_credentials(text: str) -> str:
    """Hide the user name and password of each URI in `text`.

    >>> _mask_credentials("postgresql://me:secret@localhost/runs")
    'postgresql://USER:PASSWORD@localhost/runs'
    """
    return re.sub(r"(?<=://)[^/\s]*@", "USER:PASSWORD@", text)


def _sqlite_uri(database: Path) -> str:
    """Return the URI of an SQLite file, with special characters escaped."""
    from sqlalchemy import URL

    return URL.create("sqlite", database=database.as_posix()).render_as_string()


def _sqlite_path(uri: str) -> Path | None:
    """Return the absolute path of the SQLite file at `uri`, or None for another kind of store."""
    from sqlalchemy import make_url

    if not uri.startswith("sqlite:///"):
        return None
    return (working_dir() / (make_url(uri).database or "")).resolve()


# Migrating the schema after an upgrade of MLflow.


def _is_schema_outdated(uri: str) -> bool:
    """Whether an older MLflow wrote the database at `uri`. Raise `ConfigError` for a newer one.

    Call this before MLflow opens the database. If a table is missing, MLflow migrates the database
    by itself, without a backup.
    """
    from alembic.migration import MigrationContext
    from sqlalchemy import NullPool, create_engine

    with create_engine(uri, poolclass=NullPool).connect() as connection:
        revision = MigrationContext.configure(connection).get_current_revision()
    latest, *older = _known_revisions()
    if revision not in (None, latest, *older):  # A new database has no revision yet.
        raise ConfigError("A newer MLflow wrote it. Run: pip install --upgrade mlflow")
    return revision in older


@cache
def _known_revisions() -> list[str]:
    """List the schema revisions of the installed MLflow, newest first."""
    from alembic.script import ScriptDirectory

    scripts = ScriptDirectory(str(files("mlflow.store.db_migrations")))
    return [script.revision for script in scripts.walk_revisions()]


def _migrate_schema(database: Path) -> None:
    """Back up an SQLite file, and bring it to the schema of the installed MLflow."""
    backup = Path(f"{database}.{datetime.now():%Y-%m-%d_%H-%M-%S}.bak")
    with tempfile.TemporaryDirectory(dir=database.parent) as scratch_dir:
        # A migration can stop halfway, so it runs on a copy.
        copy = Path(scratch_dir, database.name)
        _copy_database(database, copy)
        command = [sys.executable, "-m", "mlflow", "db", "upgrade", _sqlite_uri(copy)]
        process = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if process.returncode:
            raise ConfigError(
                "An older MLflow wrote it, and migrating a copy failed. Move the file away to "
                "start a new store, or back it up and see the cause with: "
                + shell_command("mlflow", "db", "upgrade", _sqlite_uri(database))
            )
        with atomic_path(backup) as draft:
            _copy_database(database, draft)
        _copy_database(copy, database)
    logger.warning(f"{database} was migrated to this MLflow's schema. Its backup is {backup}.")


def _copy_database(source: Path, target: Path) -> None:
    """Copy an SQLite file in one transaction, which is safe while other processes have it open."""
    with closing(sqlite3.connect(source)) as reader, closing(sqlite3.connect(target)) as writer:
        reader.backup(writer)


# Correcting the paths after a move of the project.


def _relocate_artifacts(database: Path, artifacts_dir: Path) -> None:
    """Point the runs in `database` at `artifacts_dir`, if both were moved or copied together.

    This edits MLflow's tables directly. MLflow stores absolute paths, and has no call to change
    them.
    """
    new_uri = artifacts_dir.as_uri()
    # The second `connection` makes the block one transaction.
    with closing(sqlite3.connect(database)) as connection, connection:
        rows = connection.execute("SELECT artifact_location FROM experiments")
        other_uris = {uri for (uri,) in rows} - {new_uri}
        for old_uri in other_uris:
            if not _is_former_artifacts_dir(connection, old_uri, artifacts_dir):
                continue
            for table, column in _ARTIFACT_URI_COLUMNS:
                # Replace the prefix in every URI that is the old folder or lies inside it.
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                    {"new": new_uri, "old": old_uri},
                )


def _is_former_artifacts_dir(connection: sqlite3.Connection, uri: str, artifacts_dir: Path) -> bool:
    """Whether `uri` is an earlier location of `artifacts_dir`, and not a folder of the user's."""
    if not re.fullmatch(r"file:.*/artifacts", uri or ""):
        return False
    query = (
        "SELECT run_uuid FROM runs JOIN experiments USING (experiment_id) "
        "WHERE artifact_location = ?"
    )
    run_ids = [run_id for (run_id,) in connection.execute(query, (uri,))]
    if uri.endswith("/.quakesift/artifacts"):
        return True
    return any((artifacts_dir / run_id).is_dir() for run_id in run_ids)
