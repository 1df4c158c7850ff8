"""What the words in a header say about a column."""

import math
import re
import unicodedata
from typing import Literal

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.units import TimeUnit

Role = Literal[
    "blocked", "period", "time", "run", "edge", "sensor", "length", "angle", "mass", "count"
]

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
    "length": "length lengths len l länge laenge pendellänge fadenlänge lunghezza longueur"
    " longitud largo comprimento lengte længde długość длина distance abstand string",
    "angle": "angle angles amplitude amp ampl theta θ phi φ winkel auslenkung angolo ampiezza"
    " ángulo angulo amplitud hoek угол",
    "mass": "mass masse massa masa weight gewicht",
    "count": "n no nr count index id seq lap runde periods perioden oscillations swings cycles"
    " number frame",
}
_UNITS: dict[TimeUnit, str] = {
    "s": "s sec secs second seconds sek sekunden secondi secondes segundos \u0441 сек",
    "ms": "ms msec millis millisecond milliseconds millisekunden мс",
    "us": "us μs usec μsec micros microsecond microseconds mikrosekunden мкс",
    "ns": "ns nsec nanos nanosecond nanoseconds nanosekunden нс",
}
MEASURES = ("length", "angle", "mass")
# The ways in which a gate's state is written.
_EDGE_SPELLINGS = {
    "blocked": "blocked block broken break interrupted dark enter",
    "clear": "clear cleared unblocked unblock restored open free light exit leave",
    "0": "0 0.0 0,0 low false off fall falling",
    "1": "1 1.0 1,0 high true on rise rising",
}
EDGE_STATES = {word: state for state, known in _EDGE_SPELLINGS.items() for word in known.split()}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_LENGTH_UNITS = {
    "m": "m meter meters metre metres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "in": "inch inches",
}
_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "grad", "gradi", "grados"), 1.0)
_DEGREES |= dict.fromkeys(("rad", "rads", "radian", "radians"), 180 / math.pi)
_SUMMARIES = "total totals sum mean average avg summe gesamt mittelwert media moyenne promedio"
SUMMARIES = set(_SUMMARIES.split())
_STATISTICS = "sd std stdev stddev sigma median min max variance deviation uncertainty error"
_SUMMARY_LABELS = SUMMARIES | set(_STATISTICS.split())
_DERIVED = re.compile(
    r"[²±√σΔ]|\^|\+/?-|sqrt|squar|quadr|err|uncert|fehler|incert|\b(sd|std|stdev|sigma|dev|log|ln)\b"
    r"|^[dus]_?[tlxy]\b|^g\b|freq|\bhz\b|m/s",
    re.IGNORECASE,
)
_SEVERAL_PERIODS = re.compile(
    r"(?<![\d.,])([2-9]|[1-9]\d\d?)[ _*×x-]{0,2}(t\b|period|swing|osc|cycle|schwing)",
    re.IGNORECASE,
)
# What else a phone or a tracker gives along x and y.
_NO_POSITION = re.compile(r"acc|beschl|gyro|mag|vel|speed|force|rot|grav|\b(a|v|b|f|g|w|ω|μt|ut)\b")
_EVEN_SIGNALS = "height höhe radial centripetal absolute magnitude tension speed"
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_ROLE_WORDS = {role: set(words.split()) for role, words in _ROLES.items()}
_OTHER_UNITS = {"min", "mins", "minutes", "h", "hours", "days", "cs", "ticks", "frame", "frames"}
_UNKNOWN_UNIT = re.compile(r"\[[^\]\s]+\]|\(\w?[^\x00-~]{1,3}\w?\)|[^\x00-~]s\b|\?s\b", re.I)
_UNIT_IN_PROSE = re.compile(
    r"\b(?:t|times?|timestamps?|periods?|zeit(?:en)?|units?|einheit)"
    r"(?: are| is)?(?: in | ?[\[(:=/] ?)(\w+)(?!/)",
    re.IGNORECASE,
)


