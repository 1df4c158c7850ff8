"""The prior on the offset: what must be added to every length, as for a hook that was left out."""

from collections.abc import Collection
from typing import NamedTuple

from penduwatch.pendulum.settings import Settings

# In metres: the sd of a careful measurement's offset, and that of a missed hook or bob's radius.
CORE_SD, SLIP_SD = 0.003, 0.02
# A gross offset has this share of the longest length as its sd, or at least these metres.
GROSS_SHARE, MIN_GROSS_SD = 0.1, 0.05
# Of the offsets outside the core, this share is gross.
GROSS_CHANCE = 0.4
# The chance of an offset outside the core lies between these.
MIN_TAIL_CHANCE, MAX_TAIL_CHANCE = 0.02, 0.8


class OffsetPrior(NamedTuple):
    """A mixture of normal laws about 0, with their sds in metres."""

    chances: tuple[float, ...]
    sds: tuple[float, ...]


def offset_prior(settings: Settings, lengths: Collection[float]) -> OffsetPrior:
    """Returns the prior for a pendulum that was timed at these distinct lengths.

    Lengths that lie close cannot show an offset, and are trusted as one length is. People who
    spread them widely do so to learn it, so the tail's chance is the square of their spread.
    """
    if len(lengths) == 1:
        return OffsetPrior((1.0,), (settings.length_sd,))
    if settings.offset_sd is not None:
        return OffsetPrior((1.0,), (settings.offset_sd,))
    spread = 1 - min(lengths) / max(lengths)
    tail = min(max(spread**2, MIN_TAIL_CHANCE), MAX_TAIL_CHANCE)
    gross_sd = max(GROSS_SHARE * max(lengths), MIN_GROSS_SD)
    chances = 1 - tail, tail * (1 - GROSS_CHANCE), tail * GROSS_CHANCE
    return OffsetPrior(chances, (CORE_SD, SLIP_SD, gross_sd))
