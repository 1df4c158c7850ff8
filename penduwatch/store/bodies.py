"""A message as the journal keeps it."""

import json
from typing import Literal, NamedTuple

from penduwatch.pendulum.events.crossing import Crossing, to_json
from penduwatch.pendulum.runs.corrections import Correction


class NewRun(NamedTuple):
    """The command to begin a new run, with any length in metres and angle in degrees."""

    length_m: float | None = None
    angle_deg: float | None = None


Command = NewRun | Correction | Literal["reset"]
Message = list[Crossing] | Command
# What tells a correction from other entries. Format 3 has an index on just this SQL.
CORRECTION_START = '{"run":'
IS_CORRECTION = f"substr(body, 1, {len(CORRECTION_START)}) = '{CORRECTION_START}'"


def to_body(message: Message) -> str:
    """Encodes a message as the JSON of a journal entry."""
    value: object = message
    if isinstance(message, list):
        value = [to_json(crossing) for crossing in message]
    elif isinstance(message, NewRun | Correction):
        given = {key: each for key, each in message._asdict().items() if each is not None}
        value = given or "new_run"
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def from_body(body: str) -> Message:
    """Decodes the JSON of a journal entry."""
    if body.startswith("["):
        return crossings_in(body)
    value = json.loads(body)
    if value == "reset":
        return "reset"
    if value == "new_run":
        return NewRun()
    return Correction(**value) if "run" in value else NewRun(**value)


def crossings_in(body: str) -> list[Crossing]:
    """Decodes the JSON of an entry that is no command."""
    return [Crossing(**item) for item in json.loads(body)]
