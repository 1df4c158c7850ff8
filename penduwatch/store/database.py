"""The state directory, for reading: one SQLite file. The journal is the truth; the rest derives."""

import contextlib
import hashlib
import json
import sqlite3
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from penduwatch.errors import InputError, PenduwatchError
from penduwatch.pendulum.settings import Settings

FILE_NAME = "penduwatch.db"
SIDE_SUFFIXES = ("-wal", "-shm", "-journal")
END = 2**63 - 1
PAGE_ROWS = 256
PAGE_BYTES = 2_000_000

# Each step leads from one format to the next, and the first from an empty file.
MIGRATIONS = (
    """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE pendulums (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, settings TEXT NOT NULL, retained INTEGER);
CREATE TABLE journal (
    id INTEGER PRIMARY KEY, pendulum INTEGER NOT NULL, arrival REAL NOT NULL,
    delivery INTEGER NOT NULL, body TEXT NOT NULL);
CREATE INDEX journal_by_pendulum ON journal (pendulum);
CREATE TABLE resets (
    pendulum INTEGER NOT NULL, entry INTEGER NOT NULL, settings TEXT NOT NULL,
    PRIMARY KEY (pendulum, entry));
CREATE TABLE seen (
    pendulum INTEGER NOT NULL, crossing INTEGER NOT NULL,
    PRIMARY KEY (pendulum, crossing)) WITHOUT ROWID;
CREATE TABLE checkpoints (
    pendulum INTEGER PRIMARY KEY, entry INTEGER NOT NULL, skipped TEXT NOT NULL,
    checksum INTEGER NOT NULL, state BLOB NOT NULL);
""",
    """
CREATE TABLE tallies (
    pendulum INTEGER NOT NULL, resets INTEGER NOT NULL, commands INTEGER NOT NULL,
    highest_seq INTEGER, repeats INTEGER NOT NULL, rejected INTEGER NOT NULL,
    ignored INTEGER NOT NULL, reason TEXT NOT NULL, refused_after INTEGER NOT NULL,
    PRIMARY KEY (pendulum, resets)) WITHOUT ROWID;
CREATE TABLE recent (
    pendulum INTEGER NOT NULL, kind INTEGER NOT NULL, number INTEGER NOT NULL, key INTEGER NOT NULL,
    PRIMARY KEY (pendulum, kind, number)) WITHOUT ROWID;
CREATE INDEX recent_by_key ON recent (pendulum, key);
""",
)
FORMAT_VERSION = len(MIGRATIONS)
_CURES = {
    "SQLITE_CORRUPT": "Restore it from a backup, with `penduwatch restore`.",
    "SQLITE_NOTADB": "Restore it from a backup, with `penduwatch restore`.",
    "SQLITE_BUSY": "Another program has it locked, such as a database viewer. Close that.",
}


class StorageError(PenduwatchError):
    """The state directory cannot be read or written just now."""


class Entry(NamedTuple):
    id: int
    arrival: float
    body: str


class LatestCommand(NamedTuple):
    """Tells sensors that name their own runs when to begin another, and of which length."""

    entry: int = 0
    length_m: float | None = None


@dataclass
class Drops:
    """What a series' journal did not take. The latest refusal came after entry `refused_after`."""

    repeats: int = 0
    rejected: int = 0
    ignored: int = 0
    reason: str = ""
    refused_after: int = 0


class Checkpoint(NamedTuple):
    """An estimator's state after `entry`, and the entries that it could not take."""

    entry: int
    skipped: list[int]
    state: bytes

    def checksum(self) -> int:
        return digest(f"{self.entry}{self.skipped}".encode() + self.state)


class Series(NamedTuple):
    """A pendulum's entries between two resets: those after `start` and before `end`."""

    name: str
    pendulum: int
    settings: Settings
    start: int
    end: int = END


def digest(data: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), signed=True)


def has_foreign_log(path: Path) -> bool:
    """Whether a backup was copied over a database whose write-ahead log still lies beside it.

    SQLite would apply the log, and wreck the backup. Its header shows that it never had one.
    """
    try:
        with path.open("rb") as file:
            return file.read(20)[18:] == b"\1\1" and Path(f"{path}-wal").exists()
    except OSError:
        return False


