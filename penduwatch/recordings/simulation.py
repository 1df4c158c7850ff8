"""A recording with a known g, from the equation of motion. It shares no formula with the models."""

import math
from collections.abc import Iterator
from typing import TextIO

import numpy as np
from scipy.integrate import odeint
from scipy.interpolate import CubicHermiteSpline

from penduwatch.pendulum.events.crossing import Crossing, Edge
from penduwatch.recordings.scenario import Scenario

SAMPLES_PER_RADIAN = 16
SAMPLES_PER_CHUNK = 2048

# The times of one pass: a click, or the gate's two edges. A blockage may never end.
PassTimes = tuple[float, ...]


def simulate(scenario: Scenario) -> Iterator[Crossing]:
    """Yields the crossings in the order of sending. Each run's clock starts at its release."""
    rng = np.random.default_rng(scenario.seed)
    names: tuple[Edge | None, ...] = ("blocked", "clear") if scenario.sensor == "gate" else (None,)
    for number in range(1, scenario.runs + 1):
        run = f"run {number}" if scenario.runs > 1 else None
        for event in _with_faults(_pass_times(scenario), scenario, rng):
            for t, edge in zip(event, names, strict=False):
                yield Crossing(round(t + rng.normal(0, scenario.noise), 7), run, edge=edge)


def write_recording(scenario: Scenario, stream: TextIO) -> None:
    """Writes the simulation as CSV, below a comment with the true values."""
    stream.write(f"# Simulated: g = {scenario.g} m/s2, length = {scenario.length} m, ")
    stream.write(f"angle = {scenario.angle} degrees, seed = {scenario.seed}\n")
    header = ["time [s]"]
    if scenario.runs > 1:
        header.insert(0, "run")
    if scenario.sensor == "gate":
        header.append("edge")
    stream.write(",".join(header) + "\n")
    for crossing in simulate(scenario):
        cells = crossing.run, f"{crossing.t:.7f}", crossing.edge
        stream.write(",".join(filter(None, cells)) + "\n")


def _pass_times(scenario: Scenario) -> Iterator[PassTimes]:
    centre = math.radians(scenario.gate_offset)
    half_width = math.radians(scenario.gate_width) / 2
    if scenario.sensor == "stopwatch":
        yield from ((t,) for t in _times_at(scenario, [centre]))
        return
    edges = _times_at(scenario, [centre - half_width, centre + half_width])
    if abs(math.radians(scenario.angle) - centre) < half_width:
        next(edges, None)
    for blocked in edges:
        clear = next(edges, None)
        yield (blocked,) if clear is None else (blocked, clear)


def _times_at(scenario: Scenario, angles: list[float]) -> Iterator[float]:
    """Yields the times at which the bob is at one of the `angles`, in radians."""
    omega_squared = scenario.g / scenario.length
    damping = scenario.damping
    drag = scenario.drag

    def motion(state: np.ndarray, _t: float) -> tuple[float, float]:
        angle, speed = state.tolist()
        return speed, -omega_squared * math.sin(angle) - (damping + drag * abs(speed)) * speed

    state = np.array([math.radians(scenario.angle), 0.0])
    start = 0.0
    times = np.arange(SAMPLES_PER_CHUNK) / (SAMPLES_PER_RADIAN * math.sqrt(omega_squared))
    while start < scenario.duration and np.abs(state).max() > 1e-6:
        path = odeint(motion, state, times, rtol=1e-10, atol=1e-14)
        path_angles, path_speeds = path.T
        curve = CubicHermiteSpline(times, path_angles, path_speeds, extrapolate=False)
        found = start + np.unique(np.concatenate([curve.solve(angle) for angle in angles]))
        yield from found[found < scenario.duration].tolist()
        state = path[-1]
        start += times[-1]


def _with_faults(
    events: Iterator[PassTimes], scenario: Scenario, rng: np.random.Generator
) -> Iterator[PassTimes]:
    previous = 0.0
    held = []
    for number, event in enumerate(events):
        if number % round(2 * scenario.periods_per_event):
            continue
        missed, stray, doubled, late = rng.random(4)
        has_edges = len(event) == 2
        length = event[-1] - event[0]
        gap = event[0] - previous
        if stray < scenario.stray:
            start = rng.uniform(previous, event[0])
            end = min(start + length * rng.uniform(0.2, 2), event[0])
            yield (start, end) if has_edges else (start,)
        previous = event[-1]
        if missed < scenario.missed:
            continue
        if late < scenario.late:
            held.append(event)
            continue
        yield event
        if doubled < scenario.doubled:
            start = previous + gap * rng.uniform(0.01, 0.08)
            previous = start + length / 2
            yield (start, previous) if has_edges else (start,)
        yield from held
        held = []
    yield from held
