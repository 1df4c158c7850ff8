"""What the journal remembers of a pendulum's messages: which came before, and which it dropped."""

from penduwatch.pendulum.crossing import Crossing, identity
from penduwatch.pendulum.repeats import RECENT_CROSSINGS, RepeatRule
from penduwatch.store.bodies import Message, to_body
from penduwatch.store.database import Drops, digest
from penduwatch.store.journal import Journal

REDELIVERY_WINDOW = 4096
RETAINED_WINDOW = 100_000
_BARE_TIME, _DROPPED_DELIVERY = 0, 1


class Ledger(RepeatRule):
    """For one message, inside a transaction. `save` writes what has changed."""

    def __init__(self, journal: Journal, pendulum: int) -> None:
        self._journal, self._pendulum = journal, pendulum
        sql = "SELECT count(*) FROM resets WHERE pendulum = ?"
        (self._resets,) = journal.execute(sql, pendulum).fetchone()
        sql = "SELECT * FROM tallies WHERE pendulum = ? AND resets = ?"
        row = journal.execute(sql, pendulum, self._resets).fetchone()
        super().__init__(*row[2:4] if row else ())
        self.drops = Drops(*row[4:] if row else ())
        self._saved = self._row()

    def save(self) -> None:
        if (row := self._row()) != self._saved:
            self._journal.execute(f"REPLACE INTO tallies VALUES ({','.join('?' * len(row))})", *row)

    def recall(self, crossing: Crossing, scope: int | None) -> bool:
        if scope is not None:
            key = digest(f"{self._resets} {scope}\n{identity(crossing)}".encode())
            if not (known := self._is_recent(key)):
                self._remember(key, _BARE_TIME, RECENT_CROSSINGS)
            return known
        sql, key = "INSERT OR IGNORE INTO seen VALUES (?, ?)", digest(identity(crossing).encode())
        return not self._journal.execute(sql, self._pendulum, key).rowcount

    def has_delivery(self, delivery: int) -> bool:
        """Whether this very packet was dealt with, though its ack never reached the broker."""
        return self.was_dropped(delivery) or self._is_stored(
            REDELIVERY_WINDOW, "delivery", delivery
        )

    def has_retained(self, message: Message) -> bool:
        """Whether a retained message came before. Neither a reset nor a new run makes it new."""
        body = to_body(message)
        sql = "UPDATE pendulums SET retained = ?1 WHERE id = ?2 AND retained IS NOT ?1"
        if not self._journal.execute(sql, digest(body.encode()), self._pendulum).rowcount:
            return True
        return self._is_stored(RETAINED_WINDOW, "body", body)

    def was_dropped(self, delivery: int) -> bool:
        return self._is_recent(delivery)

    def note_dropped(self, *deliveries: int) -> None:
        """So that a redelivery is not counted as a second drop."""
        for delivery in deliveries:
            self._remember(delivery, _DROPPED_DELIVERY, REDELIVERY_WINDOW)

    def refuse(self, reason: str) -> None:
        ((latest,),) = self._journal.execute("SELECT coalesce(max(id), 0) FROM journal")
        self.drops.rejected += 1
        self.drops.reason, self.drops.refused_after = reason, latest

    def _row(self) -> tuple[object, ...]:
        rule = self.commands, self.highest_seq
        return self._pendulum, self._resets, *rule, *vars(self.drops).values()

    def _is_recent(self, key: int) -> bool:
        sql = "SELECT 1 FROM recent WHERE pendulum = ? AND key = ?"
        return bool(self._journal.execute(sql, self._pendulum, key).fetchone())

    def _remember(self, key: int, kind: int, most: int) -> None:
        execute, where = self._journal.execute, "FROM recent WHERE pendulum = ? AND kind = ?"
        ((number,),) = execute(f"SELECT coalesce(max(number), 0) + 1 {where}", self._pendulum, kind)
        execute("INSERT INTO recent VALUES (?, ?, ?, ?)", self._pendulum, kind, number, key)
        execute(f"DELETE {where} AND number <= ?", self._pendulum, kind, number - most)

    def _is_stored(self, among: int, column: str, value: object) -> bool:
        latest = f"SELECT {column} FROM journal WHERE pendulum = ? ORDER BY id DESC LIMIT ?"
        sql = f"SELECT 1 FROM ({latest}) WHERE {column} = ?"
        return bool(self._journal.execute(sql, self._pendulum, among, value).fetchone())