def words(name: str) -> list[str]:
    """Splits a name into lower-case words, also at the capitals of "lapTime"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def role_of(name: str) -> Role | None:
    """Returns what a column of this name holds, or None if the name does not say."""
    found = set(words(name))
    if found >= {"lap", "time"}:
        return "period"
    role = next((role for role, known in _ROLE_WORDS.items() if found & known), None)
    # A unit says more than a word does: "total length (cm)" is no time, "lap length (s)" one.
    is_timed = bool(found & _UNIT_OF.keys()) and not is_rate(name)
    if not is_timed and role in (None, "time", "run", "length") and length_unit_of(name):
        return "length"
    if role in (None, "time") and not is_timed and (degrees_per_unit(name) or "kg" in found):
        return "mass" if "kg" in found else "angle"
    if role in MEASURES and is_timed:
        return None
    if role == "time" and (found & SUMMARIES) and found & _ROLE_WORDS["length"]:
        return "length"
    return role or ("time" if len(found) == 1 and found <= _UNIT_OF.keys() else None)


def names_length(name: str) -> bool:
    """Whether a word names a length, and not only a unit, as in a position's name."""
    return bool(_ROLE_WORDS["length"].intersection(words(name)))


def names_even_signal(name: str) -> bool:
    """Whether it names a signal that is the same on both sides, such as a height."""
    return bool(set(_EVEN_SIGNALS.split()).intersection(words(name))) and not degrees_per_unit(name)


def position_axis(name: str) -> tuple[str | None, list[str]]:
    """Returns the "x" or "y" of a position's name, or else None, and the name's other words."""
    found = words(name)
    axes = [word for word in found if word in ("x", "y")]
    rest = [word for word in found if word not in axes]
    is_other = is_rate(name) or degrees_per_unit(name) or _NO_POSITION.search(" ".join(rest))
    return axes[0] if len(axes) == 1 and not is_other else None, rest


def length_unit_of(name: str) -> str | None:
    """Returns the unit of length in a column's name, as a key of `METRES`."""
    if re.search(r"\d ?[cm]?m\b", name.lower()):  # That is a length, not a column of them.
        return None
    found = words(name)[1:] or [word for word in words(name) if word != "m"]
    if re.search(r"[\[(/_] ?in\.? ?[\])]?$", name.lower()):
        return "in"
    for unit, spellings in _LENGTH_UNITS.items():
        if set(found).intersection(spellings.split()):
            return unit
    return None


def degrees_per_unit(name: str) -> float | None:
    """Returns the degrees in the named unit of an angle or its rate; None for any other unit."""
    if re.search(r"s ?(\^|²|2)", name.lower()):  # An acceleration.
        return None
    if re.search(r"[°º](?! ?[cf]\b)", name.lower()):
        return 1.0
    return next((_DEGREES[word] for word in words(name) if word in _DEGREES), None)


def length_stated_in(name: str) -> tuple[str, str] | None:
    """The number and the unit in a name such as "30 cm" or "L = 0.3 m"."""
    found = re.fullmatch(r"(?:l(?:ength)? ?=? ?)?(\d[\d.,]*) ?(cm|mm|m|in)", name.lower())
    return (found[1], found[2]) if found else None


def is_rate(name: str) -> bool:
    """Whether the name's unit is per second."""
    return bool(re.search(r"(rad|deg|°|m) ?/ ?s|s ?(\^ ?-|⁻)", name.lower()))


def is_derived(name: str) -> bool:
    """Whether it names a square, an error or the like."""
    return bool(_DERIVED.search(name))


def is_summary(label: str) -> bool:
    """Whether a row's label is "total", "mean" or the like."""
    found = words(label)
    return 0 < len(found) <= 3 and bool(_SUMMARY_LABELS & {found[0], found[-1]})


def periods_in(text: str) -> int | None:
    """The N in "10 T" or "time of 5 swings"."""
    return int(found[1]) if (found := _SEVERAL_PERIODS.search(text)) else None


def is_unit(text: str) -> bool:
    """Whether the text is only a unit of time."""
    found = words(text)
    return len(found) == 1 and found[0] in _UNIT_OF


def unit_of(name: str) -> TimeUnit | None:
    """Returns the unit of time in a column's name, or None if it has none.

    Raises `InputError` for an unknown unit, which must not pass for seconds.
    """
    found = words(re.sub(r"['’][sS]\b", "", name))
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
