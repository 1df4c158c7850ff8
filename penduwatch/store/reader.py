"""Brings an estimator up to date with the journal, from a checkpoint if one is usable."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Mapping

from penduwatch.pendulum.diagnostics.catalog import MESSAGES_REJECTED, MESSAGES_SKIPPED
from penduwatch.pendulum.estimator import MAX_UNBLOCKED, Arrival, Estimator
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.pendulum.runs.corrections import Correction
from penduwatch.pendulum.saved_state import is_current
from penduwatch.pendulum.summary import Summary
from penduwatch.store.bodies import CORRECTION_START, NewRun, crossings_in, from_body
from penduwatch.store.database import PAGE_BYTES, Checkpoint, Entry, Segment, StorageError, Store

log = logging.getLogger(__name__)

# Stored messages after which a refusal is no longer warned of.
REJECTION_WARNING_ENTRIES = 1000
# The seconds before each further try of an entry, as its error may be a passing one.
RETRY_PAUSES = (0, 0.1, 1)
# A report reads a shorter journal from its start. A longer one goes by its checkpoint.
MAX_REREAD = 200_000
# The latest entries go singly, for the charts of the sampler. The blocks end at a round count, so
# that a few messages more or less in the journal seldom change them.
MIN_SINGLY, BLOCKS_END_AT = 100, 500


class JournalReader:
    """Feeds the entries of a segment to its `estimator`, from the checkpoint on.

    `keep_all` and `for_report` are the estimator's, and make it start from the first entry, though
    `for_report` only for a journal of under MAX_REREAD entries.
    `position` is the id of the last entry applied. A correction changes a run from its start, so
    it sends the reader back to the first entry, and `rewinds` counts that.

    What it has to recompute of a long journal, it takes in blocks. Each begins where the last one
    ended, and the checkpoint says how far they go, so a restart leaves them as they were. Until
    there is such a checkpoint, `lacks_checkpoint` is set.
    """

    estimator: Estimator

    def __init__(
        self, store: Store, segment: Segment, *, keep_all: bool = False, for_report: bool = False
    ) -> None:
        self.segment = segment
        self.caught_up = False
        self.rewinds = 0
        self.lacks_checkpoint = True
        self._store = store
        self._keep_all = keep_all
        self._for_report = for_report
        self._skips_checkpoint = keep_all or (
            for_report and store.count(segment, segment.start, MAX_REREAD) < MAX_REREAD
        )
        self._skipped: list[int] = []
        self._failures: Counter[int] = Counter()
        self._pending: deque[Entry] = deque()
        self._is_last_page = False
        self._blocks_until: int | None = None
        self._singly_until = 0
        self._load()

    def advance(self, seconds: float = math.inf) -> int:
        """Applies entries until none is left, time is up or it rewinds. Returns how many."""
        deadline = time.monotonic() + seconds
        applied = 0
        self._is_last_page = False
        while not applied or time.monotonic() < deadline:
            entry = self._peek(after=self.position)
            self.caught_up = entry is None
            if entry is None:
                break
            if self._is_unknown_correction(entry):
                self.rewinds += 1
                self._start_afresh(is_corrected=True)
                return applied + 1
            taken = [self._pending.popleft()]
            try:
                self._apply(taken)
            except StorageError:
                raise
            except Exception as error:
                self._note_failure(taken, error)
                self._load()  # The estimator may be half updated.
            applied += len(taken)
        return applied

    @property
    def is_in_blocks(self) -> bool:
        """Whether it is taking the journal in blocks."""
        return self.position < (self._blocks_until or 0)

    def advance_to_end(self) -> None:
        """Applies every entry."""
        while not self.caught_up:
            self.advance()

    def backlog(self) -> int:
        """Counts the entries that are still to be applied."""
        return self._store.count(self.segment, self.position)

    def checkpoint(self) -> Checkpoint:
        """Returns a checkpoint of the estimator as it is now."""
        return Checkpoint(
            self.position, list(self._skipped), self.estimator.save(), self._blocks_until or 0
        )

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

    def _peek(self, after: int) -> Entry | None:
        """Returns the next entry, which stays pending."""
        if not (self._pending or self._is_last_page):
            page = self._store.page(self.segment, after)
            self._pending.extend(page)
            # A live message comes alone, and saves a query.
            self._is_last_page = len(page) == 1 and len(page[0].body) <= PAGE_BYTES
        return self._pending[0] if self._pending else None

    def _note_failure(self, taken: list[Entry], error: Exception) -> None:
        """Waits before the next try, or else passes over the entry from now on."""
        *others, entry = taken
        if others:  # Only singly can it tell which one fails.
            self._singly_until = entry.id
            return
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
        return entry.body.startswith(CORRECTION_START) and self._lacks_corrections()

    def _lacks_corrections(self) -> bool:
        return self.estimator.corrections != [*self._store.corrections(self.segment).values()]

    def _is_recent(self, entry: int) -> bool:
        stored_since = self._store.count(self.segment, entry, REJECTION_WARNING_ENTRIES)
        return stored_since < REJECTION_WARNING_ENTRIES

    def _apply(self, taken: list[Entry]) -> None:
        """Applies an entry. If it begins a block, the others of that are added to `taken`."""
        (entry,) = taken
        message = None if entry.id in self._skipped else from_body(entry.body)
        if isinstance(message, list):
            self.estimator.add_arrivals(self._block(message, taken))
        elif isinstance(message, NewRun):
            self.estimator.new_run(*message)
        elif message == "reset":
            self.segment = self.segment._replace(start=entry.id)
            self.estimator = self._new_estimator(self._store.corrections(self.segment))
            self.lacks_checkpoint = True
            self._skipped = []
        self._failures.pop(entry.id, None)
        self.position = taken[-1].id

    def _block(self, first: list[Crossing], taken: list[Entry]) -> list[Arrival]:
        """Returns the crossings of the entry in `taken`, and of those that join its block."""
        (entry,) = taken
        block = [Arrival(first, entry.arrival, entry.has_no_repeats)]
        room = self.estimator.block_size - len(first) if entry.id > self._singly_until else 0
        while room > 0 and entry.id < (self._blocks_until or 0):
            following = self._peek(after=entry.id)
            if not following or following.id in self._skipped or following.body[0] != "[":
                break
            entry = self._pending.popleft()
            taken.append(entry)
            crossings = crossings_in(entry.body)
            block.append(Arrival(crossings, entry.arrival, entry.has_no_repeats))
            room -= len(crossings)
        return block

    def _new_estimator(self, corrections: Mapping[int, Correction]) -> Estimator:
        name, _, settings, *_ = self.segment
        return Estimator(
            settings,
            name,
            keep_all=self._keep_all,
            for_report=self._for_report,
            corrections=[*corrections.values()],
        )

    def _start_afresh(self, is_corrected: bool = False) -> None:
        """Goes back to the first entry. What follows a new correction is taken as if live."""
        corrections = self._store.corrections(self.segment)
        self.estimator = self._new_estimator(corrections)
        self.position = self.segment.start
        self.lacks_checkpoint = True
        self._pending.clear()
        if is_corrected and corrections:
            self._blocks_until = self._end_of_blocks(self.segment._replace(end=max(corrections)))
        elif self._blocks_until is None:
            self._blocks_until = self._end_of_blocks(self.segment)

    def _end_of_blocks(self, recomputed: Segment) -> int:
        """Returns the id of the last entry to take in blocks, or 0 for a short journal."""
        count = self._store.count(recomputed, recomputed.start)
        if count <= MAX_UNBLOCKED:
            return 0
        in_blocks = (count - MIN_SINGLY) // BLOCKS_END_AT * BLOCKS_END_AT
        return self._store.id_of_entry(recomputed, in_blocks)

    def _load(self) -> None:
        """Continues from the checkpoint, or else starts afresh."""
        self._pending.clear()
        self._is_last_page = False
        is_corrected = False
        try:
            checkpoint = None if self._skips_checkpoint else self._store.checkpoint(self.segment)
            if checkpoint:
                if not is_current(checkpoint.state):
                    raise ValueError("Another version saved it.")
                self.estimator = self._new_estimator({})
                self.estimator.restore(checkpoint.state)
                if is_corrected := self._lacks_corrections():
                    raise ValueError("A run has been corrected since.")
                self.position = checkpoint.entry
                self.lacks_checkpoint = False
                self._blocks_until = checkpoint.blocks_until
                self._skipped = sorted({*self._skipped, *checkpoint.skipped})
                return
        except (ValueError, TypeError, StorageError) as error:
            name = self.segment.name
            log.warning(
                "%s: cannot use the checkpoint. %s Recomputing from the journal.",
                name,
                error,
                extra={"rate_limit_key": name},
            )
        self._start_afresh(is_corrected)
