"""Settings of the daemon, and the merging of flags, environment and file."""

import os
import tomllib
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from penduwatch.errors import InputError
from penduwatch.mqtt.settings import Address, ClientId, ListenSettings, Topic
from penduwatch.pendulum.settings import Settings, check_pendulum_name
from penduwatch.settings_model import SettingsModel

MAX_SETTINGS_BYTES = 4_000_000
MAX_PENDULUMS = 10_000
MAX_LABEL = 64
PATH_KEYS = ("state", "password_file", "token_file", "ca_file", "cert_file", "key_file")

Group = TypeVar("Group", bound=SettingsModel)


class DaemonSettings(ListenSettings):
    """The settings of the daemon as a whole: the top level of the settings file."""

    state: Path | None = Field(
        default=None, description="State directory; else ~/.local/state/penduwatch"
    )
    http: Address = Field(default="127.0.0.1:9807", description="HOST:PORT of page and metrics")
    client_id: ClientId | None = Field(
        default=None, description="MQTT client id; else one kept in the state directory"
    )
    own_topics_only: bool = Field(
        default=False, description="Subscribe to each pendulum's topics instead of a wildcard"
    )
    checkpoint_interval: float = Field(
        default=30, ge=0, le=3600, description="Seconds between checkpoints"
    )
    token_file: Path | None = Field(
        default=None, description="File with the token for HTTP writes; or set PENDUWATCH_TOKEN"
    )
    public_url: str | None = Field(
        default=None, description="The pages' address as phones reach it, for the QR codes"
    )
    home_assistant: bool = Field(
        default=False, description="Announce each pendulum to Home Assistant by MQTT discovery"
    )
    disk_reserve: int = Field(
        default=200, ge=0, le=10**9, description="Warn below this many MB of free disk; 0 never"
    )

    @field_validator("public_url")
    @classmethod
    def _is_web_address(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or len(url) > 200:
            raise ValueError("'public_url' must look like https://lab.example.org.")
        return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}"

    @property
    def state_directory(self) -> Path:
        """The directory `state`, or else the user's default one."""
        home = os.environ.get("XDG_STATE_HOME") or "~/.local/state"
        return (self.state or Path(home, "penduwatch")).expanduser()


class Source(SettingsModel):
    """Where a pendulum's messages come from, and which clock times them."""

    topic: Topic | None = Field(default=None, description="A further topic with its crossings")
    time_field: str = Field(default="t", description="JSON field with the time; a.b reaches inside")
    clock: Literal["sensor", "arrival"] = Field(
        default="sensor", description="`arrival` times ON/OFF messages as they come in"
    )


class _Table(Settings, Source):
    """One [pendulums.NAME] table, so that a misspelt key is matched against both groups."""

    label: str = ""

    @field_validator("label")
    @classmethod
    def _is_one_line(cls, label: str) -> str:
        if len(label) > MAX_LABEL or not label.isprintable():
            raise ValueError(f"'label' must be one line of up to {MAX_LABEL} characters.")
        return label.strip()


@dataclass(frozen=True)
class Pendulum:
    """One pendulum as configured: its name, its estimator's settings and its source."""

    name: str
    settings: Settings
    source: Source
    caption: str = ""
    label: str = ""

    @classmethod
    def from_values(cls, name: str, values: Mapping[str, Any]) -> "Pendulum":
        """Builds one from the keys of a [pendulums.NAME] table. Raises InputError."""
        table = _Table(**values)
        settings = table.model_dump(include=set(Settings.model_fields), exclude_unset=True)
        source = table.model_dump(include=set(Source.model_fields), exclude_unset=True)
        return cls(name, Settings(**settings), Source(**source), label=table.label)

    @property
    def values(self) -> dict[str, Any]:
        """The keys that were given, without the defaults, as `from_values` takes them."""
        values = self.settings.model_dump(exclude_unset=True)
        values |= self.source.model_dump(exclude_unset=True)
        if self.label:
            values["label"] = self.label
        return values


class Configuration:
    """Reads a settings file, and merges it with the `overrides` from flags and environment.

    The overrides win. Raises InputError, naming the place in the file if the fault is there.
    """

    def __init__(self, path: Path | None, overrides: Mapping[str, Any]) -> None:
        self._path = path
        self._overrides = overrides
        self._top = _read(path) if path else {}
        tables = self._top.pop("pendulums", {})
        if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
            raise InputError(f"{path}: put each pendulum's settings under [pendulums.NAME].")
        if len(tables) > MAX_PENDULUMS:
            raise InputError(f"{path}: one daemon serves up to {MAX_PENDULUMS} pendulums.")
        if misplaced := [key for key in self._top if key in _Table.model_fields]:
            raise InputError(f"{path}: {misplaced[0]!r} belongs under [pendulums.NAME].")
        self._tables: dict[str, dict[str, Any]] = tables
        self.daemon = self._build(DaemonSettings, self._top, f"{path}: ")
        self.for_every_pendulum = {k: v for k, v in overrides.items() if k in _Table.model_fields}

    def pendulums(self, only: str | None = None, required: bool = True) -> list[Pendulum]:
        """Returns the file's pendulums, or `only` the one of that name.

        If the file has none, there is one named "pendulum", provided that one is `required` or a
        flag gives a length.
        """
        unnamed = ["pendulum"] if required or "length" in self._overrides else []
        names = [only] if only is not None else list(self._tables) or unnamed
        return [self._pendulum(check_pendulum_name(name)) for name in names]

    def choose(self, name: str | None) -> str:
        """Returns the name given, or else the only one there is. Raises InputError for several."""
        if name is None and len(self._tables) > 1:
            raise InputError(f"Choose one with --pendulum: {', '.join(self._tables)}.")
        if name is None:
            name = next(iter(self._tables), "pendulum")
        return check_pendulum_name(name)

    def stated(self, name: str) -> dict[str, Any]:
        """Returns a pendulum's values in the flags and the file, unchecked. Any may be missing."""
        return {**self._tables.get(name, {}), **self.for_every_pendulum}

    def _pendulum(self, name: str) -> Pendulum:
        if self._tables and name not in self._tables and "length" not in self._overrides:
            raise InputError(f"{self._path} has no pendulum {name!r}: {', '.join(self._tables)}.")
        where = f"{self._path}, [pendulums.{name}]: "
        table = self._build(_Table, self._tables.get(name, {}), where)
        return Pendulum.from_values(name, table.model_dump(exclude_unset=True))

    def _build(self, group: type[Group], from_file: dict[str, Any], where: str) -> Group:
        given = {key: value for key, value in self._overrides.items() if key in group.model_fields}
        try:
            return group(**{**from_file, **given})
        except InputError as error:
            blames_flag = any(repr(key) in str(error) for key in given)
            prefix = where if from_file and not blames_flag else ""
            raise InputError(f"{prefix}{error}") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the settings file {path}: {error.strerror}.") from None
    if len(raw) > MAX_SETTINGS_BYTES:
        raise InputError(f"{path} is over {MAX_SETTINGS_BYTES} bytes. Is it the settings file?")
    encoding = "utf-16" if raw.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
    try:
        values = tomllib.loads(raw.decode(encoding))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    for key in PATH_KEYS:
        if isinstance(values.get(key), str):
            try:
                values[key] = path.parent / Path(values[key]).expanduser()
            except RuntimeError:
                raise InputError(f"{path}: {key!r} names a home that does not exist.") from None
    return values
