"""Sets each event against a smooth curve through its neighbours, for people to look at."""

from collections.abc import Sequence

import numpy as np

from penduwatch.pendulum.analysis import Verdict
from penduwatch.pendulum.timing.run import Record, Run
from penduwatch.pendulum.timing.tracker import DOUBLED_WITHIN
from penduwatch.smc.particles import Array

BLOCK = 40


def verdicts(run: Run, objection: str | None) -> list[Verdict]:
    records = sorted(run.all_records(), key=lambda record: record.t)
    used = np.array([(r.swing, r.t) for r in records if r.swing is not None]).reshape(-1, 2)
    times = np.array([record.t for record in records])
    residuals, nearest = np.full(times.size, np.nan), np.full(times.size, np.inf)
    if len(used) >= 3:
        due = _due_times(np.array_split(used, max(1, len(used) // BLOCK)))
        residuals = _offsets(times, due)
        residuals[np.abs(residuals) > np.diff(due).max()] = np.nan
        nearest = np.abs(_offsets(times, used[:, 1]))
    close = nearest < DOUBLED_WITHIN * run.tracker.expectation.half_period
    return [
        Verdict(
            run.label,
            record.t + run.origin,
            None if np.isnan(residual) else float(residual),
            _reason(record, doubled, objection),
        )
        for record, residual, doubled in zip(records, residuals, close, strict=True)
    ]


def _reason(record: Record, doubled: bool, objection: str | None) -> str | None:
    if record.swing is not None:
        return objection and f"its run is set aside: {objection}"
    return record.reason or ("doubled" if doubled else "off the rhythm")


def _due_times(blocks: Sequence[Array]) -> Array:
    """The fitted time of every swing, missed ones too."""
    due, start = [], int(blocks[0][0, 0])
    for block in blocks:
        swings, times = block.T
        wanted = np.arange(start, swings[-1] + 1)
        terms = 2 if len(block) < 6 else 3 if len(block) < 16 else 6
        known, asked = (_basis(n, swings[0], len(wanted))[:, :terms] for n in (swings, wanted))
        due.append(times[0] + asked @ np.linalg.lstsq(known, times - times[0], rcond=1e-9)[0])
        start = int(swings[-1]) + 1
    return np.sort(np.concatenate(due))


def _basis(swings: Array, first: float, span: int) -> Array:
    x, side = (swings - first) / span, (-1.0) ** swings
    return np.column_stack([x**0, x, side, x**2, side * x, x**3])


def _offsets(times: Array, marks: Array) -> Array:
    return np.asarray(times - marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, times)])
