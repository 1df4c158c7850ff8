"""What a sensor reports, and how JSON becomes that. Messages and recordings share it."""

import json
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any, Literal, get_args

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.units import TimeUnit

Edge = Literal["blocked", "clear"]

MAX_TIME = 1e19
# The fields that tell more of a swing, with their lowest and highest values.
READINGS = {
    "amplitude_deg": (0, 179),
    "amplitude_rel": (1e-6, 1e9),
    "length_m": (0.001, 10_000),
    "trial_periods": (0, 1000),
    "amplitude_sd_deg": (0, 90),
    "angle_deg": (0, 179),
}
MAX_RUN_NAME = 200
MAX_NESTING = 8
MAX_BATCH = 10_000
_NUMBER = (int, float)


@dataclass(frozen=True, slots=True)
class Crossing:
    """The bob passing the sensor, or with `edge` one edge of that. See docs/mqtt.md.

    Attributes:
        t: The time, in `unit`. With `trial_periods` it is a duration.
        run: The name of the release that it belongs to.
        seq: The sensor's count of its messages, which shows repeats and losses.
        release: The time of that release, for the `angle` model.
        edge: Whether a gate became blocked or clear.
        blocked: For how long a gate was blocked, in `unit`.
        unit: Overrides the pendulum's `time_unit`.
        replay: Marks a time that is not from just now.
        amplitude_deg: The amplitude of this swing, in degrees.
        amplitude_rel: The same in any unit.
        length_m: The length for this run, in metres.
        trial_periods: How many periods were timed by themselves; 0 if that is not known.
        resent: Marks one that the broker has confirmed before, so that no reset lets it count.
        amplitude_sd_deg: The sd of `amplitude_deg`, if that is more than 2% of it.
        angle_deg: The release angle for this run, in place of the setting `angle`.

    Raises:
        InputError: A field has the wrong type or is out of range.
    """

    t: float
    run: str | None = None
    seq: int | None = None
    release: float | None = None
    edge: Edge | None = None
    blocked: float | None = None
    unit: TimeUnit | None = None
    replay: bool = False
    amplitude_deg: float | None = None
    amplitude_rel: float | None = None
    length_m: float | None = None
    trial_periods: float | None = None
    resent: bool = False
    amplitude_sd_deg: float | None = None
    angle_deg: float | None = None

    def __post_init__(self) -> None:
        _check_number("t", self.t)
        if self.release is not None:
            _check_number("release", self.release)
        if self.blocked is not None:
            _check_number("blocked", self.blocked)
            if self.blocked <= 0:
                raise InputError(f"'blocked' must be above 0, not {self.blocked}.")
            if self.edge is not None:
                raise InputError("A crossing has either 'edge' or 'blocked', not both.")
        if (readings := _readings(self)) != _NO_READINGS:
            for name, value in zip(READINGS, readings, strict=True):
                check_reading(name, value)
        if self.trial_periods is not None and (self.edge or self.blocked or self.t <= 0):
            raise InputError("With 'trial_periods', 't' is a duration above 0, and has no gate.")
        if self.run is not None and not is_run_name(self.run):
            _refuse("run", f"printable text of 1 to {MAX_RUN_NAME} characters", self.run)
        if self.seq is not None and not (type(self.seq) is int and 0 <= self.seq < 2**63):
            _refuse("seq", "a whole number from 0 to 2^63 - 1", self.seq)
        if self.edge is not None and self.edge not in _EDGES:
            _refuse("edge", "'blocked' or 'clear'", self.edge)
        if self.unit is not None and self.unit not in _UNITS:
            _refuse("unit", "'s', 'ms', 'us' or 'ns'", self.unit)
        if not isinstance(self.replay, bool):
            _refuse("replay", "true or false", self.replay)
        if not isinstance(self.resent, bool):
            _refuse("resent", "true or false", self.resent)


_FIELDS = tuple(field.name for field in fields(Crossing))
field_values = attrgetter(*_FIELDS)
_readings = attrgetter(*READINGS)
_NO_READINGS = (None,) * len(READINGS)
_EDGES = get_args(Edge)
_UNITS = get_args(TimeUnit)


