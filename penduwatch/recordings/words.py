"""What the words in a header say about a column."""

import re
import unicodedata
from typing import Literal

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.crossing import TimeUnit

Role = Literal["blocked", "period", "time", "run", "edge", "sensor", "count"]

# The first role that fits wins: "blocked time" is no time of a crossing, and "run time" is.
_ROLES: dict[Role, str] = {
    "blocked": "blocked blocking block transit dark dunkelzeit occlusion width pulse",
    "period": "period periode periodo periodendauer schwingungsdauer interval delta dt δt"
    " duration dauer laptime rundenzeit",
    "time": "t time times timestamp ts datetime total overall elapsed cumulative millis micros"
    " zeit zeiten gesamtzeit tempo tempi temps tiempo tid tijd czas время",
    "run": "run trial series serie take versuch lauf durchgang messreihe essai prova ensayo",
    "edge": "edge state level flanke zustand pegel",
    "sensor": "pin sensor channel",
    "count": "n no nr count index id seq lap runde periods perioden",
}
_UNITS: dict[TimeUnit, str] = {
    "s": "s sec secs second seconds sek sekunden secondi secondes segundos \u0441 сек",
    "ms": "ms msec millis millisecond milliseconds millisekunden мс",
    "us": "us μs usec μsec micros microsecond microseconds mikrosekunden мкс",
    "ns": "ns nsec nanos nanosecond nanoseconds nanosekunden нс",
}
SUMMARIES = {"total", "sum", "mean", "average", "summe", "mittelwert"}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_ROLE_WORDS = {role: set(words.split()) for role, words in _ROLES.items()}
_OTHER_UNITS = {"min", "mins", "minutes", "h", "hours", "days", "cs", "ticks", "frame", "frames"}
_UNKNOWN_UNIT = re.compile(r"\[[^\]\s]+\]|\(\w?[^\x00-~]{1,3}\w?\)|[^\x00-~]s\b|\?s\b")
_UNIT_IN_PROSE = re.compile(
    r"\b(?:t|times?|timestamps?|periods?|zeit(?:en)?|units?|einheit)"
    r"(?: are| is)?(?: in | ?[\[(:=/] ?)(\w+)(?!/)",
    re.IGNORECASE,
)


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def role_of(name: str) -> Role | None:
    found = set(words(name))
    if found >= {"lap", "time"}:
        return "period"
    role = next((role for role, known in _ROLE_WORDS.items() if found & known), None)
    return role or ("time" if len(found) == 1 and found <= _UNIT_OF.keys() else None)


def is_unit(text: str) -> bool:
    found = words(text)
    return len(found) == 1 and found[0] in _UNIT_OF


def unit_of(name: str) -> TimeUnit | None:
    """The unit in a column's name. One that we do not know must not pass for seconds."""
    found = words(re.sub(r"['’]s\b", "", name))
    units = {_UNIT_OF[word] for word in found if word in _UNIT_OF}
    if len(units) == 1:
        return units.pop()
    if units or _OTHER_UNITS.intersection(found) or _UNKNOWN_UNIT.search(name):
        raise InputError(
            f"The unit in the header {quoted(name)} is not one of s, ms, us and ns. "
            "Convert the column, or name its unit with --time-unit."
        )
    return None


def unit_in_notes(notes: list[str]) -> TimeUnit | None:
    """The unit in a title or comment such as "times in ms"."""
    found = (word for note in notes for word in _UNIT_IN_PROSE.findall(note))
    units = {_UNIT_OF[words(word)[0]] for word in found if word.isalpha() and is_unit(word)}
    if len(units) > 1:
        raise InputError(
            f"The lines above the data name the units {' and '.join(sorted(units))}. "
            "Choose with --time-unit."
        )
    return units.pop() if units else None
