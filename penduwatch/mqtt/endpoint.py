"""A broker's address and credentials, checked before anything connects."""

import os
import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from penduwatch.errors import InputError
from penduwatch.mqtt.settings import BrokerSettings

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
MAX_LOGIN_LENGTH = 16_000


@dataclass(frozen=True)
class Endpoint:
    """A broker's address, with the credentials and keepalive to use there.

    Only the daemon's private way to the embedded broker has a `public` endpoint. It is shown under
    that one's address, and never times out.
    """

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    keepalive: int = 15
    public: "Endpoint | None" = None

    def __str__(self) -> str:
        if self.public:
            return str(self.public)
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def resolve(settings: BrokerSettings) -> Endpoint:
    """Returns the endpoint that the settings name, with its password and certificates loaded.

    Raises InputError. No error quotes the URL, which may hold a password.
    """
    try:
        url = urlsplit(settings.broker or "mqtt://127.0.0.1")
        port = url.port or DEFAULT_PORTS[url.scheme]
        if (
            url.scheme not in DEFAULT_PORTS
            or not url.hostname
            or url.path.strip("/")
            or url.query
            or url.fragment
        ):
            raise ValueError
        url.hostname.encode("idna")
    except (ValueError, KeyError):
        raise InputError(
            "'broker' must look like mqtt://HOST:1883 or mqtts://HOST:8883. "
            "Give a password with PENDUWATCH_PASSWORD or --password-file."
        ) from None
    username = settings.username or unquote(url.username or "") or None
    password = _password(settings) or unquote(url.password or "") or None
    # Further on, the error for such text would quote it.
    if not all(
        text.isprintable() and len(text) <= MAX_LOGIN_LENGTH
        for text in (username, password)
        if text
    ):
        raise InputError(
            f"The user name and the password must each be one line of up to {MAX_LOGIN_LENGTH} "
            "printable UTF-8 characters."
        )
    if password and not username:
        raise InputError("A password needs a user name. Give --username.")
    if url.scheme == "mqtt" and (settings.ca_file or settings.cert_file or settings.key_file):
        raise InputError("Certificates are given, but 'broker' is not an mqtts:// address.")
    tls = _tls(settings) if url.scheme == "mqtts" else None
    return Endpoint(url.hostname, port, username, password, tls, settings.keepalive)


def _password(settings: BrokerSettings) -> str | None:
    if settings.password_file is None:
        return os.environ.get("PENDUWATCH_PASSWORD")
    try:
        password = settings.password_file.read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise InputError(
            f"Cannot read 'password_file' {settings.password_file}: {cause}."
        ) from None
    if not password:
        raise InputError(f"'password_file' {settings.password_file} is empty.")
    return password


def _tls(settings: BrokerSettings) -> ssl.SSLContext:
    if settings.key_file and not settings.cert_file:
        raise InputError("'key_file' needs 'cert_file', the certificate that goes with it.")
    source = f"'ca_file' {settings.ca_file}"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            source = f"'cert_file' {settings.cert_file} with its key"
            # The empty passphrase stops OpenSSL from prompting in a daemon.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise InputError(
            f"Cannot load {source}: {error.strerror}. It must be PEM, with no passphrase."
        ) from None
    return context
