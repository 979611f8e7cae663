"""Keeps a study's own models on disk, so that they are read once and cannot change after that."""

import pickle
import sqlite3
import weakref
from typing import Any


class Spool:
    """A nameless SQLite database: a small cache, and a file that no crash leaves behind."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        self._database.execute("CREATE TABLE entries (nodes, chunk, pickled)")
        self._database.execute("CREATE INDEX by_place ON entries (nodes, chunk)")

    def add(self, nodes: int, chunk: int, entry: Any) -> None:
        row = nodes, chunk, pickle.dumps(entry)
        try:
            self._database.execute("INSERT INTO entries VALUES (?, ?, ?)", row)
        except sqlite3.OperationalError as error:
            raise OSError(f"the models cannot be kept in a temporary file: {error}") from error

    def pickled(self, nodes: int, chunk: int) -> list[bytes]:
        query = "SELECT pickled FROM entries WHERE nodes = ? AND chunk = ? ORDER BY rowid"
        return [pickled for (pickled,) in self._database.execute(query, (nodes, chunk))]
