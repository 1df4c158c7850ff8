"""Measure gravity with a pendulum, live. The names here and in `penduwatch.smc` are public."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from penduwatch.errors import InputError
    from penduwatch.pendulum.estimator import Estimator
    from penduwatch.pendulum.events.crossing import Crossing
    from penduwatch.pendulum.settings import Settings

__all__ = ["Crossing", "Estimator", "InputError", "Settings"]

_HOMES = {
    "Crossing": "penduwatch.pendulum.events.crossing",
    "Estimator": "penduwatch.pendulum.estimator",
    "InputError": "penduwatch.errors",
    "Settings": "penduwatch.pendulum.settings",
}


def __getattr__(name: str) -> object:
    """Imports on first use, so that the command line starts without SciPy."""
    from importlib import import_module

    if name not in _HOMES:
        raise AttributeError(f"module 'penduwatch' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
