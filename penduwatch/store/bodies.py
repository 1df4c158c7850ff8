"""A message as the journal keeps it."""

import json
from typing import Literal, NamedTuple

from penduwatch.pendulum.events.crossing import Crossing, to_json


class NewRun(NamedTuple):
    """The command to begin a new run, with that run's length in metres if it gives one."""

    length_m: float | None = None


Command = NewRun | Literal["reset"]
Message = list[Crossing] | Command


def to_body(message: Message) -> str:
    """Encodes a message as the JSON of a journal entry."""
    value: object = message
    if isinstance(message, list):
        value = [to_json(crossing) for crossing in message]
    elif isinstance(message, NewRun):
        value = message._asdict() if message.length_m else "new_run"
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def from_body(body: str) -> Message:
    """Decodes the JSON of a journal entry."""
    value = json.loads(body)
    if isinstance(value, list):
        return [Crossing(**item) for item in value]
    if value == "reset":
        return "reset"
    if value == "new_run":
        return NewRun()
    return NewRun(**value)
