"""The bytes of `Estimator.save()`: a header, a line of JSON for each part, and the particles."""

import functools
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from penduwatch.pendulum import upgrade
from penduwatch.pendulum.diagnostics.checks import Diagnostics
from penduwatch.pendulum.events.sensor import Sensor
from penduwatch.pendulum.history.trace import PosteriorTrace
from penduwatch.pendulum.settings import Settings

# Raise this whenever saved state changes shape or meaning, and teach upgrade.py the old shape.
STATE_VERSION = 5
# These only affect comparisons in the summary, so changing them costs nothing.
_FREE_SETTINGS = {"latitude", "altitude", "nominal_period"}


class SavedState(NamedTuple):
    """The parts of an estimator that are saved as JSON."""

    sensor: Sensor
    diagnostics: Diagnostics
    trace: PosteriorTrace
    analysis: Any


def write(settings: Settings, state: SavedState, particles: bytes) -> bytes:
    """Returns the bytes of today's version."""
    header = json.dumps([STATE_VERSION, _listed(settings)], sort_keys=True).encode()
    lines = [_adapter(type(part)).dump_json(part) for part in state]
    return b"\n".join([header, *lines, particles])


def read(saved: bytes, settings: Settings, analysis_type: type) -> tuple[SavedState, bytes | None]:
    """Returns the parts, and the particles unless they are of a kind that is no longer used.

    Raises ValueError for bytes that are damaged, of other settings, or of a later version.
    """
    header, body = saved.split(b"\n", 1)
    match json.loads(header):
        case [version, dict(listed)] if version in upgrade.OLD_VERSIONS:
            _check_settings(upgrade.settings_of(version, listed, settings), settings)
            lines, particles = upgrade.parts_of(version, body, settings)
        case [version, dict(listed)] if version == STATE_VERSION:
            _check_settings(listed, settings)
            *lines, particles = body.split(b"\n", len(SavedState._fields))
        case _:
            raise ValueError("The state was saved by a later version.")
    types = Sensor, Diagnostics, PosteriorTrace, analysis_type
    parts = [_adapter(kind).validate_json(line) for kind, line in zip(types, lines, strict=True)]
    return SavedState(*parts), particles


def is_current(saved: bytes) -> bool:
    """Tells whether this version saved it. An older one is better recomputed from its crossings."""
    return saved.startswith(b"[%d," % STATE_VERSION)


def _listed(settings: Settings) -> dict[str, Any]:
    values = settings.model_dump(exclude=_FREE_SETTINGS)
    # 0 and 0.0 are one setting, whether it was given or is the default.
    return {key: float(value) if type(value) is int else value for key, value in values.items()}


def _check_settings(listed: dict[str, Any], settings: Settings) -> None:
    if listed != _listed(settings):
        raise ValueError("The state was saved with other settings.")


_adapter: Callable[[type], TypeAdapter[Any]] = functools.cache(TypeAdapter)
