"""The charts of the live page and the report."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from penduwatch.pendulum.analysis import LengthPoint, Verdict
from penduwatch.pendulum.progress import Point
from penduwatch.pendulum.summary import Summary
from penduwatch.smc import Particles
from penduwatch.smc.particles import Array, effective_sample_size
from penduwatch.views.chart import Axis, Chart, Layer
from penduwatch.views.text import time_scale

G = "g (m/s²)"
MOST_MARKS = 1500
# Local gravity widens an axis by at most this many times; further off, it would flatten the rest.
MOST_STRETCH = 3

Item = TypeVar("Item")


def smoothed(values: Array, weights: Array, grid: Array) -> Array:
    """A Gaussian kernel density on an even grid, with Silverman's bandwidth."""
    step = grid[1] - grid[0]
    sd = np.sqrt(weights @ (values - weights @ values) ** 2)
    width = max(1.06 * sd * effective_sample_size(weights) ** -0.2, step)
    cells = np.rint((values - grid[0]) / step)
    inside = (cells >= 0) & (cells < grid.size)
    masses = np.bincount(cells[inside].astype(int), weights[inside], grid.size)
    kernel = np.exp(-0.5 * (np.subtract.outer(grid, grid) / width) ** 2)
    return np.asarray(kernel @ masses / (width * np.sqrt(2 * np.pi)))


def density(summary: Summary, posterior: Particles) -> Chart:
    bulk = Axis.around(G, posterior.quantiles("g", (0.002, 0.998)), 0.15)
    grid = np.linspace(bulk.low, bulk.high, 160)
    heights = smoothed(posterior["g"], posterior.weights, grid)
    low, high = summary["g"]["ci95"]
    inner = np.linspace(low, high, 100)
    shaded = [(low, 0), *zip(inner, np.interp(inner, grid, heights), strict=True), (high, 0)]
    y = Axis("Density (s²/m)", 0, 1.1 * heights.max())
    layers = [
        Layer("area", "main", "95% interval", shaded),
        Layer("line", "main", "", [*zip(grid, heights, strict=True)]),
    ]
    x, local, label = _with_local_gravity(bulk, summary)
    if local:
        layers.append(Layer("line", "reference", label, [(local, 0), (local, y.high)]))
    return Chart("Posterior of g" if summary["error_budget"] else "Prior of g", x, y, layers)


