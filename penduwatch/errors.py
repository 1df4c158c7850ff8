"""The errors that users see: each is a sentence or two with the cause and the cure."""


class PenduwatchError(Exception):
    """Something outside the user's input went wrong. Exit status 1."""


class InputError(PenduwatchError, ValueError):
    """Bad usage, settings or data. Exit status 2."""


class ConflictError(InputError):
    """A change that is sound in itself, but clashes with what is there."""


def quoted(value: object, limit: int = 40) -> str:
    """A user's value, short and with control characters escaped, for use in a message."""
    text = repr(value[: limit + 1] if isinstance(value, str | bytes) else value)
    return text if len(text) <= limit else text[:limit] + "..."
