"""Says what became of each event, and sets it against a smooth curve through its neighbours."""

import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.runs.run import Record, Run
from penduwatch.pendulum.runs.tracker import DOUBLED_WITHIN
from penduwatch.smc.particles import Array

# Each stretch of about this many events has a curve of its own.
BLOCK = 40


class Retention(NamedTuple):
    """What is kept only to be shown: the latest `records` of each of so many latest `runs`.

    The table of runs has up to `rows` rows of closed runs, and as many of trials.
    """

    records: int
    runs: int
    rows: int


LIVE = Retention(records=200, runs=1, rows=200)
FOR_REPORT = Retention(records=5000, runs=100, rows=2000)
EVERYTHING = Retention(sys.maxsize, sys.maxsize, sys.maxsize)


class Verdict(NamedTuple):
    """What became of an event. Times are in seconds, and `reason` is None if it was used."""

    run: str
    t: float
    residual: float | None
    reason: str | None


def run_verdicts(run: Run, exclusion_reason: str | None) -> list[Verdict]:
    """Returns a verdict for each event that the run has a record of, in the order of time."""
    records = sorted(run.all_records(), key=lambda record: record.t)
    used = np.array([(r.swing, r.t) for r in records if r.swing is not None]).reshape(-1, 2)
    times = np.array([record.t for record in records])
    residuals = np.full(times.size, np.nan)
    from_used = np.full(times.size, np.inf)
    if len(used) >= 3:
        due = _due_times(np.array_split(used, max(1, len(used) // BLOCK)))
        residuals = _from_nearest(times, due)
        residuals[np.abs(residuals) > np.diff(due).max()] = np.nan
        _, used_times = used.T
        from_used = np.abs(_from_nearest(times, used_times))
    doubled = from_used < DOUBLED_WITHIN * run.tracker.expectation.half_period
    return [
        Verdict(
            run=run.label,
            t=record.t + run.origin,
            residual=None if np.isnan(residual) else float(residual),
            reason=_reason(record, is_doubled, exclusion_reason),
        )
        for record, residual, is_doubled in zip(records, residuals, doubled, strict=True)
    ]


def _reason(record: Record, is_doubled: bool, exclusion_reason: str | None) -> str | None:
    if record.swing is not None:
        return exclusion_reason and f"its run is set aside: {exclusion_reason}"
    return record.reason or ("doubled" if is_doubled else "off the rhythm")


def _due_times(blocks: Sequence[Array]) -> Array:
    """Returns the fitted time of every swing, missed ones too."""
    due = []
    start = int(blocks[0][0, 0])
    for block in blocks:
        swings, times = block.T
        wanted = np.arange(start, swings[-1] + 1)
        terms = 2 if len(block) < 6 else 3 if len(block) < 16 else 6
        known = _basis(swings, swings[0], len(wanted))[:, :terms]
        asked = _basis(wanted, swings[0], len(wanted))[:, :terms]
        coefficients, *_ = np.linalg.lstsq(known, times - times[0], rcond=1e-9)
        due.append(times[0] + asked @ coefficients)
        start = int(swings[-1]) + 1
    return np.sort(np.concatenate(due))


def _basis(swings: Array, first: float, span: int) -> Array:
    x = (swings - first) / span
    side = (-1.0) ** swings
    return np.column_stack([x**0, x, side, x**2, side * x, x**3])


def _from_nearest(times: Array, marks: Array) -> Array:
    midpoints = (marks[1:] + marks[:-1]) / 2
    return np.asarray(times - marks[np.searchsorted(midpoints, times)])
