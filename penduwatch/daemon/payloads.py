"""From an MQTT payload to crossings or a command."""

from penduwatch.daemon.config import Source
from penduwatch.errors import InputError, quoted
from penduwatch.mqtt.connection import MAX_MESSAGE_BYTES, Delivery
from penduwatch.pendulum.events.crossing import Crossing, check_reading, from_json, parse_json
from penduwatch.store.bodies import Command, Message, NewRun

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
    if command not in ("new_run", "reset"):
        raise InputError(
            f'Send {{"command": "new_run"}} or {{"command": "reset"}}, not {quoted(value)}.'
        )
    if retained:
        raise InputError("A retained command would repeat at every connection. Do not retain it.")
    if command == "reset":
        return "reset"
    check_reading("length_m", value.get("length_m"))
    return NewRun(value.get("length_m"))