def interval(summary: Summary, history: Sequence[Point]) -> Chart:
    # The first intervals are so wide that the later ones would be a hairline beside them.
    settled = history[len(history) // 6 :] if len(history) > 12 else history
    ends = [end for point in settled for end in (point.low, point.high)]
    y, local, label = _with_local_gravity(Axis.around(G, ends or [0], 0.15), summary)
    x = _crossings(history)
    outline = [(p.received, p.low) for p in history] + [(p.received, p.high) for p in history[::-1]]
    layers = [
        Layer("area", "main", "95% interval", outline),
        Layer("line", "main", "mean", [(p.received, p.mean) for p in history]),
    ]
    if local and history:
        layers.append(Layer("line", "reference", label, [(x.low, local), (x.high, local)]))
    return Chart("g over time", x, y, layers, "No result yet.")


def residuals(verdicts: Sequence[Verdict], received: int) -> Chart:
    """Of the last of `received` crossings."""
    used = [abs(v.residual) for v in verdicts if v.residual is not None and not v.reason]
    usual = max(*used, 1e-6) if used else 1.0
    near = [abs(v.residual) for v in verdicts if v.residual and abs(v.residual) < 3 * usual]
    reach = 1.15 * max([usual, *near])
    scale, unit = time_scale(reach)
    first = received - len(verdicts)
    points = [
        (verdict.reason, (number, verdict.residual and verdict.residual * scale))
        for number, verdict in enumerate(verdicts, first + 1)
    ]
    kept = [point for reason, point in points if not reason and point[1] is not None]
    aside = [point for reason, point in points if reason]
    layers = [
        Layer("dots", "main", "used", _thinned(kept)),
        Layer("crosses", "alert", "set aside", _thinned(aside)),
    ]
    x = Axis("Crossing", first, received + 1, whole=True)
    y = Axis(f"Late by ({unit})", -reach * scale, reach * scale)
    return Chart("Timing residuals", x, y, layers, "It takes three crossings.")


def lengths(points: Sequence[LengthPoint]) -> list[Chart]:
    """T² against the length, and how far each point lies from the line."""
    if not points:
        return []
    ordered = sorted(points)
    x = Axis.around("Length (m)", (point.length for point in ordered))
    layers = [
        Layer("line", "reference", "fitted", [(p.length, p.fitted) for p in ordered]),
        Layer("dots", "main", "measured", [(p.length, p.square) for p in ordered]),
    ]
    y = Axis.around("T² (s²)", (value for p in ordered for value in (p.square, p.fitted)))
    gaps = [(p.length, p.square - p.fitted, p.sd) for p in ordered]
    reach = 1.15 * max(abs(gap) + sd for _, gap, sd in gaps)
    bars = [(at, end) for at, gap, sd in gaps for end in (gap - sd, gap + sd, None)]
    residuals = [
        Layer("line", "reference", "", [(x.low, 0), (x.high, 0)]),
        Layer("line", "main", "± 1 sd", bars),
        Layer("dots", "main", "", [(at, gap) for at, gap, _ in gaps]),
    ]
    return [
        Chart("T² against length", x, y, layers),
        Chart("Residuals of T²", x, Axis("Above the line (s²)", -reach, reach), residuals),
    ]


def amplitude(history: Sequence[Point], relative: Mapping[int, float]) -> Chart:
    """In degrees, unless only the relative amplitude is known."""
    label, points = "Degrees", [(point.received, point.amplitude) for point in history]
    if relative and not history[-1].amplitude:
        label = "% of the run's first; gate_width gives degrees"
        points = [(received, 100 * share) for received, share in relative.items()]
    y = Axis(label, 0, 1.15 * max([0.1, *(size or 0 for _, size in points)]))
    absent = "Not measured. It needs the timing model, and the angle, blocked times or a decay."
    return Chart("Amplitude", _crossings(history), y, [Layer("line", "main", "", points)], absent)


def ess(summary: Summary, history: Sequence[Point]) -> Chart:
    counts = pairwise([0, *(point.resamples for point in history)])
    points = [(point.received, point.ess) for point in history]
    marked = [point for point, (then, now) in zip(points, counts, strict=True) if now > then]
    layers = [Layer("line", "main", "", points), Layer("dots", "reference", "resampled", marked)]
    y = Axis("Particles", 0, 1.05 * summary["particles"], whole=True)
    return Chart("Effective sample size", _crossings(history), y, layers)


def acceptance(history: Sequence[Point]) -> Chart:
    points = [(p.received, p.acceptance_rate and 100 * p.acceptance_rate) for p in history]
    layers, y = [Layer("line", "main", "", points)], Axis("Moves accepted (%)", 0, 105)
    return Chart("Acceptance rate", _crossings(history), y, layers, "No move yet.")


def _crossings(history: Sequence[Point]) -> Axis:
    return Axis("Crossings", 0, history[-1].received if history else 1, whole=True)


def _with_local_gravity(axis: Axis, summary: Summary) -> tuple[Axis, float | None, str]:
    if not summary["local_gravity"]:
        return axis, None, ""
    local, span = summary["local_gravity"]["g"], axis.high - axis.low
    low, high = min(axis.low, local - 0.05 * span), max(axis.high, local + 0.05 * span)
    if high - low > MOST_STRETCH * span:
        return axis, local, f"local gravity {local:.4f}, off the scale"
    return Axis(axis.label, low, high), local, f"local gravity {local:.4f}"


def _thinned(items: list[Item]) -> list[Item]:
    # An odd step keeps swings of both directions.
    return items[:: len(items) // MOST_MARKS + 1 | 1]
