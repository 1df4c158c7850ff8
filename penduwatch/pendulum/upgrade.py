"""Turns what earlier releases' `Estimator.save()` wrote into today's state.

Version 2 is that of 28bf675. Its timing model had other particles, but the same rows of sums, so
each open run is filtered again from those. Runs that it had closed keep their fits.
"""

import dataclasses
import io
import json
from typing import Any
from zipfile import BadZipFile

import numpy as np

from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing.clock import Clock
from penduwatch.pendulum.timing.rows import SUMS

OLD_VERSION = 2
OLD_DEFAULTS = {"particles": 2500, "ess_threshold": 0.75}
LATER_SETTINGS = ("tick", "offset_sd", "bob_diameter", "bob_mass", "string_mass", "gate_width")
# Seconds. A stopwatch's hundredths are drowned in the noise of the hand.
HARMLESS_TICK = 0.01


def settings_of(header: bytes, settings: Settings) -> dict[str, Any] | None:
    """As today's header would list them; None unless the header is of the old version."""
    match json.loads(header):
        case [version, dict(saved)] if version == OLD_VERSION:
            # A script that relied on a default must still restore.
            for key, old in OLD_DEFAULTS.items():
                now = Settings.model_fields[key].default
                if settings.model == "timing" and (saved.get(key), getattr(settings, key)) == (
                    old,
                    now,
                ):
                    saved[key] = now
            return {key: Settings.model_fields[key].default for key in LATER_SETTINGS} | saved
    return None


def timing_state(line: bytes, arrays: bytes, settings: Settings) -> bytes:
    old = json.loads(line)
    try:
        with np.load(io.BytesIO(arrays), allow_pickle=False) as archive:
            resamples = json.loads(archive["header"].tobytes())["scalars"]["resamples"]
        runs = [_run(run, number, settings) for number, run in enumerate(old["open_runs"], 1)]
    except (BadZipFile, EOFError, LookupError, TypeError):
        raise ValueError("The saved state is damaged.") from None
    new = {
        "open_runs": runs,
        "closed": {settings.length: {**old["closed"], "support": old["closed"]["votes"]}},
        "made": len(runs),
        "resamples": resamples,
    }
    return json.dumps(old | new).encode()


def _run(old: dict[str, Any], number: int, settings: Settings) -> dict[str, Any]:
    tracker, segments = old["tracker"], old["segments"]
    cells = [[*cell, *[0.0] * (SUMS - len(cell))] for cell in segments["cells"]]
    cells += [[0.0] * SUMS] * (len(cells) % 2)
    clock = Clock(settings.clock_rate)
    for t, *_ in tracker["window"]:
        clock.add(t, on_arrival=False)
    # How long a false rhythm lasted was not kept, so the worst is assumed.
    used = sum(cell[0] for cell in cells) + len(tracker["window"])
    return {
        **old,
        "misfits": old["suspects"],
        "misfit_score": old["suspicion"],
        "number": number,
        "length": settings.length,
        "clock": dataclasses.asdict(clock),
        "false_rhythm": {"longest": used if clock.tick > HARMLESS_TICK else 0},
        "sums": {"width": segments["width"], "cells": cells},
        "fit": None,
    }
