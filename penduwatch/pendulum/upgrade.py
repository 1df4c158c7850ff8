"""Turns what earlier releases' `Estimator.save()` wrote into today's state.

Version 2 is that of 28bf675, and version 4 that of 65cdac7. Each step works on plain JSON, and
the keys here are those of the old formats.
"""

import dataclasses
import io
import json
from typing import Any
from zipfile import BadZipFile

import numpy as np

from penduwatch.pendulum.runs.rows import SUMS
from penduwatch.pendulum.runs.tick import TickEstimator
from penduwatch.pendulum.settings import Settings

OLD_VERSIONS = (2, 4)
VERSION_2_DEFAULTS = {"particles": 2500, "ess_threshold": 0.75}
# Seconds. A stopwatch's hundredths are drowned in the noise of the hand.
HARMLESS_TICK = 0.01

Json = dict[str, Any]


def settings_of(version: int, listed: Json, settings: Settings) -> Json:
    """Returns the settings of an old header, as today's header would list them."""
    if version > 2:
        return listed
    later = ("tick", "offset_sd", "bob_diameter", "bob_mass", "string_mass", "gate_width")
    listed = {key: Settings.model_fields[key].default for key in later} | listed
    if settings.model == "timing":
        # A script that relied on a default must still restore.
        for key, old_default in VERSION_2_DEFAULTS.items():
            default = Settings.model_fields[key].default
            if listed.get(key) == old_default and getattr(settings, key) == default:
                listed[key] = default
    return listed


def parts_of(version: int, body: bytes, settings: Settings) -> tuple[list[bytes], bytes | None]:
    """Returns today's lines of JSON, and the particles if they are still of use."""
    *lines, arrays = body.split(b"\n", 5)
    sensor, intervals, drift, trace, analysis = map(json.loads, lines)
    particles: bytes | None = arrays
    try:
        if settings.model == "timing":
            if version == 2:
                analysis = _timing_2_to_4(analysis, arrays, settings)
            else:
                _check_whole(arrays)
            analysis = _timing_4_to_5(analysis)
            particles = None  # Their priors were others, so each open run is filtered again.
        sensor = _sensor_4_to_5(sensor)
    except (BadZipFile, EOFError, LookupError, TypeError, AttributeError):
        raise ValueError("The saved state is damaged.") from None
    parts = sensor, {"intervals": intervals, "drift": drift}, trace, analysis
    return [json.dumps(part).encode() for part in parts], particles


def _check_whole(particles: bytes) -> None:
    sizes, rest = particles.split(b"\n", 1)
    if sum(size for _, size in json.loads(sizes)) != len(rest):
        raise ValueError("The saved state is damaged.")


def _timing_2_to_4(old: Json, arrays: bytes, settings: Settings) -> Json:
    """Version 2 had the same rows, but one length and no clock."""
    with np.load(io.BytesIO(arrays), allow_pickle=False) as archive:
        resamples = json.loads(archive["header"].tobytes())["scalars"]["resamples"]
    runs = [_run_2_to_4(run, number, settings) for number, run in enumerate(old["open_runs"], 1)]
    return old | {
        "open_runs": runs,
        "closed": {settings.length: {**old["closed"], "support": old["closed"]["votes"]}},
        "made": len(runs),
        "resamples": resamples,
    }


def _run_2_to_4(old: Json, number: int, settings: Settings) -> Json:
    window = old["tracker"]["window"]
    segments = old["segments"]
    cells = [[*cell, *[0.0] * (SUMS - len(cell))] for cell in segments["cells"]]
    cells += [[0.0] * SUMS] * (len(cells) % 2)
    clock = TickEstimator(settings.clock_rate)
    for t, *_ in window:
        clock.add(t, on_arrival=False)
    # The longest stretch without a slip was not kept, so the worst is assumed.
    used = sum(count for count, *_ in cells) + len(window)
    return old | {
        "misfits": old["suspects"],
        "misfit_score": old["suspicion"],
        "number": number,
        "length": settings.length,
        "clock": dataclasses.asdict(clock),
        "false_rhythm": {"longest": used if clock.tick > HARMLESS_TICK else 0},
        "sums": {"width": segments["width"], "cells": cells},
        "meter": {},
        "fit": None,
    }


def _timing_4_to_5(old: Json) -> Json:
    """Version 4 kept each run's fit and measurements in the run."""
    runs = old["open_runs"]
    fits = {
        run["number"]: [run["fit"], run["objection"], run.get("log_evidence", 0)] for run in runs
    }
    return _moved(old, "trials", "timeline", "received", "latest_length") | {
        "open": _moved(old, "unnamed_is_over", "next_length", "made", labelled="begun")
        | {"runs": [_run_4_to_5(run) for run in runs]},
        "fits": _moved(old, "ess", "acceptance_rate", "resamples") | {"by_run": fits},
        "closed": _moved(
            old,
            pools="closed",
            runs="closed_runs",
            used="closed_used",
            missed="closed_missed",
            log_evidence="closed_evidence",
        ),
        "measurements": {run["number"]: _measurements_4_to_5(run) for run in runs},
    }


def _run_4_to_5(old: Json) -> Json:
    return old | {
        "tracker": old["tracker"]
        | _moved(old["tracker"], hypotheses="readings", suspended="resting"),
        "gate_angle": old["meter"].get("gate_angle"),
        "announced": old["prompted"],
        "stated": [old["length"]],
        "first": -old["number"],  # Its crossings were not numbered.
        "rounding": old["false_rhythm"],
        "release": _moved(old, "misfits", score="misfit_score"),
        "tally": _moved(
            old,
            "received",
            "inside_beam",
            "burst_began",
            "bursts",
            bursts_to_last_used="bursts_in_rhythm",
            settled_gaps="gaps",
        ),
    }


def _measurements_4_to_5(run: Json) -> Json:
    jitter = _moved(run, latest="latest_used", squares="jitter_squares", count="jitter_count")
    return _moved(run, "meter", "levels") | {"jitter": jitter}


def _sensor_4_to_5(old: Json) -> Json:
    streams = {
        name: {
            "counter": _moved(stream, ticks="last_ticks", reading="last_reading"),
            "sequence": _moved(stream, "gaps", last="last_seq"),
            "gate": {"edges": [_edge_4_to_5(edge) for edge in stream["edges"]]},
        }
        for name, stream in old["streams"].items()
    }
    return old | {"streams": streams}


def _edge_4_to_5(old: Json) -> Json:
    amplitude, relative_amplitude, length = old.get("readings", (None, None, None))
    event = {
        "t": old["t"],
        "amplitude": amplitude,
        "relative_amplitude": relative_amplitude,
        "length": length,
    }
    return _moved(old, "blocks", "paired") | {"event": event}


def _moved(old: Json, *same: str, **renamed: str) -> Json:
    """Returns those of the named keys that are there. `renamed` is as new="old"."""
    keys = {key: key for key in same} | renamed
    return {new: old[key] for new, key in keys.items() if key in old}