class Store:
    """Safe to use from any thread, and while a daemon writes."""

    def __init__(self, directory: Path, file_name: str = FILE_NAME) -> None:
        self.directory, self.path = directory, directory / file_name
        self._local = threading.local()
        self._connections: list[sqlite3.Connection] = []
        if not self.path.is_file():
            raise InputError(f"{directory} holds no penduwatch state. Give the daemon's --state.")
        # Before any connection, since closing the file would drop this process's locks on it.
        self._ignores_log = has_foreign_log(self.path)
        try:
            ((self.version,),) = self.query("PRAGMA user_version")
            if self.version > FORMAT_VERSION:
                raise PenduwatchError(
                    f"{directory} has format {self.version}, and this penduwatch reads up to "
                    f"{FORMAT_VERSION}. It was left untouched. Install a newer penduwatch."
                )
        except PenduwatchError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        while self._connections:
            self._connections.pop().close()

    def names(self) -> list[str]:
        return [name for (name,) in self.query("SELECT name FROM pendulums ORDER BY name")]

    def series(self, name: str, archive: int | None = None) -> Series:
        """The current one, or the one that reset number `archive` ended."""
        rows = self.query("SELECT id, settings FROM pendulums WHERE name = ?", name)
        if not rows:
            raise InputError(
                f"{self.directory} has no pendulum {name!r}: {', '.join(self.names())}."
            )
        ends = self.query(
            "SELECT entry, settings FROM resets WHERE pendulum = ? ORDER BY entry", rows[0][0]
        )
        if archive is not None and not 1 <= archive <= len(ends):
            raise InputError(f"{name} has no archive {archive}; it was reset {len(ends)} times.")
        ends = [(0, ""), *ends, (END, rows[0][1])][: None if archive is None else archive + 1]
        settings = Settings(**json.loads(ends[-1][1]))
        return Series(name, rows[0][0], settings, ends[-2][0], ends[-1][0])

    def frozen(self, series: Series) -> Series:
        """The series without what is written from now on."""
        ((last,),) = self.query("SELECT coalesce(max(id), 0) FROM journal")
        return series._replace(end=min(series.end, last + 1))

    def page(self, series: Series, after: int) -> list[Entry]:
        """The next few entries: never many, so a backlog stays on disk."""
        entries, size = [], 0
        with self._failures():
            sql = (
                "SELECT id, arrival, body FROM journal WHERE pendulum = ? AND id > ? AND id < ? "
                "ORDER BY id LIMIT ?"
            )
            rows = self._reader().execute(sql, (series.pendulum, after, series.end, PAGE_ROWS))
            for row in rows:
                entries.append(Entry(*row))
                size += len(row[2])
                if size > PAGE_BYTES:
                    rows.close()
                    break
        return entries

    def entries(self, series: Series) -> Iterator[Entry]:
        after = series.start
        while page := self.page(series, after):
            yield from page
            after = page[-1].id

    def count(self, series: Series, after: int, most: int = END) -> int:
        sql = "SELECT 1 FROM journal WHERE pendulum = ? AND id > ? AND id < ? LIMIT ?"
        limits = series.pendulum, after, series.end, most
        return int(self.query(f"SELECT count(*) FROM ({sql})", *limits)[0][0])

    def drops(self, series: Series) -> Drops:
        sql = (
            "SELECT repeats, rejected, ignored, reason, refused_after FROM tallies "
            "WHERE pendulum = ?1 "
            "AND resets = (SELECT count(*) FROM resets WHERE pendulum = ?1 AND entry <= ?2)"
        )
        rows = self.query(sql, series.pendulum, series.start) if self.version > 1 else []
        return Drops(*rows[0] if rows else ())

    def has_field(self, series: Series, name: str) -> bool:
        sql = "SELECT 1 FROM journal WHERE pendulum = ? AND id > ? AND id < ? AND instr(body, ?)"
        return bool(self.query(f"{sql} LIMIT 1", series.pendulum, *series[3:], f'"{name}":'))

    def last_crossing_arrival(self, series: Series) -> float | None:
        sql = "SELECT arrival FROM journal WHERE pendulum = ? AND body LIKE '[%' ORDER BY id DESC"
        rows = self.query(f"{sql} LIMIT 1", series.pendulum)
        return rows[0][0] if rows else None

    def latest_command(self, series: Series) -> LatestCommand:
        rows = self.query("SELECT value FROM meta WHERE key = ?", f"command {series.pendulum}")
        return LatestCommand(*json.loads(rows[0][0]) if rows else ())

    def checkpoint(self, series: Series) -> Checkpoint | None:
        """Raises ValueError if it is damaged."""
        sql = (
            "SELECT entry, skipped, CAST(state AS BLOB), checksum FROM checkpoints "
            "WHERE pendulum = ? AND entry >= ? AND entry < ?"
        )
        for entry, skipped, state, checksum in self.query(sql, series.pendulum, *series[3:]):
            checkpoint = Checkpoint(entry, json.loads(skipped), state)
            if checkpoint.checksum() != checksum:
                raise ValueError("It is damaged.")
            return checkpoint
        return None

    def query(self, sql: str, *values: object) -> list[Any]:
        with self._failures():
            return self._reader().execute(sql, values).fetchall()

    def _reader(self) -> sqlite3.Connection:
        if not hasattr(self._local, "connection"):
            self._local.connection = self._connect("ro")
        return self._local.connection  # type: ignore[no-any-return]

    def _connect(self, mode: str) -> sqlite3.Connection:
        uri = f"{self.path.resolve().as_uri()}?mode={mode}"
        uri += "&immutable=1" * self._ignores_log
        connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
        self._connections.append(connection)
        return connection

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            kind = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
            cure = _CURES.get(kind, "Is the disk full or read-only?")
            raise StorageError(f"Cannot use {self.path}: {error}. {cure}") from None
