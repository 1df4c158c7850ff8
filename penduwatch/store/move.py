"""Moves a pendulum's whole journal from one state directory to another."""

from penduwatch.errors import InputError
from penduwatch.store.database import REGISTRY_KEY, Segment
from penduwatch.store.journal import Journal

_TABLES = ("journal", "resets", "seen", "archived", "checkpoints", "tallies", "recent")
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
                ("journal", "id + ?2, ?1, arrival, delivery, body, has_no_repeats"),
                ("resets", "?1, entry + ?2, settings"),
                ("seen", "?1, crossing"),
                ("archived", "?1, crossing"),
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
            command = source.latest_command(segment)
            if command.entry:
                reset = command.reset and command.reset + shift
                moved_command = command._replace(entry=command.entry + shift, reset=reset)
                target.set_meta(f"command {key}", moved_command)
            _move_registry_entry(segment, source, target)
        _delete_pendulum(name, source)
    return target.count(target.segment(name), 0)


def _move_registry_entry(segment: Segment, source: Journal, target: Journal) -> None:
    """Moves what was added and edited over HTTP, in the form that daemon/registry.py gives."""
    name = segment.name
    old = source.get_meta(REGISTRY_KEY, {})
    new = target.get_meta(REGISTRY_KEY, {})
    edits = old.get("edits", {}).pop(name, {})
    if salt := old.get("added", {}).pop(name, None):
        new.setdefault("added", {})[name] = salt
        # The old daemon's flags were part of a bench's settings, and the new one may lack them.
        values = segment.settings.model_dump(exclude_defaults=True)
        edits = {key: [value, None] for key, value in values.items()} | edits
    if edits:
        new.setdefault("edits", {})[name] = edits
    source.set_meta(REGISTRY_KEY, old)
    target.set_meta(REGISTRY_KEY, new)


def _delete_pendulum(name: str, journal: Journal) -> None:
    for table in _TABLES:
        sql = f"DELETE FROM {table} WHERE pendulum = (SELECT id FROM pendulums WHERE name = ?)"
        journal.execute(sql, name)
    sql = "DELETE FROM meta WHERE key = (SELECT 'command ' || id FROM pendulums WHERE name = ?)"
    journal.execute(sql, name)
    journal.execute("DELETE FROM pendulums WHERE name = ?", name)
