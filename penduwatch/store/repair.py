"""Builds a working state from what can still be read of a damaged one."""

import contextlib
import json
import tempfile
from pathlib import Path
from typing import NamedTuple

from penduwatch.errors import PenduwatchError
from penduwatch.store.backup import restore
from penduwatch.store.bodies import NewRun
from penduwatch.store.damage import Row, Salvage
from penduwatch.store.database import DamageError, Store
from penduwatch.store.deduplicator import Deduplicator
from penduwatch.store.journal import Journal, lock_directory


class Repair(NamedTuple):
    """How many messages were saved, what was not, and the folder with the state as it was."""

    saved: int
    losses: list[str]
    kept: Path | None


def repair(state: Path) -> Repair:
    """Replaces the database by one with all its readable messages. All else is worked out again.

    Raises PenduwatchError if a daemon runs, or if not even the pendulums can be read.
    """
    with Store(state) as store, tempfile.TemporaryDirectory(prefix=".repair-", dir=state) as new:
        lock_directory(state).release()
        with Journal(Path(new)) as journal, journal.transaction():
            losses = _copy_tables(store, journal)
            salvage = Salvage(store)
            saved = _copy_entries(salvage, journal)
        store.close()
        losses += filter(None, [salvage.loss])
        return Repair(saved, losses, restore(Path(new), state))


def _copy_tables(store: Store, journal: Journal) -> list[str]:
    """Copies the small tables, and returns what was lost of them."""
    if not _copy(store, journal, "pendulums"):
        raise PenduwatchError(
            f"Not even the list of pendulums in {store.path} can be read. Restore a backup."
        )
    _copy(store, journal, "resets")  # The journal has these too.
    if _copy(store, journal, "meta"):
        return []
    return ["the benches and edits that came over HTTP could not be read"]


def _copy(store: Store, journal: Journal, table: str) -> bool:
    with contextlib.suppress(DamageError):
        for row in store.query(f"SELECT * FROM {table}"):
            journal.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", *row)
        return True
    return False


def _copy_entries(salvage: Salvage, journal: Journal) -> int:
    """Only what is saved is known as a repeat afterwards, so what is lost can be sent again."""
    units = {
        pendulum: json.loads(settings).get("time_unit")
        for pendulum, settings in journal.execute("SELECT id, settings FROM pendulums")
    }
    saved = 0
    for row in salvage.rows():
        if row.pendulum not in units:
            continue
        entry = row.entry
        values = entry.id, row.pendulum, entry.arrival, row.delivery, entry.body
        journal.execute(
            "INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?)", *values, entry.has_no_repeats
        )
        deduplicator = Deduplicator(journal, row.pendulum, until=entry.id)
        if isinstance(row.message, list):
            for crossing in row.message:
                deduplicator.is_repeat(crossing, units[row.pendulum])
        elif isinstance(row.message, NewRun):
            deduplicator.new_run()
        elif row.message == "reset":
            _note_reset(row, journal)
        deduplicator.save()
        saved += 1
    return saved


def _note_reset(row: Row, journal: Journal) -> None:
    sql = "INSERT OR IGNORE INTO resets SELECT id, ?, settings FROM pendulums WHERE id = ?"
    journal.execute(sql, row.entry.id, row.pendulum)
    journal.archive_seen(row.pendulum)
