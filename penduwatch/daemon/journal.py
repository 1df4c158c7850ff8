"""The state directory, for writing. A lock keeps it to one writer."""

import contextlib
import json
import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock

from penduwatch.daemon.config import Pendulum
from penduwatch.daemon.messages import Message, to_body
from penduwatch.daemon.store import (
    FILE_NAME,
    FORMAT_VERSION,
    SCHEMA,
    Checkpoint,
    StorageError,
    Store,
    digest,
)
from penduwatch.errors import PenduwatchError
from penduwatch.pendulum.crossing import TICKS_PER_SECOND, Crossing, TimeUnit, identity

REDELIVERY_WINDOW = 4096
RETAINED_WINDOW = 100_000
UNIX_TIME_2001 = 1e9


class Journal(Store):
    """Its writing methods are for one thread at a time, inside `transaction`."""

    def __init__(self, directory: Path) -> None:
        if (directory / FILE_NAME).is_file():
            Store(directory).close()  # A newer format is refused before anything is written.
        self._lock = filelock.FileLock(directory / "lock", thread_local=False)
        try:
            directory.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(blocking=False)
            (directory / FILE_NAME).touch()
        except filelock.Timeout:
            raise PenduwatchError(
                f"Another penduwatch is using {directory}. Stop it, or choose another --state."
            ) from None
        except OSError as error:
            raise StorageError(f"Cannot write to {directory}: {error.strerror}.") from None
        super().__init__(directory)
        with self._failures():
            self._writer = self._connect("rw")
            if not self.version and self.query("SELECT 1 FROM sqlite_master"):
                raise PenduwatchError(f"{directory / FILE_NAME} belongs to another program.")
            self._writer.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            if not self.version:
                self._writer.executescript(
                    f"BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
                )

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

    def register(self, pendulums: Sequence[Pendulum]) -> None:
        for pendulum in pendulums:
            self.execute(
                "INSERT INTO pendulums (name, settings) VALUES (?, ?) "
                "ON CONFLICT (name) DO UPDATE SET settings = excluded.settings",
                pendulum.name,
                pendulum.settings.model_dump_json(),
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

    def has_delivery(self, pendulum: int, delivery: int) -> bool:
        """Whether this very packet was committed, though its ack never reached the broker."""
        return self._is_among_latest(pendulum, REDELIVERY_WINDOW, "delivery", delivery)

    def has_retained(self, pendulum: int, message: Message) -> bool:
        """Whether a retained message came before. Neither a reset nor a new run makes it new."""
        body = to_body(message)
        sql = "UPDATE pendulums SET retained = ?1 WHERE id = ?2 AND retained IS NOT ?1"
        if not self.execute(sql, digest(body.encode()), pendulum).rowcount:
            return True
        return self._is_among_latest(pendulum, RETAINED_WINDOW, "body", body)

    def is_first_sight(self, pendulum: int, crossing: Crossing, default_unit: TimeUnit) -> bool:
        # A bare reading of a stopwatch may rightly come again one day. For those, the estimator's
        # short memory is the only check.
        is_unix_time = crossing.t > UNIX_TIME_2001 * TICKS_PER_SECOND[crossing.unit or default_unit]
        if crossing.run is None and crossing.seq is None and not is_unix_time:
            return True
        key = digest(identity(crossing).encode())
        return bool(
            self.execute("INSERT OR IGNORE INTO seen VALUES (?, ?)", pendulum, key).rowcount
        )

    def append(self, pendulum: int, arrival: float, delivery: int, message: Message) -> None:
        sql = "INSERT INTO journal (pendulum, arrival, delivery, body) VALUES (?, ?, ?, ?)"
        entry = self.execute(sql, pendulum, arrival, delivery, to_body(message)).lastrowid
        if message == "reset":
            sql = "INSERT INTO resets SELECT id, ?, settings FROM pendulums WHERE id = ?"
            self.execute(sql, entry, pendulum)
            self.execute("DELETE FROM seen WHERE pendulum = ?", pendulum)

    def save_checkpoint(self, pendulum: int, checkpoint: Checkpoint) -> None:
        entry, skipped, state = checkpoint
        row = pendulum, entry, json.dumps(skipped), checkpoint.checksum(), state
        self.execute("REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?)", *row)

    def _is_among_latest(self, pendulum: int, count: int, column: str, value: object) -> bool:
        latest = f"SELECT {column} FROM journal WHERE pendulum = ? ORDER BY id DESC LIMIT ?"
        sql = f"SELECT 1 FROM ({latest}) WHERE {column} = ?"
        return bool(self.execute(sql, pendulum, count, value).fetchone())
