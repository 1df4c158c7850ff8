"""What the user says of a run afterwards: that it is dropped or kept, or its length or angle.

A run is addressed by its name, which covers every release under that name, or else by the number
of its first crossing, as in "from-37".
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

DROPPED = "it was dropped"


class Correction(NamedTuple):
    """A change to the run with the id `run`, in metres and degrees. None changes nothing."""

    run: str
    dropped: bool | None = None
    length_m: float | None = None
    angle_deg: float | None = None


class Conditions(NamedTuple):
    """A run's length, its release angle if it has one of its own, and whether it is dropped."""

    length: float
    angle: float | None = None
    dropped: bool = False

    def corrected(
        self, corrections: Iterable[Correction], name: str | None, first: int
    ) -> "Conditions":
        """Applies, in their order, the corrections of the run with this name and first crossing."""
        length, angle, dropped = self
        ids = name, position_id(first)
        for each in corrections:
            if each.run in ids:
                length = each.length_m or length
                angle = angle if each.angle_deg is None else each.angle_deg
                dropped = dropped if each.dropped is None else each.dropped
        return Conditions(length, angle, dropped)


def position_id(first: int) -> str:
    """Returns the id of the run that begins with this crossing."""
    return f"from-{first}"


def positions(corrections: Iterable[Correction]) -> list[int]:
    """Returns the first crossings of the runs that are addressed by them, in order."""
    found = (re.fullmatch(r"from-([1-9][0-9]{0,17})", each.run) for each in corrections)
    return sorted({int(match[1]) for match in found if match})
