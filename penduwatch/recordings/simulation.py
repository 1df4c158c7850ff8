"""A recording with a known g, from the equation of motion. It shares no formula with the models."""

import math
from collections.abc import Iterator
from typing import TextIO

import numpy as np
from scipy.integrate import odeint
from scipy.interpolate import CubicHermiteSpline

from penduwatch.pendulum.crossing import Crossing, Edge
from penduwatch.recordings.scenario import Scenario

SAMPLES_PER_RADIAN = 16
SAMPLES_PER_CHUNK = 2048

# The times of one passage: a click, or the gate's two edges. A blockage may never end.
Event = tuple[float, ...]


def simulate(scenario: Scenario) -> Iterator[Crossing]:
    """In the order of sending. Each run's clock starts at its release."""
    rng = np.random.default_rng(scenario.seed)
    names: tuple[Edge | None, ...] = ("blocked", "clear") if scenario.sensor == "gate" else (None,)
    for number in range(1, scenario.runs + 1):
        run = f"run {number}" if scenario.runs > 1 else None
        for event in _with_faults(_passages(scenario), scenario, rng):
            for t, edge in zip(event, names, strict=False):
                yield Crossing(round(t + rng.normal(0, scenario.noise), 7), run, edge=edge)


def write_recording(scenario: Scenario, stream: TextIO) -> None:
    stream.write(f"# Simulated: g = {scenario.g} m/s2, length = {scenario.length} m, ")
    stream.write(f"angle = {scenario.angle} degrees, seed = {scenario.seed}\n")
    stream.write("run," * (scenario.runs > 1) + "time [s]" + ",edge" * (scenario.sensor == "gate"))
    stream.write("\n")
    for crossing in simulate(scenario):
        cells = crossing.run, f"{crossing.t:.7f}", crossing.edge
        stream.write(",".join(filter(None, cells)) + "\n")


def _passages(scenario: Scenario) -> Iterator[Event]:
    centre, half_width = math.radians(scenario.gate_offset), math.radians(scenario.gate_width) / 2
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
    pull, damping, drag = scenario.g / scenario.length, scenario.damping, scenario.drag

    def motion(state: np.ndarray, _t: float) -> tuple[float, float]:
        angle, speed = state.tolist()
        return speed, -pull * math.sin(angle) - (damping + drag * abs(speed)) * speed

    state, start = np.array([math.radians(scenario.angle), 0.0]), 0.0
    times = np.arange(SAMPLES_PER_CHUNK) / (SAMPLES_PER_RADIAN * math.sqrt(pull))
    while start < scenario.duration and np.abs(state).max() > 1e-6:
        path = odeint(motion, state, times, rtol=1e-10, atol=1e-14)
        curve = CubicHermiteSpline(times, path[:, 0], path[:, 1], extrapolate=False)
        found = start + np.unique(np.concatenate([curve.solve(angle) for angle in angles]))
        yield from found[found < scenario.duration].tolist()
        state, start = path[-1], start + times[-1]


def _with_faults(
    events: Iterator[Event], scenario: Scenario, rng: np.random.Generator
) -> Iterator[Event]:
    previous, held = 0.0, []
    for number, event in enumerate(events):
        if number % round(2 * scenario.periods_per_event):
            continue
        missed, stray, doubled, late = rng.random(4)
        length, gap = event[-1] - event[0], event[0] - previous
        if stray < scenario.stray:
            start = rng.uniform(previous, event[0])
            yield (start, min(start + length * rng.uniform(0.2, 2), event[0]))[: len(event)]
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
            yield (start, previous)[: len(event)]
        yield from held
        held = []
    yield from held
