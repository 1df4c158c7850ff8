"""Moves a pendulum's whole journal from one state directory to another."""

from penduwatch.errors import InputError
from penduwatch.store.journal import Journal

_TABLES = ("journal", "resets", "seen", "checkpoints", "tallies", "recent")
_TALLY_COLUMNS = "commands, highest_seq, repeats, rejected, ignored, reason"


def move_journal(name: str, source: Journal, target: Journal) -> int:
    """Moves all that is stored of a pendulum, and returns the number of messages.

    The source is emptied only once the target has them. Raises InputError if the target already has
    messages of that pendulum.
    """
    segment = source.segment(name)
    if name in target.names() and target.count(target.segment(name), 0):
        raise InputError(f"{target.directory} already has a journal for {name!r}. Nothing moved.")
    try:
        checkpoint = source.checkpoint(segment)
    except ValueError:
        checkpoint = None

    with source.transaction():
        with target.transaction():
            _delete_pendulum(name, target)
            sql = "SELECT name, settings, retained FROM pendulums WHERE name = ?"
            (pendulum,) = source.query(sql, name)
            sql = "INSERT INTO pendulums (name, settings, retained) VALUES (?, ?, ?)"
            key = target.execute(sql, *pendulum).lastrowid
            assert key is not None
            # Entry ids shift by one amount, so that resets and the checkpoint still point right.
            ((shift,),) = target.execute("SELECT coalesce(max(id), 0) FROM journal")
            for table, columns in (
                ("journal", "id + ?2, ?1, arrival, delivery, body"),
                ("resets", "?1, entry + ?2, settings"),
                ("seen", "?1, crossing"),
                ("recent", "?1, kind, number, key"),
                ("tallies", f"?1, resets, {_TALLY_COLUMNS}, refused_after + ?2"),
            ):
                sql = f"SELECT {columns} FROM {table} WHERE pendulum = ?3"
                for row in source.execute(sql, key, shift, segment.pendulum):
                    placeholders = ", ".join("?" * len(row))
                    target.execute(f"INSERT INTO {table} VALUES ({placeholders})", *row)
            if checkpoint:
                skipped = [entry + shift for entry in checkpoint.skipped]
                moved = checkpoint._replace(entry=checkpoint.entry + shift, skipped=skipped)
                target.save_checkpoint(key, moved)
        _delete_pendulum(name, source)
    return target.count(target.segment(name), 0)


def _delete_pendulum(name: str, journal: Journal) -> None:
    for table in _TABLES:
        sql = f"DELETE FROM {table} WHERE pendulum = (SELECT id FROM pendulums WHERE name = ?)"
        journal.execute(sql, name)
    sql = "DELETE FROM meta WHERE key = (SELECT 'command ' || id FROM pendulums WHERE name = ?)"
    journal.execute(sql, name)
    journal.execute("DELETE FROM pendulums WHERE name = ?", name)