def check_reading(name: str, value: Any) -> None:
    """Raises InputError unless the value is None, or in the range that READINGS gives."""
    if value is not None:
        _check_number(name, value)
        low, high = READINGS[name]
        if not low <= value <= high:
            _refuse(name, f"from {low:g} to {high:g}", value)


def identity(crossing: Crossing) -> str:
    """Returns a key that is equal for two deliveries of one crossing, even as 2 and 2.0."""
    t = int(crossing.t) if crossing.t == int(crossing.t) else float(crossing.t)
    return f"{crossing.run or ''}\n{crossing.seq}\n{t}\n{crossing.edge}"


def to_json(crossing: Crossing) -> dict[str, Any]:
    """Returns the fields that are set, as a message would carry them."""
    values = zip(_FIELDS, field_values(crossing), strict=True)
    return {name: value for name, value in values if value is not None and value is not False}


def parse_json(text: str | bytes) -> Any:
    """Parses JSON, and raises InputError if it is malformed or nested too deeply."""
    try:
        value = json.loads(text)
    except RecursionError:
        raise InputError(f"The JSON is nested more than {MAX_NESTING} deep.") from None
    except ValueError:
        raise InputError(f"Not JSON: {quoted(text)}.") from None
    level = [value]
    for _ in range(MAX_NESTING + 1):
        containers = [item for item in level if isinstance(item, list | dict)]
        if not containers:
            return value
        level = []
        for container in containers:
            level += container.values() if isinstance(container, dict) else container
    raise InputError(f"The JSON is nested more than {MAX_NESTING} deep.")


def from_json(value: Any, time_field: str = "t") -> list[Crossing]:
    """Reads one crossing or a batch. One bad item refuses them all."""
    if not isinstance(value, list):
        return [_one_from_json(value, time_field)]
    if not 1 <= len(value) <= MAX_BATCH:
        raise InputError(f"A batch holds 1 to {MAX_BATCH} crossings, not {len(value)}.")
    crossings = []
    for position, item in enumerate(value, 1):
        try:
            crossings.append(_one_from_json(item, time_field))
        except InputError as error:
            raise InputError(f"Item {position} of the batch: {error}") from None
    return crossings


def iso_seconds(text: str) -> float:
    """Returns the Unix seconds of an ISO 8601 time, which is UTC unless it names a zone."""
    try:
        # A bare date would parse too, and so would a number such as "20240101".
        if not any(separator in text[8:11] for separator in "Tt "):
            raise ValueError
        moment = datetime.fromisoformat(text)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"{quoted(text)} is no ISO 8601 time. Send a number without quotes, "
            "or a time like 2025-02-07T15:36:44.340Z."
        ) from None


def _one_from_json(value: Any, time_field: str) -> Crossing:
    given = value if isinstance(value, dict) else {"t": value}
    known = {name: given[name] for name in _FIELDS if given.get(name) is not None}
    known["t"] = _time_in(value, time_field) if isinstance(value, dict) else value
    if type(known.get("run")) is int:
        known["run"] = str(known["run"])
    if isinstance(known["t"], str):
        known["t"], known["unit"] = iso_seconds(known["t"]), "s"
    if isinstance(known.get("release"), str):
        known["release"] = iso_seconds(known["release"])
    return Crossing(**known)


def _time_in(given: dict[str, Any], time_field: str) -> Any:
    if time_field in given:
        return given[time_field]
    value: Any = given
    for key in time_field.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    if value is None and "t" not in given:
        raise InputError(
            f"The object has no {time_field!r}, the field with the time. Name another field in "
            "'time_field', or if it has no time, set 'clock' to 'arrival'."
        )
    return given["t"] if value is None else value


def is_run_name(run: object) -> bool:
    """Tells whether it is printable text of an allowed length."""
    return isinstance(run, str) and 0 < len(run) <= MAX_RUN_NAME and run.isprintable()


def _check_number(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, _NUMBER) or not abs(value) < MAX_TIME:
        _refuse(name, f"a finite number below {MAX_TIME:g} in size", value)


def _refuse(name: str, allowed: str, value: object) -> None:
    raise InputError(f"{name!r} must be {allowed}, not {quoted(value)}.")
