"""A results folder's database: its settings and every finished run.

SQLite makes each run's record all or nothing, whenever the process dies, and its lock keeps a
second process out of the folder.
"""

import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from snfp._internal import brief

FILE_NAME = "runs.sqlite"
# Version 2 has the same tables. Its settings and results may hold more: files, presets, objectives.
_VERSION = 2
_SCHEMA = f"""
BEGIN;
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE runs (
    sweep TEXT, key TEXT, server TEXT NOT NULL, result TEXT NOT NULL, PRIMARY KEY (sweep, key)
);
PRAGMA user_version = {_VERSION};
COMMIT;
"""


class Store:
    """An open folder. Threads may share it."""

    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self.folder = folder
        self._database = database
        self._lock = threading.Lock()

    def settings(self) -> dict[str, Any]:
        """Each group of settings by its name, in the order they were first run."""
        rows = self._query("SELECT name, value FROM settings ORDER BY rowid")
        return {name: json.loads(value) for name, value in rows}

    def claim(self, groups: Mapping[str, Mapping[str, Any]]) -> None:
        """Record groups of settings, or refuse them all if finished runs used others."""
        # Settings that gave no result, such as ones the server refused, bind nothing.
        used = {name for (name,) in self._query("SELECT DISTINCT sweep FROM runs")}
        bound = {
            name: value
            for name, value in self.settings().items()
            if name in used or (name == "all" and used)
        }
        for name in filter(bound.__contains__, groups):
            for setting, asked in json.loads(json.dumps(groups[name])).items():
                if asked != (held := bound[name].get(setting)):
                    whose = "" if name == "all" else f" for {name}"
                    raise ValueError(
                        f"{self.folder} holds results with other settings{whose}: {setting} was"
                        f" {_quote(held)}, now {_quote(asked)}. Use another folder, or the same"
                        " settings to resume."
                    )
        rows = [(name, json.dumps(value)) for name, value in {**bound, **groups}.items()]
        with self._lock, self._database:
            self._database.execute("DELETE FROM settings")
            self._database.executemany("INSERT INTO settings VALUES (?, ?)", rows)
            self._database.execute(f"PRAGMA user_version = {_VERSION}")

    def results(self, sweep: str) -> dict[str, Any]:
        """A sweep's finished runs by key."""
        rows = self._query("SELECT key, result FROM runs WHERE sweep = ?", sweep)
        return {key: json.loads(result) for key, result in rows}

    def versions(self, sweep: str) -> dict[str, str]:
        """The version of the solver that did each of those runs."""
        return dict(self._query("SELECT key, server FROM runs WHERE sweep = ?", sweep))

    def forget(self, sweep: str) -> None:
        self._query("DELETE FROM runs WHERE sweep = ?", sweep)

    def add(self, sweep: str, key: str, server: str, result: Any) -> None:
        self._query("INSERT INTO runs VALUES (?, ?, ?, ?)", sweep, key, server, json.dumps(result))

    def _query(self, statement: str, *values: str) -> list[Any]:
        with self._lock, self._database:
            return self._database.execute(statement, values).fetchall()


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Open a folder, new or not, and hold it against other processes."""
    if folder.is_file():
        raise NotADirectoryError(f"out: {folder} is a file, expected a folder")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / FILE_NAME
    try:
        with closing(sqlite3.connect(path, timeout=0.2, check_same_thread=False)) as database:
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                raise ValueError(
                    f"{path} has format version {version}, but this release reads only up to"
                    f" version {_VERSION}. Upgrade spectral-nfp, or use another folder."
                )
            if version == 0:
                database.executescript(_SCHEMA)
            yield Store(folder, database)
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", None) == "SQLITE_BUSY":
            raise OSError(f"{folder} is in use by another sweep") from None
        raise OSError(f"{path}: {error}") from None


def _quote(value: Any) -> str:
    return repr(value) if len(repr(value)) <= 120 else brief(value)
