"""Reads what is left of a damaged journal."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from penduwatch.store.bodies import Message, from_body
from penduwatch.store.database import END, PAGE_ROWS, DamageError, Entry, Store

# With the journal's end unreadable, it is taken to have ended after so many ids that fail.
MAX_BLIND_IDS = 100_000


class Row(NamedTuple):
    """An entry of any pendulum, with its message."""

    pendulum: int
    delivery: int
    entry: Entry
    message: Message


class Salvage:
    """Reads the journal as it is now by its ids, past any damage, and with no use of its index.

    `missing` counts the entries that could not be read, of whichever pendulum, and `lacks_end`
    says that more may follow the last that could.
    """

    def __init__(self, store: Store) -> None:
        self.missing = 0
        self.lacks_end = False
        self._store = store
        self._last_id = self._find_last_id()

    @property
    def loss(self) -> str | None:
        """Says what the latest `rows` could not read, or is None."""
        parts = [f"up to {self.missing} messages"] * bool(self.missing)
        parts += ["the latest messages"] * self.lacks_end
        return f"{' and '.join(parts)} could not be read" if parts else None

    def rows(self, after: int = 0, end: int = END, pendulum: int | None = None) -> Iterator[Row]:
        """Yields what can be read between two ids, of one pendulum or of all."""
        self.missing = 0
        self.lacks_end = False
        for owner, delivery, *fields in self._raw_rows(after, end):
            if pendulum in (None, owner):
                entry = Entry(*fields)
                try:
                    message = from_body(entry.body)
                except (ValueError, TypeError):
                    self.missing += 1
                else:
                    yield Row(owner, delivery, entry, message)

    def _raw_rows(self, after: int, end: int) -> Iterator[Any]:
        sql = (
            f"SELECT pendulum, delivery, {self._store.entry_columns} FROM journal NOT INDEXED "
            "WHERE id >= ? ORDER BY id LIMIT ?"
        )
        last = min(end - 1, END if self._last_id is None else self._last_id)
        failures = 0
        singly_until = 0
        while after < last:
            limit = 1 if after < singly_until else PAGE_ROWS
            try:
                page = self._store.query(sql, after + 1, limit)
            except DamageError:
                if limit == 1:
                    failures += 1
                    after += 1
                singly_until = after + PAGE_ROWS
                if self._last_id is None and failures > MAX_BLIND_IDS:
                    self.lacks_end = True
                    return
                continue
            self.missing += failures
            failures = 0
            if not page:
                return
            for row in page:
                _, _, after, *_ = row
                if after <= last:
                    yield row
        self.missing += failures

    def _find_last_id(self) -> int | None:
        for sql in (
            "SELECT max(id) FROM journal",
            "SELECT max(id + 0) FROM journal INDEXED BY journal_by_pendulum",
        ):
            with contextlib.suppress(DamageError):
                ((last,),) = self._store.query(sql)
                return int(last or 0)
        return None
