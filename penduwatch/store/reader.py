"""Brings an estimator up to date with the journal, from a checkpoint if one is usable."""

import logging
import math
import time
from collections import Counter, deque

from penduwatch.pendulum.diagnostics.catalog import MESSAGES_REJECTED, MESSAGES_SKIPPED
from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.saved_state import is_current
from penduwatch.pendulum.summary import Summary
from penduwatch.store.bodies import CORRECTION_START, NewRun, from_body
from penduwatch.store.database import PAGE_BYTES, Checkpoint, Entry, Segment, StorageError, Store

log = logging.getLogger(__name__)

# Stored messages after which a refusal is no longer warned of.
REJECTION_WARNING_ENTRIES = 1000
# The seconds before each further try of an entry, as its error may be a passing one.
RETRY_PAUSES = (0, 0.1, 1)
# A report reads a shorter journal from its start. A longer one goes by its checkpoint.
MAX_REREAD = 200_000


class JournalReader:
    """Feeds the entries of a segment to its `estimator`, from the checkpoint on.

    With `keep_all`, it starts from the first entry, and the estimator keeps every verdict.
    `position` is the id of the last entry applied. A correction changes a run from its start, so
    it sends the reader back to the first entry, and `rewinds` counts that.
    """

    estimator: Estimator

    def __init__(
        self, store: Store, segment: Segment, *, keep_all: bool = False, for_report: bool = False
    ) -> None:
        self.segment = segment
        self.caught_up = False
        self.rewinds = 0
        self._store = store
        self._keep_all = keep_all
        self._for_report = for_report
        self._skips_checkpoint = keep_all or (
            for_report and store.count(segment, segment.start, MAX_REREAD) < MAX_REREAD
        )
        self._skipped: list[int] = []
        self._failures: Counter[int] = Counter()
        self._pending: deque[Entry] = deque()
        self._load()

    def advance(self, seconds: float = math.inf) -> int:
        """Applies entries until none is left, time is up or it rewinds. Returns how many."""
        deadline = time.monotonic() + seconds
        applied = 0
        is_last_page = False
        while not applied or time.monotonic() < deadline:
            if not self._pending:
                if not is_last_page:
                    page = self._store.page(self.segment, self.position)
                    self._pending.extend(page)
                    is_last_page = len(page) == 1 and len(page[0].body) <= PAGE_BYTES
                self.caught_up = not self._pending
                if self.caught_up:
                    break
            entry = self._pending.popleft()
            if self._is_unknown_correction(entry):
                self.rewinds += 1
                self.caught_up = False
                self._start_afresh()
                return applied + 1
            try:
                self._apply(entry)
            except Exception as error:
                self._note_failure(entry, error)
                self._load()  # The estimator may be half updated.
                is_last_page = False
            applied += 1
        return applied

    def advance_to_end(self) -> None:
        """Applies every entry."""
        while not self.caught_up:
            self.advance()

    def backlog(self) -> int:
        """Counts the entries that are still to be applied."""
        return self._store.count(self.segment, self.position)

    def checkpoint(self) -> Checkpoint:
        """Returns a checkpoint of the estimator as it is now."""
        return Checkpoint(self.position, list(self._skipped), self.estimator.save())

    def summary(self) -> Summary:
        """Returns the estimator's summary, with the journal's own counts and warnings added."""
        summary = self.estimator.summary()
        drops = self._store.drops(self.segment)
        summary["repeats"] += drops.repeats
        summary["rejected"] += drops.rejected
        summary["ignored"] += drops.ignored
        if drops.rejected and self._is_recent(drops.refused_after):
            count = "1 message was" if drops.rejected == 1 else f"{drops.rejected} messages were"
            message = f"{count} refused. The latest reason: {drops.reason}"
            summary["warnings"].append(MESSAGES_REJECTED.notice(message))
        if self._skipped:
            message = (
                f"{len(self._skipped)} messages could not be processed and were left out. They "
                "stay in the journal; the log has the error. Please report it."
            )
            summary["warnings"].append(MESSAGES_SKIPPED.notice(message))
        return summary

    def _note_failure(self, entry: Entry, error: Exception) -> None:
        """Waits before the next try, or else passes over the entry from now on."""
        tries = self._failures[entry.id]
        self._failures[entry.id] += 1
        is_last_try = tries == len(RETRY_PAUSES)
        log.error(
            "%s: %s journal entry %d: %r",
            self.segment.name,
            "skipping" if is_last_try else "trying again with",
            entry.id,
            error,
            extra={"rate_limit_key": self.segment.name},
        )
        if is_last_try:
            self._skipped.append(entry.id)
        else:
            time.sleep(RETRY_PAUSES[tries])

    def _is_unknown_correction(self, entry: Entry) -> bool:
        is_correction = entry.body.startswith(CORRECTION_START)
        return is_correction and self.estimator.corrections != self._store.corrections(self.segment)

    def _is_recent(self, entry: int) -> bool:
        stored_since = self._store.count(self.segment, entry, REJECTION_WARNING_ENTRIES)
        return stored_since < REJECTION_WARNING_ENTRIES

    def _apply(self, entry: Entry) -> None:
        if entry.id not in self._skipped:
            message = from_body(entry.body)
            if isinstance(message, list) and entry.has_no_repeats:
                self.estimator.add_new(message, entry.arrival)
            elif isinstance(message, list):
                self.estimator.add(message, arrival=entry.arrival)
            elif isinstance(message, NewRun):
                self.estimator.new_run(*message)
            elif message == "reset":
                self.segment = self.segment._replace(start=entry.id)
                self.estimator = self._new_estimator()
                self._skipped = []
        self._failures.pop(entry.id, None)
        self.position = entry.id

    def _new_estimator(self) -> Estimator:
        name, _, settings, *_ = self.segment
        corrections = self._store.corrections(self.segment)
        return Estimator(
            settings,
            name,
            keep_all=self._keep_all,
            for_report=self._for_report,
            corrections=corrections,
        )

    def _start_afresh(self) -> None:
        self._pending.clear()
        self.estimator = self._new_estimator()
        self.position = self.segment.start

    def _load(self) -> None:
        self._start_afresh()
        corrections = self.estimator.corrections
        try:
            checkpoint = None if self._skips_checkpoint else self._store.checkpoint(self.segment)
            if checkpoint:
                if not is_current(checkpoint.state):
                    raise ValueError("Another version saved it.")
                self.estimator.restore(checkpoint.state)
                if self.estimator.corrections != corrections:
                    raise ValueError("A run has been corrected since.")
                self.position = checkpoint.entry
                self._skipped = sorted({*self._skipped, *checkpoint.skipped})
        except (ValueError, TypeError, StorageError) as error:
            name = self.segment.name
            log.warning(
                "%s: cannot use the checkpoint. %s Recomputing from the journal.",
                name,
                error,
                extra={"rate_limit_key": name},
            )
            self.estimator = self._new_estimator()
