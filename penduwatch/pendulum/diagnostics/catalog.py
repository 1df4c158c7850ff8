"""The table of every warning. docs/operations.md says what each means, and what to do."""

from collections.abc import Iterable
from typing import NamedTuple, TypedDict


class Notice(TypedDict):
    """One entry of the summary's `warnings` or `advice`."""

    code: str
    message: str


class WarningKind(NamedTuple):
    """A warning's code, its short words for a pupil, and whether it puts g in doubt.

    A class leaves a bench whose g is in doubt out of its joint g.
    """

    code: str
    short_words: str
    doubts_g: bool

    def notice(self, message: str) -> Notice:
        """Returns this warning for a summary. The message says what is wrong and what to do."""
        return {"code": self.code, "message": message}


# The worst come first.
WARNINGS = (
    WRONG_SCALE := WarningKind("wrong_scale", "Check the length", doubts_g=True),
    POOR_FIT := WarningKind("poor_fit", "Does not fit", doubts_g=True),
    NO_RELEASE := WarningKind("no_release", "No release time", doubts_g=True),
    CLOCK_DRIFT := WarningKind("clock_drift", "The clock is off", doubts_g=True),
    LOW_ESS := WarningKind("low_ess", "Unreliable", doubts_g=True),
    # Leaving out the benches that miss the expected g would make every class confirm it.
    GRAVITY_MISMATCH := WarningKind("gravity_mismatch", "Not the g expected", doubts_g=False),
    ANGLE_MISMATCH := WarningKind("angle_mismatch", "Check the angle", doubts_g=False),
    PERIOD_SHIFT := WarningKind("period_shift", "Check the pivot", doubts_g=False),
    RUN_SET_ASIDE := WarningKind("run_set_aside", "A run is left out", doubts_g=False),
    COARSE_CLOCK := WarningKind("coarse_clock", "Coarse clock", doubts_g=False),
    UNPAIRED_EDGES := WarningKind("unpaired_edges", "Check the gate", doubts_g=False),
    STATE_DAMAGED := WarningKind("state_damaged", "Storage damaged", doubts_g=False),
    DISK_LOW := WarningKind("disk_low", "Disk nearly full", doubts_g=False),
    MESSAGES_REJECTED := WarningKind("messages_rejected", "Messages refused", doubts_g=False),
    MESSAGES_LOST := WarningKind("messages_lost", "Messages lost", doubts_g=False),
    MESSAGES_SKIPPED := WarningKind("messages_skipped", "Messages skipped", doubts_g=False),
    RECOMPUTING := WarningKind("recomputing", "Catching up", doubts_g=False),
    NO_RESULT := WarningKind("no_result", "No result yet", doubts_g=False),
)


def kinds_of(notices: Iterable[Notice]) -> list[WarningKind]:
    """Returns the kinds of these warnings, the worst first."""
    codes = {notice["code"] for notice in notices}
    return [kind for kind in WARNINGS if kind.code in codes]
