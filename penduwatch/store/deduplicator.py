"""Tells which of a pendulum's messages came before, and counts those that were dropped."""

from typing import Literal

from penduwatch.pendulum.events.crossing import Crossing, identity
from penduwatch.pendulum.events.repeats import RECENT_CROSSINGS, RepeatRule
from penduwatch.store.bodies import IS_CORRECTION, Message, to_body
from penduwatch.store.database import END, Drops, digest
from penduwatch.store.journal import Journal

REDELIVERY_WINDOW = 4096
RETAINED_WINDOW = 100_000
# The kinds of key in the table `recent`.
_BARE_TIME = 0
_DROPPED_DELIVERY = 1


class Deduplicator(RepeatRule):
    """Applies the rule for repeats with the database as its memory, and counts the `drops`.

    Make one for each message, inside a transaction, and call `save` at the end. For a message
    that is in the journal already, `until` is its id.
    """

    def __init__(self, journal: Journal, pendulum: int, until: int = END) -> None:
        self._journal = journal
        self._pendulum = pendulum
        sql = "SELECT count(*) FROM resets WHERE pendulum = ? AND entry < ?"
        (self._resets,) = journal.execute(sql, pendulum, until).fetchone()
        sql = (
            "SELECT commands, highest_seq, repeats, rejected, ignored, reason, refused_after "
            "FROM tallies WHERE pendulum = ? AND resets = ?"
        )
        if row := journal.execute(sql, pendulum, self._resets).fetchone():
            commands, highest_seq, *drops = row
            super().__init__(commands, highest_seq)
            self.drops = Drops(*drops)
        else:
            super().__init__()
            self.drops = Drops()
        self._saved = self._tally()

    def save(self) -> None:
        """Writes the counts, if they have changed."""
        row = self._tally()
        if row != self._saved:
            placeholders = ",".join("?" * len(row))
            self._journal.execute(f"REPLACE INTO tallies VALUES ({placeholders})", *row)

    def seen_before(self, crossing: Crossing, scope: int | None) -> bool:
        """Records a crossing, and returns whether it was known: lately in `scope`, or ever."""
        if scope is not None:
            key = digest(f"{self._resets} {scope}\n{identity(crossing)}".encode())
            known = self._is_recent(key)
            if not known:
                self._add_recent(key, _BARE_TIME, RECENT_CROSSINGS)
            return known
        key = digest(identity(crossing).encode())
        if self._is_resent_from_archive(crossing, key):
            return True
        is_new = self._insert(key)
        if is_new:
            self._note_start_of_run(crossing)
        return not is_new

    def _is_resent_from_archive(self, crossing: Crossing, key: int) -> bool:
        """Tells whether it is from before a reset, and its run has not been begun again since.

        A sensor that reconnects sends its latest crossings again, and those must not count.
        """
        if not self._resets or crossing.replay:
            return False
        is_archived = self._is_in("archived", key)
        if crossing.resent:
            return is_archived
        begun_again = digest(f"again\n{crossing.run}".encode())
        # Releases before format 3 marked no starts, so the count must tell too.
        is_start = is_archived and self._is_in("archived", _start_key(crossing))
        if is_start or crossing.seq in (0, 1):
            self._insert(begun_again)
        return is_archived and not self._is_in("seen", begun_again)

    def _note_start_of_run(self, crossing: Crossing) -> None:
        run_key = _run_key(crossing.run, self.commands)
        # A named run may go on across a reset, and has not started again for that.
        if self._insert(run_key) and not (crossing.run and self._is_in("archived", run_key)):
            self._insert(_start_key(crossing))

    def _insert(self, key: int) -> bool:
        """Adds a key to the table `seen`, and returns whether it was new."""
        sql = "INSERT OR IGNORE INTO seen VALUES (?, ?)"
        return bool(self._journal.execute(sql, self._pendulum, key).rowcount)

    def _is_in(self, table: Literal["seen", "archived"], key: int) -> bool:
        sql = f"SELECT 1 FROM {table} WHERE pendulum = ? AND crossing = ?"
        return bool(self._journal.execute(sql, self._pendulum, key).fetchone())

    def has_run(self, name: str) -> bool:
        """Returns whether a crossing with this run name has come since the latest reset."""
        return self._is_in("seen", _run_key(name, self.commands))

    def count_corrections(self) -> int:
        """Counts those since the latest reset."""
        sql = (
            f"SELECT count(*) FROM journal INDEXED BY corrections WHERE {IS_CORRECTION} "
            "AND pendulum = ?1 "
            "AND id > (SELECT coalesce(max(entry), 0) FROM resets WHERE pendulum = ?1)"
        )
        return int(self._journal.execute(sql, self._pendulum).fetchone()[0])

    def has_delivery(self, delivery: int) -> bool:
        """Returns whether this very packet was handled, though its ack never reached the broker."""
        if self.was_dropped(delivery):
            return True
        return self._is_stored(REDELIVERY_WINDOW, "delivery", delivery)

    def has_retained(self, message: Message) -> bool:
        """Records a retained message, and returns whether it came before.

        Neither a reset nor a new run makes it new.
        """
        body = to_body(message)
        sql = "UPDATE pendulums SET retained = ?1 WHERE id = ?2 AND retained IS NOT ?1"
        if not self._journal.execute(sql, digest(body.encode()), self._pendulum).rowcount:
            return True
        return self._is_stored(RETAINED_WINDOW, "body", body)

    def was_dropped(self, delivery: int) -> bool:
        """Returns whether this digest was recently given to `note_dropped`."""
        return self._is_recent(delivery)

    def note_dropped(self, *deliveries: int) -> None:
        """Records the digests of a dropped message, so that a redelivery is not a second drop."""
        for delivery in deliveries:
            self._add_recent(delivery, _DROPPED_DELIVERY, REDELIVERY_WINDOW)

    def note_rejected(self, reason: str) -> None:
        """Counts a rejected message, and keeps the reason."""
        ((latest,),) = self._journal.execute("SELECT coalesce(max(id), 0) FROM journal")
        self.drops.rejected += 1
        self.drops.reason = reason
        self.drops.refused_after = latest

    def _tally(self) -> tuple[object, ...]:
        """Returns the counts as a row of the table `tallies`."""
        rule = self.commands, self.highest_seq
        return self._pendulum, self._resets, *rule, *vars(self.drops).values()

    def _is_recent(self, key: int) -> bool:
        sql = "SELECT 1 FROM recent WHERE pendulum = ? AND key = ?"
        return bool(self._journal.execute(sql, self._pendulum, key).fetchone())

    def _add_recent(self, key: int, kind: int, window: int) -> None:
        execute = self._journal.execute
        where = "FROM recent WHERE pendulum = ? AND kind = ?"
        ((number,),) = execute(f"SELECT coalesce(max(number), 0) + 1 {where}", self._pendulum, kind)
        execute("INSERT INTO recent VALUES (?, ?, ?, ?)", self._pendulum, kind, number, key)
        execute(f"DELETE {where} AND number <= ?", self._pendulum, kind, number - window)

    def _is_stored(self, window: int, column: str, value: object) -> bool:
        latest = f"SELECT {column} FROM journal WHERE pendulum = ? ORDER BY id DESC LIMIT ?"
        sql = f"SELECT 1 FROM ({latest}) WHERE {column} = ?"
        return bool(self._journal.execute(sql, self._pendulum, window, value).fetchone())


def _run_key(name: str | None, commands: int) -> int:
    """Returns the key that says that a run has begun. An unnamed one begins at each command."""
    return digest((f"run\n{name}" if name else f"unnamed\n{commands}").encode())


def _start_key(crossing: Crossing) -> int:
    """Returns the key that says that it was the first of its run."""
    return digest(f"first\n{identity(crossing)}".encode())
