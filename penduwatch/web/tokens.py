"""The token that may change anything, and the narrower one that each bench gets from it."""

import base64
import hmac
import logging
import os
import secrets
from pathlib import Path

from penduwatch.daemon.config import DaemonSettings
from penduwatch.errors import InputError

log = logging.getLogger(__name__)

TOKEN_BYTES, MAX_TOKEN = 18, 1000
LEAST_SAFE_LENGTH = 16


def given_token(settings: DaemonSettings) -> str | None:
    if settings.token_file:
        return _read(settings.token_file)
    token = os.environ.get("PENDUWATCH_TOKEN")
    return _checked(token, "PENDUWATCH_TOKEN") if token else None


def kept_token(settings: DaemonSettings) -> str:
    """Made once, so that links and printed QR codes outlast a restart."""
    path = settings.state_directory / "token"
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
    signature = hmac.digest(token.encode(), f"{name}\n{salt}".encode(), "sha256")
    return base64.urlsafe_b64encode(signature[:TOKEN_BYTES]).decode()


def matches(offered: str, token: str) -> bool:
    """In constant time, whatever the two lengths."""
    one, other = (hmac.digest(b"", t.encode(errors="replace"), "sha256") for t in (offered, token))
    return hmac.compare_digest(one, other)


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(4 * MAX_TOKEN)
    except OSError as error:
        raise InputError(f"Cannot read the token in {path}: {error.strerror}.") from None
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return _checked(raw.decode(encoding, "replace"), str(path))


def _checked(text: str, origin: str) -> str:
    token = text.strip()
    if not (0 < len(token) <= MAX_TOKEN and token.isascii() and token.isprintable()):
        raise InputError(f"The token in {origin} must be 1 to {MAX_TOKEN} plain ASCII characters.")
    if len(token) < LEAST_SAFE_LENGTH:
        log.warning("The token is short enough to guess. Use %d characters.", LEAST_SAFE_LENGTH)
    return token
