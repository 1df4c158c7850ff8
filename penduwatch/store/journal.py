"""The state directory, for writing. A lock keeps it to one writer."""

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
from penduwatch.store.bodies import Message, to_body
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
    """Its writing methods are for one thread at a time, inside `transaction`."""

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
        with self._failures():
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
        # The writer goes last, so that it can fold the write-ahead log into the main file.
        self._connections.sort(
            key=lambda connection: connection is not getattr(self, "_writer", None)
        )
        super().close()
        self._lock.release()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """On the disk when it ends, or else as if it had never begun."""
        with self._failures():
            self._writer.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._writer.execute("COMMIT")
            finally:
                if self._writer.in_transaction:
                    self._writer.execute("ROLLBACK")

    def execute(self, sql: str, *values: object) -> sqlite3.Cursor:
        return self._writer.execute(sql, values)

    def register(self, pendulums: Mapping[str, Settings]) -> None:
        for name, settings in pendulums.items():
            self.execute(
                "INSERT INTO pendulums (name, settings) VALUES (?, ?) "
                "ON CONFLICT (name) DO UPDATE SET settings = excluded.settings",
                name,
                settings.model_dump_json(),
            )

    def recall(self, key: str, default: Any) -> Any:
        row = self.execute("SELECT value FROM meta WHERE key = ?", key).fetchone()
        return json.loads(row[0]) if row else default

    def remember(self, key: str, value: Any) -> None:
        self.execute("REPLACE INTO meta VALUES (?, ?)", key, json.dumps(value))

    def default_client_id(self) -> str:
        client_id: str = self.recall("client_id", f"penduwatch-{secrets.token_hex(4)}")
        self.remember("client_id", client_id)
        return client_id

    def append(
        self, pendulum: int, arrival: float, delivery: int, message: Message
    ) -> LatestCommand | None:
        sql = "INSERT INTO journal (pendulum, arrival, delivery, body) VALUES (?, ?, ?, ?)"
        entry = self.execute(sql, pendulum, arrival, delivery, to_body(message)).lastrowid
        if isinstance(message, list):
            return None
        if message == "reset":
            sql = "INSERT INTO resets SELECT id, ?, settings FROM pendulums WHERE id = ?"
            self.execute(sql, entry, pendulum)
            self.execute("DELETE FROM seen WHERE pendulum = ?", pendulum)
        command = LatestCommand(entry or 0, None if message == "reset" else message.length_m)
        self.remember(f"command {pendulum}", command)
        return command

    def save_checkpoint(self, pendulum: int, checkpoint: Checkpoint) -> None:
        entry, skipped, state = checkpoint
        row = pendulum, entry, json.dumps(skipped), checkpoint.checksum(), state
        self.execute("REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?)", *row)
