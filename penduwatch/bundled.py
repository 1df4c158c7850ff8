"""Finds the paper's data, in an installed package or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"

GARCHING_RECORDING = _DATA / "garching.csv"
GARCHING_SETTINGS = _DATA / "garching.toml"
