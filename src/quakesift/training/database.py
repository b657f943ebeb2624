"""Upkeep of an MLflow database: its schema after an upgrade, and its paths after a move."""

import logging
import re
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from datetime import datetime
from functools import cache
from importlib.resources import files
from pathlib import Path

from quakesift.core.errors import ConfigError
from quakesift.core.files import atomic_path
from quakesift.core.logs import shell_command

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
