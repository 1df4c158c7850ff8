"""Reads the state directory's SQLite file. All else in it derives from the journal."""

import contextlib
import hashlib
import json
import os
import shutil
import sqlite3
import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path, PurePath
from typing import Any, NamedTuple, Self

from penduwatch.errors import InputError, PenduwatchError
from penduwatch.pendulum.runs.corrections import Correction
from penduwatch.pendulum.settings import Settings
from penduwatch.store.bodies import IS_CORRECTION

FILE_NAME = "penduwatch.db"
SIDE_SUFFIXES = ("-wal", "-shm", "-journal")
TOKEN_FILE = "token"
# The key in the table `meta` of what was added and edited over HTTP.
REGISTRY_KEY = "roster"
# And that of the label of each pendulum that the daemon serves.
LABELS_KEY = "labels"
END = 2**63 - 1
STEPS_BETWEEN_CHECKS = 10_000
PAGE_ROWS = 256
PAGE_BYTES = 2_000_000
# SQLite's header has a write and a read version, which are 2 with a write-ahead log.
_HEADER_VERSIONS_OFFSET = 18
_VERSIONS_WITHOUT_LOG = b"\1\1"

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
    f"""
CREATE INDEX corrections ON journal (pendulum) WHERE {IS_CORRECTION};
CREATE TABLE archived (
    pendulum INTEGER NOT NULL, crossing INTEGER NOT NULL,
    PRIMARY KEY (pendulum, crossing)) WITHOUT ROWID;
ALTER TABLE journal ADD COLUMN has_no_repeats INTEGER NOT NULL DEFAULT 0;
ALTER TABLE checkpoints ADD COLUMN blocks_until INTEGER NOT NULL DEFAULT 0;
""",
)
FORMAT_VERSION = len(MIGRATIONS)
_ADVICE = {
    "SQLITE_CORRUPT": "Restore it from a backup, or save what is left with `penduwatch repair`.",
    "SQLITE_NOTADB": "Restore it from a backup, with `penduwatch restore`.",
    "SQLITE_BUSY": "Another program has it locked, such as a database viewer. Close that.",
}


class StorageError(PenduwatchError):
    """The state directory cannot be read or written just now."""


class DamageError(StorageError):
    """The part of the database that was asked for is damaged."""


class Entry(NamedTuple):
    """One message in the journal: its id, its arrival in Unix seconds, and its JSON.

    An entry from before format 3 may hold repeats, which its reader must then drop.
    """

    id: int
    arrival: float
    body: str
    has_no_repeats: bool = False


class LatestCommand(NamedTuple):
    """The journal entry of a pendulum's latest new run or reset, and what that gave.

    It tells sensors that name their own runs when to begin another, and of which length and angle.
    `reset` is the entry of the latest reset.
    """

    entry: int = 0
    length_m: float | None = None
    angle_deg: float | None = None
    reset: int = 0


@dataclass
class Drops:
    """Counts of the messages between two resets that the journal did not take.

    The latest refusal was for `reason`, and came after entry `refused_after`.
    """

    repeats: int = 0
    rejected: int = 0
    ignored: int = 0
    reason: str = ""
    refused_after: int = 0


class Checkpoint(NamedTuple):
    """An estimator's state after `entry`, and the entries that it could not take.

    The entries up to `blocks_until` are taken in blocks.
    """

    entry: int
    skipped: list[int]
    state: bytes
    blocks_until: int = 0

    def checksum(self) -> int:
        """Returns a digest of all the fields, to detect damage."""
        return digest(f"{self.entry}{self.skipped}{self.blocks_until or ''}".encode() + self.state)


class Segment(NamedTuple):
    """A pendulum's entries between two resets: after `start` and before `end`."""

    name: str
    pendulum: int
    settings: Settings
    start: int
    end: int = END


def digest(data: bytes) -> int:
    """Returns a 64-bit hash that fits an SQLite integer."""
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), signed=True)


