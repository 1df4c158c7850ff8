"""From an MQTT payload to crossings or a command."""

from typing import Any

from penduwatch.daemon.config import Source
from penduwatch.errors import InputError, quoted
from penduwatch.mqtt.connection import MAX_MESSAGE_BYTES, Delivery
from penduwatch.pendulum.events.crossing import (
    Crossing,
    check_reading,
    from_json,
    is_run_name,
    parse_json,
)
from penduwatch.pendulum.runs.corrections import Correction
from penduwatch.store.bodies import Command, Message, NewRun

COMMANDS = ("new_run", "reset", "drop_run", "keep_run", "correct_run")
OFF_WORDS = (b"off", b"0", b"false", b"clear", b"low")


def decode(delivery: Delivery, kind: str, source: Source) -> Message:
    """Returns the crossings or the command in a delivery; an empty list for one to ignore.

    Raises InputError with the reason to refuse it.
    """
    payload = _trimmed(delivery.payload)
    if kind == "command":
        return _command(payload, delivery.retained)
    word = payload.strip().strip(b'"').lower()
    if source.clock == "sensor":
        try:
            return from_json(parse_json(payload), source.time_field)
        except InputError as error:
            if not word.isalpha():
                raise
            raise InputError(
                f'{error} For a sensor that sends a word and no time, set clock = "arrival".'
            ) from None
    if delivery.retained or not word or word in OFF_WORDS:
        return []
    return [Crossing(delivery.arrival, unit="s")]


def is_reset(payload: bytes) -> bool:
    """Returns whether the payload is a valid reset command."""
    try:
        return _command(_trimmed(payload), retained=False) == "reset"
    except InputError:
        return False


def _trimmed(payload: bytes) -> bytes:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"The message is over {MAX_MESSAGE_BYTES} bytes. Send smaller batches.")
    # C code often sends its string's terminator too. A NUL further in may be UTF-16.
    text = payload.rstrip(b"\0 \r\n")
    return payload if b"\0" in text else text


def _command(payload: bytes, retained: bool) -> Command:
    value = parse_json(payload)
    command = value.get("command") if isinstance(value, dict) else None
    if command not in COMMANDS:
        raise InputError(
            f'Send {{"command": "new_run"}}, or one of {", ".join(COMMANDS[1:])} in its place, '
            f"not {quoted(value)}."
        )
    if retained:
        raise InputError("A retained command would repeat at every connection. Do not retain it.")
    if command == "reset":
        return "reset"
    if command in ("drop_run", "keep_run"):
        return Correction(_run_id(value), dropped=command == "drop_run")
    length, angle = value.get("length_m"), value.get("angle_deg")
    check_reading("length_m", length)
    check_reading("angle_deg", angle)
    if command == "new_run":
        return NewRun(length, angle)
    if length is None and angle is None:
        raise InputError("'correct_run' needs 'length_m', 'angle_deg' or both.")
    return Correction(_run_id(value), length_m=length, angle_deg=angle)


def _run_id(command: dict[str, Any]) -> str:
    run = command.get("run")
    if type(run) is not int and not is_run_name(run):
        raise InputError(f"'run' must be the name or the id of a run, not {quoted(run)}.")
    return str(run)
