"""The token that may change anything, and the narrower one that each bench gets from it."""

import base64
import hmac
import logging
import os
import secrets
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path

from penduwatch.daemon.config import DaemonSettings
from penduwatch.errors import InputError
from penduwatch.store.database import TOKEN_FILE

log = logging.getLogger(__name__)

TOKEN_BYTES = 18
MAX_TOKEN_LENGTH = 1000
MIN_SAFE_LENGTH = 16


def given_token(settings: DaemonSettings) -> str | None:
    """Return the token from `token_file` or else `PENDUWATCH_TOKEN`, or None if neither is set."""
    if settings.token_file:
        return _read(settings.token_file)
    token = os.environ.get("PENDUWATCH_TOKEN")
    return _validated(token, "PENDUWATCH_TOKEN") if token else None


def kept_token(settings: DaemonSettings) -> str:
    """Return the token in the state directory, making it if there is none.

    It is made only once, so that links and printed QR codes outlast a restart.
    """
    path = settings.state_directory / TOKEN_FILE
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".new")
        draft.touch(mode=0o600)
        with draft.open("w") as file:
            file.write(secrets.token_urlsafe(TOKEN_BYTES))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    return _read(path)


def bench_token(token: str, name: str, salt: str) -> str:
    """Derive one bench's token from the owner's, by an HMAC of its name and salt."""
    signature = hmac.digest(token.encode(), f"{name}\n{salt}".encode(), "sha256")
    return base64.urlsafe_b64encode(signature[:TOKEN_BYTES]).decode()


def matches(offered: str, token: str) -> bool:
    """Compare two tokens in constant time, whatever their lengths."""
    one, other = (hmac.digest(b"", t.encode(errors="replace"), "sha256") for t in (offered, token))
    return hmac.compare_digest(one, other)


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(4 * MAX_TOKEN_LENGTH)
    except OSError as error:
        raise InputError(f"Cannot read the token in {path}: {error.strerror}.") from None
    encoding = "utf-16" if raw.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
    return _validated(raw.decode(encoding, "replace"), str(path))


def _validated(text: str, origin: str) -> str:
    token = text.strip()
    if not (0 < len(token) <= MAX_TOKEN_LENGTH and token.isascii() and token.isprintable()):
        raise InputError(
            f"The token in {origin} must be 1 to {MAX_TOKEN_LENGTH} plain ASCII characters."
        )
    if len(token) < MIN_SAFE_LENGTH:
        log.warning("The token is short enough to guess. Use %d characters.", MIN_SAFE_LENGTH)
    return token