def sqlite_uri(path: PurePath) -> str:
    """Returns a URI of an absolute path. SQLite wants a network share's host within the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def has_foreign_log(path: Path) -> bool:
    """Whether a backup was copied over a database whose write-ahead log still lies beside it.

    SQLite would apply the log, and wreck the backup. Its header shows that it never had one.
    """
    try:
        with path.open("rb") as file:
            file.seek(_HEADER_VERSIONS_OFFSET)
            return file.read(2) == _VERSIONS_WITHOUT_LOG and Path(f"{path}-wal").exists()
    except OSError:
        return False


class Store:
    """Reads a state directory. Safe to use from any thread, and while a daemon writes.

    Raises PenduwatchError if there is no state, or one of a newer format. Any method may raise
    StorageError. A process that has a Journal must open no second Store on it: that would drop its
    locks.
    """

    def __init__(self, directory: Path, file_name: str = FILE_NAME) -> None:
        self.directory = directory
        self.path = directory / file_name
        self._local = threading.local()
        self._connections: list[sqlite3.Connection] = []
        if not self.path.is_file():
            raise InputError(f"{directory} holds no penduwatch state. Give the daemon's --state.")
        # Before any connection, since closing the file would drop this process's locks on it.
        self._ignores_log = has_foreign_log(self.path)
        self._readable_path = self.path
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        try:
            self.version = self._open()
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
        """Closes the connections of all threads."""
        while self._connections:
            self._connections.pop().close()
        if self._scratch:
            self._scratch.cleanup()

    @property
    def entry_columns(self) -> str:
        """The SQL for the fields of an `Entry`, in this store's format."""
        return f"id, arrival, body, {'has_no_repeats' if self.version > 2 else 0}"

    def names(self) -> list[str]:
        """Returns the names of the stored pendulums, sorted."""
        return [name for (name,) in self.query("SELECT name FROM pendulums ORDER BY name")]

    def meta(self, key: str, default: Any) -> Any:
        """Returns what is stored under a key of the table `meta`, or else `default`."""
        rows = self.query("SELECT value FROM meta WHERE key = ?", key)
        return next((json.loads(value) for (value,) in rows), default)

    def segment(self, name: str, archive: int | None = None) -> Segment:
        """Returns a pendulum's current segment, or the one that reset number `archive` ended.

        Raises InputError if there is no such pendulum or archive.
        """
        rows = self.query("SELECT id, settings FROM pendulums WHERE name = ?", name)
        if not rows:
            raise InputError(
                f"{self.directory} has no pendulum {name!r}: {', '.join(self.names())}."
            )
        ((pendulum, settings),) = rows
        sql = "SELECT entry, settings FROM resets WHERE pendulum = ? ORDER BY entry"
        resets = self.query(sql, pendulum)
        starts = [0, *(entry for entry, _ in resets)]
        if archive is None:
            start, end = starts[-1], END
        elif 1 <= archive <= len(resets):
            start = starts[archive - 1]
            end, settings = resets[archive - 1]
        else:
            raise InputError(f"{name} has no archive {archive}; it was reset {len(resets)} times.")
        return Segment(name, pendulum, Settings(**json.loads(settings)), start, end)

    def snapshot(self, segment: Segment) -> Segment:
        """Returns the segment without what is written from now on."""
        ((last,),) = self.query("SELECT coalesce(max(id), 0) FROM journal")
        return segment._replace(end=min(segment.end, last + 1))

    def page(self, segment: Segment, after: int) -> list[Entry]:
        """Returns the next few entries after the id `after`, so that a backlog stays on disk."""
        entries, size = [], 0
        with self._as_storage_error():
            sql = (
                f"SELECT {self.entry_columns} FROM journal "
                "WHERE pendulum = ? AND id > ? AND id < ? ORDER BY id LIMIT ?"
            )
            rows = self._reader().execute(sql, (segment.pendulum, after, segment.end, PAGE_ROWS))
            for row in rows:
                entry = Entry(*row)
                entries.append(entry)
                size += len(entry.body)
                if size > PAGE_BYTES:
                    rows.close()
                    break
        return entries

    def count(self, segment: Segment, after: int, limit: int = END) -> int:
        """Counts the entries after the id `after`, up to `limit`."""
        sql = "SELECT 1 FROM journal WHERE pendulum = ? AND id > ? AND id < ? LIMIT ?"
        values = segment.pendulum, after, segment.end, limit
        ((count,),) = self.query(f"SELECT count(*) FROM ({sql})", *values)
        return int(count)

    def id_of_entry(self, segment: Segment, number: int) -> int:
        """Returns the id of the segment's entry with this number, counted from 1."""
        sql = "SELECT id FROM journal WHERE pendulum = ? AND id > ? ORDER BY id LIMIT 1 OFFSET ?"
        ((entry,),) = self.query(sql, segment.pendulum, segment.start, number - 1)
        return int(entry)

    def is_larger_than(self, segment: Segment, size: int) -> bool:
        """Tells whether its entries have more bytes than that, without reading many more."""
        sql = "SELECT length(body) FROM journal WHERE pendulum = ? AND id > ? AND id < ?"
        with self._as_storage_error():
            rows = self._reader().execute(sql, (segment.pendulum, segment.start, segment.end))
            with contextlib.closing(rows):
                return any(total > size for total in accumulate(each for (each,) in rows))

    def corrections(self, segment: Segment) -> dict[int, Correction]:
        """Returns the corrections from the segment's start to the next reset, by their entries."""
        if self.version < 3:
            return {}
        sql = (
            f"SELECT id, body FROM journal INDEXED BY corrections WHERE {IS_CORRECTION} "
            "AND pendulum = ?1 AND id > ?2 AND id < min(?3, "
            "(SELECT coalesce(min(entry), ?3) FROM resets WHERE pendulum = ?1 AND entry > ?2)) "
            "ORDER BY id"
        )
        rows = self.query(sql, segment.pendulum, segment.start, segment.end)
        return {entry: Correction(**json.loads(body)) for entry, body in rows}

    def drops(self, segment: Segment) -> Drops:
        """Returns the counts of dropped messages. They are all 0 in format 1."""
        sql = (
            "SELECT repeats, rejected, ignored, reason, refused_after FROM tallies "
            "WHERE pendulum = ?1 "
            "AND resets = (SELECT count(*) FROM resets WHERE pendulum = ?1 AND entry <= ?2)"
        )
        rows = self.query(sql, segment.pendulum, segment.start) if self.version > 1 else []
        return Drops(*rows[0]) if rows else Drops()

    def last_crossing_arrival(self, segment: Segment) -> float | None:
        """Returns when the pendulum's last crossing arrived, even if before a reset."""
        sql = "SELECT arrival FROM journal WHERE pendulum = ? AND body LIKE '[%' ORDER BY id DESC"
        rows = self.query(f"{sql} LIMIT 1", segment.pendulum)
        return next((arrival for (arrival,) in rows), None)

    def latest_command(self, segment: Segment) -> LatestCommand:
        """Returns the pendulum's latest command; its entry is 0 if there was none."""
        return LatestCommand(*self.meta(f"command {segment.pendulum}", ()))

    def checkpoint(self, segment: Segment) -> Checkpoint | None:
        """Returns the checkpoint, if there is one. Raises ValueError if it is damaged."""
        sql = (
            "SELECT entry, skipped, CAST(state AS BLOB), checksum, "
            f"{'blocks_until' if self.version > 2 else 0} FROM checkpoints "
            "WHERE pendulum = ? AND entry >= ? AND entry < ?"
        )
        for entry, skipped, state, checksum, blocks_until in self.query(
            sql, segment.pendulum, segment.start, segment.end
        ):
            checkpoint = Checkpoint(entry, json.loads(skipped), state, blocks_until)
            if checkpoint.checksum() != checksum:
                raise ValueError("It is damaged.")
            return checkpoint
        return None

    def query(self, sql: str, *values: object) -> list[Any]:
        """Runs SQL on this thread's read-only connection, and returns all its rows."""
        with self._as_storage_error():
            return self._reader().execute(sql, values).fetchall()

    def is_damaged(self, is_cancelled: Callable[[], bool]) -> bool:
        """Reads the whole file. It gives up, with False, once `is_cancelled` says so."""
        try:
            with self._as_storage_error(), contextlib.closing(self._connect("ro")) as connection:
                self._connections.remove(connection)  # Another thread must not close it under us.
                connection.set_progress_handler(is_cancelled, STEPS_BETWEEN_CHECKS)
                return connection.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]
        except StorageError as error:
            return isinstance(error, DamageError)

    def _open(self) -> int:
        """Returns the format. On a read-only disk, SQLite cannot make the side files it wants."""
        try:
            ((version,),) = self.query("PRAGMA user_version")
        except StorageError:
            if os.access(self.directory, os.W_OK):
                raise
            self._local = threading.local()
            log_path = Path(f"{self.path}-wal")
            if self._ignores_log or not log_path.exists():
                self._ignores_log = True
            else:
                self._scratch = tempfile.TemporaryDirectory(prefix="penduwatch-")
                self._readable_path = Path(self._scratch.name, self.path.name)
                shutil.copyfile(self.path, self._readable_path)
                shutil.copyfile(log_path, f"{self._readable_path}-wal")
            ((version,),) = self.query("PRAGMA user_version")
        return int(version)

    def _reader(self) -> sqlite3.Connection:
        if not hasattr(self._local, "connection"):
            self._local.connection = self._connect("ro")
        return self._local.connection  # type: ignore[no-any-return]

    def _connect(self, mode: str) -> sqlite3.Connection:
        uri = f"{sqlite_uri(self._readable_path.resolve())}?mode={mode}"
        if self._ignores_log:
            uri += "&immutable=1"
        connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
        self._connections.append(connection)
        return connection

    @contextlib.contextmanager
    def _as_storage_error(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            kind = "_".join(name.split("_")[:2])  # SQLITE_BUSY for SQLITE_BUSY_TIMEOUT.
            if "Could not decode" in str(error):
                kind = "SQLITE_CORRUPT"
            advice = _ADVICE.get(kind, "Is the disk full or read-only?")
            failure = DamageError if kind == "SQLITE_CORRUPT" else StorageError
            raise failure(f"Cannot use {self.path}: {error}. {advice}") from None
