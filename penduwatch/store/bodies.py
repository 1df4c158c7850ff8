"""A message as the journal keeps it."""

import json
from typing import Literal, cast

from penduwatch.pendulum.crossing import Crossing, to_json

Command = Literal["new_run", "reset"]
Message = list[Crossing] | Command


def to_body(message: Message) -> str:
    value = message if isinstance(message, str) else [to_json(crossing) for crossing in message]
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def from_body(body: str) -> Message:
    value = json.loads(body)
    return cast(Command, value) if isinstance(value, str) else [Crossing(**item) for item in value]
