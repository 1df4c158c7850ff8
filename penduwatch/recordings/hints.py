"""Tries other ways to read a file, and offers only those that give the g to expect."""

from collections.abc import Iterator, Mapping
from itertools import islice, product
from pathlib import Path
from typing import Any, NamedTuple

from penduwatch.errors import InputError
from penduwatch.pendulum.diagnostics.catalog import kinds_of
from penduwatch.pendulum.diagnostics.causes import MAX_LENGTH, MIN_LENGTH
from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.physics.earth import expected_gravity
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary
from penduwatch.recordings.film.containers import container_of
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.reading import read_recordings

MAX_HINTS = 3
# The tries together read at most so many bytes, which takes a few seconds.
MAX_BYTES_READ = 2_500_000
MIN_BYTES_PER_TRY = 1500
# A longer file is not tried as a table of lengths or angles, for which the ways are many.
MAX_TABLE_LINES = 60
TRIED_CROSSINGS, TRIED_PARTICLES = 400, 100
# A reading must give g to this share, within so many sds of what is expected, from this share of
# its crossings. Any looser, and a wrong one would pass by chance.
MAX_ERROR, MAX_SIGMAS, MIN_SHARE_USED = 0.04, 2, 0.8
# A length that is stated as exact may still be off by this share.
LENGTH_LEEWAY = 0.01
# A reading that is so many times less sharp than the best has left something out.
MAX_VAGUENESS = 3
COLUMNS = [str(number) for number in range(1, 7)]
FRAME_RATES = (30, 25, 24, 60, 50, 120, 240)
PERIODS = (1, 0.5, 2, 5, 10, 20)

Flags = Mapping[str, Any]


class Hint(NamedTuple):
    """Flags to add, by their keys, and the g that they give."""

    flags: Flags
    g: float
    sd: float


def find_hints(path: Path, options: Flags, values: Flags) -> list[Hint]:
    """Returns the readings that give the expected g, the sharpest first.

    `options` are the ReadOptions that were given, and `values` the pendulum's settings.
    """
    if not path.is_file() or container_of(path):
        return []
    tries = MAX_BYTES_READ // max(path.stat().st_size, MIN_BYTES_PER_TRY)
    hints: list[Hint] = []
    readable: list[Flags] = []
    is_short = bool(tries) and path.read_bytes().count(b"\n") <= MAX_TABLE_LINES
    for flags in islice(_candidates({**options, **values}, is_short), tries):
        # Among repeats that can be read together, one would give the expected g by chance.
        if {key: value for key, value in flags.items() if key != "column"} in readable:
            continue
        try:
            summary, settings = _summary(path, {**options, **values, **flags})
        except (InputError, ArithmeticError):
            continue
        if "length_column" in flags:
            readable.append(flags)
        g = _g_if_expected(summary, settings)
        # Of several ways to the same result, the first is the simplest.
        if g and not any(abs(g[0] - hint.g) < 1e-3 * hint.sd for hint in hints):
            hints.append(Hint(flags, *g))
    hints.sort(key=lambda hint: hint.sd)
    return [hint for hint in hints[:MAX_HINTS] if hint.sd < MAX_VAGUENESS * hints[0].sd]


def _candidates(given: Flags, is_short: bool) -> Iterator[Flags]:
    """Yields the simplest first. A column or a count that the user gave is kept."""
    columns = [given["column"]] if "column" in given else COLUMNS
    periods = [given["periods_per_event"]] if "periods_per_event" in given else PERIODS
    if "length" in given:
        yield from ({"time_unit": unit} for unit in ("ms", "us", "s"))
        yield from ({"frame_rate": rate} for rate in FRAME_RATES)
        yield from ({"layout": layout} for layout in ("trace", "times", "rows", "columns"))
        yield from ({"signal_column": column} for column in COLUMNS)
        for layout, column in product(("trace", "times", "periods"), columns):
            yield {"layout": layout, "column": column}
    if not is_short:
        return
    if "length" in given:
        for angles, column, unit, count in product(COLUMNS, columns, ("deg", "rad"), periods):
            flags = {"angle_column": angles, "angle_unit": unit, "column": column}
            yield {"layout": "lengths", **flags, "periods_per_event": count}
    for lengths, unit, count in product(COLUMNS, ("m", "cm", "mm"), periods):
        flags = {"length_column": lengths, "length_unit": unit, "periods_per_event": count}
        yield {"layout": "lengths", **flags}
        if "column" not in given:
            yield from ({"layout": "lengths", **flags, "column": column} for column in COLUMNS)


def _g_if_expected(summary: Summary, settings: Settings) -> tuple[float, float] | None:
    expected = expected_gravity(settings)
    g = summary["g"]
    is_sound = summary["error_budget"] and summary["used"] >= MIN_SHARE_USED * summary["received"]
    if not (expected and is_sound) or any(kind.doubts_g for kind in kinds_of(summary["warnings"])):
        return None
    allowed = MAX_SIGMAS * g["sd"] + LENGTH_LEEWAY * g["mean"]
    is_near = abs(g["mean"] - expected.nearest(g["mean"])) < allowed
    return (g["mean"], g["sd"]) if is_near and g["sd"] < MAX_ERROR * g["mean"] else None


def _summary(path: Path, values: Flags) -> tuple[Summary, Settings]:
    options = ReadOptions(**{key: values[key] for key in values.keys() & ReadOptions.model_fields})
    stated = {key: values[key] for key in values.keys() & Settings.model_fields}
    request = Request.of(options, stated)
    (recording,) = read_recordings([path], request)
    crossings = list(islice(recording.crossings, TRIED_CROSSINGS))
    longest = max(crossing.length_m or request.length or 0 for crossing in crossings)
    if not (longest == request.length or 5 * MIN_LENGTH < longest < MAX_LENGTH):
        raise InputError("No pendulum has these lengths.")
    settings = Settings(**{"length": longest, **stated, "particles": TRIED_PARTICLES})
    estimator = Estimator(settings)
    estimator.add(crossings)
    return estimator.summary(), settings
