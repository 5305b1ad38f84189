"""Observations that the service has not acknowledged, in SQLite: in a file, or in memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path

from thetastream_client._errors import StreamError

#: Spools outlive upgrades: a change to the tables needs a new number, and code to read the old.
FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"THSP")

_TABLES = (
    """CREATE TABLE sensors (
        sensor TEXT PRIMARY KEY,
        producer TEXT NOT NULL,
        next_seq INTEGER NOT NULL,
        acknowledged INTEGER NOT NULL
    ) WITHOUT ROWID""",
    """CREATE TABLE observations (
        sensor TEXT NOT NULL,
        seq INTEGER NOT NULL,
        body BLOB NOT NULL,
        PRIMARY KEY (sensor, seq)
    ) WITHOUT ROWID""",
    "CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 0), value TEXT NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)


class Spool:
    """Not thread-safe. Every use stands inside `transaction`."""

    def __init__(self, path: str | PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path).absolute()
        try:
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(
                self.path or ":memory:", timeout=1, isolation_level=None, check_same_thread=False
            )
        except (OSError, sqlite3.Error) as error:
            raise self._unusable(error) from None
        try:
            self._prepare()
        except (sqlite3.Error, StreamError) as error:
            self._db.close()
            raise self._unusable(error) from None

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and on the disk when the block ends."""
        try:
            with self._db:
                self._db.execute("BEGIN")
                yield
        except sqlite3.Error as error:
            raise self._unusable(error) from None

    def sensors(self) -> list[tuple[str, str, int, int]]:
        """Each sensor's name, producer, next number, and first number not acknowledged."""
        return self._db.execute("SELECT * FROM sensors").fetchall()

    def save_sensor(self, sensor: str, producer: str, next_seq: int, acknowledged: int) -> None:
        row = (sensor, producer, next_seq, acknowledged)
        self._db.execute("REPLACE INTO sensors VALUES (?, ?, ?, ?)", row)

    def append(self, rows: Iterable[tuple[str, int, bytes]]) -> None:
        self._db.executemany("INSERT INTO observations VALUES (?, ?, ?)", rows)

    def oldest(self, sensor: str) -> closing[sqlite3.Cursor]:
        """A cursor over one sensor's numbers and bodies, oldest first."""
        query = "SELECT seq, body FROM observations WHERE sensor = ? ORDER BY seq"
        return closing(self._db.execute(query, (sensor,)))

    def measure(self, sensor: str, before: int) -> tuple[int, int]:
        """How many observations are numbered below `before`, and their bytes."""
        query = (
            "SELECT count(*), total(length(body)) FROM observations WHERE sensor = ? AND seq < ?"
        )
        count, size = self._db.execute(query, (sensor, before)).fetchone()
        return count, int(size)

    def remove(self, sensor: str, before: int) -> None:
        self._db.execute("DELETE FROM observations WHERE sensor = ? AND seq < ?", (sensor, before))

    def checkpoint(self) -> str | None:
        row = self._db.execute("SELECT value FROM checkpoint").fetchone()
        return row[0] if row else None

    def save_checkpoint(self, value: str) -> None:
        self._db.execute("REPLACE INTO checkpoint VALUES (0, ?)", (value,))

    def _prepare(self) -> None:
        # Locks are kept until the file is closed, which shuts out a second stream.
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        owner = self._number("PRAGMA application_id")
        new = owner == 0 and not self._number("SELECT count(*) FROM sqlite_master")
        if not new and owner != _APPLICATION_ID:
            raise StreamError("it is another program's database")
        if not new and (found := self._number("PRAGMA user_version")) != FORMAT:
            raise StreamError(f"it has format {found}, and this client reads {FORMAT}; upgrade")
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        with self._db:
            self._db.execute("BEGIN EXCLUSIVE")
            for statement in _TABLES if new else ():
                self._db.execute(statement)

    def _number(self, query: str) -> int:
        return int(self._db.execute(query).fetchone()[0])

    def _unusable(self, error: Exception) -> StreamError:
        busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
        cause = "another stream has it open" if busy else error
        return StreamError(f"cannot use the spool {self.path or 'in memory'}: {cause}")
