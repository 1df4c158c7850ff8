"""Where the broker is, and what may go into a topic."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from penduwatch.errors import InputError, quoted
from penduwatch.settings_model import SettingsModel


def _plain_topic(topic: str) -> str:
    if (
        not (0 < len(topic) <= 200 and topic.isprintable())
        or {"+", "#"} & {*topic}
        or topic[0] == "$"
    ):
        raise ValueError(
            f"{quoted(topic)} cannot be part of a topic: 'base', 'topic' and 'client_id' take 1 to "
            "200 printable characters, with no '+', no '#' and no leading '$'."
        )
    return topic


def _one_level(client_id: str) -> str:
    if "/" in client_id:
        raise ValueError("'client_id' cannot hold '/': it is one level of a topic.")
    return _plain_topic(client_id)


def split_address(address: str) -> tuple[str, int]:
    """Splits HOST:PORT into host and port. Raises InputError if it is not of that form."""
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 65536):
        raise InputError(
            f"{quoted(address)} is no address. 'http' and 'listen' take HOST:PORT, like "
            "127.0.0.1:9807, with a port from 0 (any free one) to 65535."
        )
    return host.strip("[]"), int(port)


def _address(address: str) -> str:
    split_address(address)
    return address


Topic = Annotated[str, AfterValidator(_plain_topic)]
ClientId = Annotated[str, AfterValidator(_one_level)]
Address = Annotated[str, AfterValidator(_address)]


class BrokerSettings(SettingsModel):
    """How a client reaches the broker."""

    broker: str | None = Field(
        default=None, repr=False, description="mqtt://HOST:PORT or mqtts://; else the embedded one"
    )
    base: Topic = Field(default="penduwatch", description="First part of every topic")
    username: str | None = Field(default=None, description="User name at the broker")
    password_file: Path | None = Field(
        default=None, description="File with the password; or set PENDUWATCH_PASSWORD"
    )
    ca_file: Path | None = Field(default=None, description="TLS: the CA that signed the broker")
    cert_file: Path | None = Field(default=None, description="TLS: client certificate")
    key_file: Path | None = Field(default=None, description="TLS: its private key")
    keepalive: int = Field(default=15, ge=1, le=3600, description="Seconds between MQTT pings")


class ListenSettings(BrokerSettings):
    """How a client reaches the broker, and where the embedded one listens."""

    listen: Address = Field(
        default="127.0.0.1:1883", description="HOST:PORT of the embedded broker"
    )
    allow_anonymous: bool = Field(
        default=False, description="Let the embedded broker serve a network with no password"
    )
