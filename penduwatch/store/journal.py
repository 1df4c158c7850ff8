"""Writes to the state directory. A lock keeps it to one writer."""

import contextlib
import json
import logging
import secrets
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from penduwatch.errors import PenduwatchError
from penduwatch.pendulum.settings import Settings
from penduwatch.store.bodies import Message, NewRun, to_body
from penduwatch.store.database import (
    FILE_NAME,
    FORMAT_VERSION,
    MIGRATIONS,
    Checkpoint,
    LatestCommand,
    StorageError,
    Store,
    has_foreign_log,
)

log = logging.getLogger(__name__)


def lock_directory(directory: Path) -> filelock.BaseFileLock:
    """Creates and locks a state directory. Raises PenduwatchError if another process has it."""
    lock = filelock.FileLock(directory / "lock", thread_local=False)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise PenduwatchError(
            f"Another penduwatch is using {directory}. Stop it, or choose another --state."
        ) from None
    except OSError as error:
        raise StorageError(f"Cannot write to {directory}: {error.strerror}.") from None
    return lock


class Journal(Store):
    """A Store that also writes. Opening it locks the directory, and migrates an old format.

    Its writing methods are for one thread at a time, inside `transaction`.
    """

    def __init__(self, directory: Path) -> None:
        path = directory / FILE_NAME
        if path.is_file():
            Store(directory).close()  # A newer format is refused before anything is written.
        self._lock = lock_directory(directory)
        if has_foreign_log(path):
            aside = Path(f"{path}-wal").replace(f"{path}-wal.stale-{secrets.token_hex(4)}")
            Path(f"{path}-shm").unlink(missing_ok=True)
            log.warning("%s was replaced by a copy. The old one's log is now %s.", path, aside.name)
        if not path.exists():
            path.touch()
        super().__init__(directory)
        with self._as_storage_error():
            self._writer = self._connect("rw")
            if not self.version and self.query("SELECT 1 FROM sqlite_master"):
                raise PenduwatchError(f"{path} belongs to another program.")
            self._writer.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            if steps := "".join(MIGRATIONS[self.version :]):
                self._writer.executescript(
                    f"BEGIN; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
                )
        self.version = FORMAT_VERSION

    def close(self) -> None:
        """Closes the connections, and releases the directory's lock."""
        # The writer goes last, so that it can fold the write-ahead log into the main file.
        writer = getattr(self, "_writer", None)
        self._connections.sort(key=lambda connection: connection is not writer)
        super().close()
        self._lock.release()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Commits the block's writes to the disk when it ends, or rolls them back on an error."""
        with self._as_storage_error():
            self._writer.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._writer.execute("COMMIT")
            finally:
                if self._writer.in_transaction:
                    self._writer.execute("ROLLBACK")

    def execute(self, sql: str, *values: object) -> sqlite3.Cursor:
        """Runs SQL on the writing connection, which sees the transaction under way."""
        return self._writer.execute(sql, values)

    def register(self, pendulums: Mapping[str, Settings]) -> None:
        """Adds the pendulums that are new, and stores the settings of each."""
        for name, settings in pendulums.items():
            self.execute(
                "INSERT INTO pendulums (name, settings) VALUES (?, ?) "
                "ON CONFLICT (name) DO UPDATE SET settings = excluded.settings",
                name,
                settings.model_dump_json(),
            )

    def get_meta(self, key: str, default: Any) -> Any:
        """Returns the value stored under a key of the table `meta`, or else `default`."""
        row = self.execute("SELECT value FROM meta WHERE key = ?", key).fetchone()
        return json.loads(row[0]) if row else default

    def set_meta(self, key: str, value: Any) -> None:
        """Stores a value as JSON under a key of the table `meta`."""
        self.execute("REPLACE INTO meta VALUES (?, ?)", key, json.dumps(value))

    def default_client_id(self) -> str:
        """Returns this directory's MQTT client id, which is made at the first call."""
        client_id: str = self.get_meta("client_id", f"penduwatch-{secrets.token_hex(4)}")
        self.set_meta("client_id", client_id)
        return client_id

    def append(
        self, pendulum: int, arrival: float, delivery: int, message: Message
    ) -> LatestCommand | None:
        """Adds a message to the journal. A new run or a reset returns the new LatestCommand.

        `arrival` is in Unix seconds, and `delivery` is the digest of the packet that brought it.
        Its crossings must have passed the Deduplicator.
        """
        sql = "INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, TRUE)"
        entry = self.execute(sql, pendulum, arrival, delivery, to_body(message)).lastrowid
        assert entry
        key = f"command {pendulum}"
        if isinstance(message, NewRun):
            command = LatestCommand(entry, *message, LatestCommand(*self.get_meta(key, ())).reset)
        elif message == "reset":
            sql = "INSERT INTO resets SELECT id, ?, settings FROM pendulums WHERE id = ?"
            self.execute(sql, entry, pendulum)
            self.archive_seen(pendulum)
            command = LatestCommand(entry, reset=entry)
        else:
            return None
        self.set_meta(key, command)
        return command

    def archive_seen(self, pendulum: int) -> None:
        """Moves the record of a pendulum's crossings to that of those before its latest reset."""
        sql = "INSERT OR IGNORE INTO archived SELECT * FROM seen WHERE pendulum = ?"
        self.execute(sql, pendulum)
        self.execute("DELETE FROM seen WHERE pendulum = ?", pendulum)

    def save_checkpoint(self, pendulum: int, checkpoint: Checkpoint) -> None:
        """Replaces the pendulum's checkpoint."""
        skipped = json.dumps(checkpoint.skipped)
        row = pendulum, checkpoint.entry, skipped, checkpoint.checksum(), checkpoint.state
        sql = "REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?, ?)"
        self.execute(sql, *row, checkpoint.blocks_until)
