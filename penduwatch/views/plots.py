"""The charts of the live page and the report."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from penduwatch.pendulum.history.trace import TracePoint
from penduwatch.pendulum.models.result import LengthPoint
from penduwatch.pendulum.physics.bob import equivalent_length
from penduwatch.pendulum.runs.verdicts import Verdict
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary
from penduwatch.smc import Particles
from penduwatch.smc.particles import Array, effective_sample_size
from penduwatch.views.chart import Axis, Chart, Layer
from penduwatch.views.text import plus_minus, time_scale

G = "g (m/s²)"
MAX_MARKS = 1500
# Local gravity widens an axis by at most this many times; further off, it would flatten the rest.
MAX_STRETCH = 3

Item = TypeVar("Item")


def smoothed(values: Array, weights: Array, grid: Array) -> Array:
    """Return a Gaussian kernel density on an even grid, with Silverman's bandwidth."""
    step = grid[1] - grid[0]
    sd = np.sqrt(weights @ (values - weights @ values) ** 2)
    width = max(1.06 * sd * effective_sample_size(weights) ** -0.2, step)
    cells = np.rint((values - grid[0]) / step)
    inside = (cells >= 0) & (cells < grid.size)
    masses = np.bincount(cells[inside].astype(int), weights[inside], grid.size)
    kernel = np.exp(-0.5 * (np.subtract.outer(grid, grid) / width) ** 2)
    return np.asarray(kernel @ masses / (width * np.sqrt(2 * np.pi)))


def density(summary: Summary, posterior: Particles) -> Chart:
    """Chart the posterior density of g, with its 95% interval and local gravity."""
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
    return Chart("Posterior of g", x, y, layers)


def interval(summary: Summary, trace: Sequence[TracePoint]) -> Chart:
    """Chart the posterior's trace: g's mean and 95% interval against the count of crossings."""
    # The first intervals are so wide that the later ones would be a hairline beside them.
    settled = trace[len(trace) // 6 :] if len(trace) > 12 else trace
    ends = [end for point in settled for end in (point.low, point.high)]
    y, local, label = _with_local_gravity(Axis.around(G, ends or [0], 0.15), summary)
    x = _crossings(trace)
    outline = [(p.received, p.low) for p in trace]
    outline += [(p.received, p.high) for p in reversed(trace)]
    layers = [
        Layer("area", "main", "95% interval", outline),
        Layer("line", "main", "mean", [(p.received, p.mean) for p in trace]),
    ]
    if local and trace:
        layers.append(Layer("line", "reference", label, [(x.low, local), (x.high, local)]))
    return Chart("g over time", x, y, layers)


def residuals(verdicts: Sequence[Verdict], received: int) -> Chart:
    """Chart the timing residuals of `verdicts`, which are the last of `received` crossings."""
    used = [abs(v.residual) for v in verdicts if v.residual is not None and not v.reason]
    usual = max(*used, 1e-6) if used else 1.0
    near = [abs(v.residual) for v in verdicts if v.residual and abs(v.residual) < 3 * usual]
    limit = 1.15 * max([usual, *near])
    scale, unit = time_scale(limit)
    first = received - len(verdicts)
    kept: list[tuple[float, float | None]] = []
    aside: list[tuple[float, float | None]] = []
    for number, verdict in enumerate(verdicts, first + 1):
        residual = None if verdict.residual is None else verdict.residual * scale
        if verdict.reason:
            aside.append((number, residual))
        elif residual is not None:
            kept.append((number, residual))
    layers = [
        Layer("dots", "main", "used", thinned(kept)),
        Layer("crosses", "alert", "set aside", thinned(aside)),
    ]
    x = Axis("Crossing", first, received + 1, integer_ticks=True)
    y = Axis(f"Late by ({unit})", -limit * scale, limit * scale)
    return Chart("Timing residuals", x, y, layers)


def lengths(points: Sequence[LengthPoint], summary: Summary, settings: Settings) -> list[Chart]:
    """Chart T² against the length with its free line, and from three points on the residuals."""
    if not (points and (line := summary["line"])):
        return []
    gradient, intercept = line["gradient"], line["intercept"]

    def on_line(length: float) -> float:
        return gradient["mean"] * equivalent_length(settings, length).length + intercept["mean"]

    ordered = sorted(points)
    sds = [point.sd for point in ordered]
    x = Axis("Length (m)", 0, 1.08 * ordered[-1].length)
    y = Axis("T² (s²)", 0, 1.1 * max(point.square + point.sd for point in ordered))
    fitted = [(0, intercept["mean"]), *((p.length, on_line(p.length)) for p in ordered)]
    layers = [
        Layer("line", "reference", "straight line", fitted),
        Layer("dots", "main", "at zero amplitude", [(p.length, p.square) for p in ordered], sds),
    ]
    g = summary["g"]
    note = (
        f"Gradient {plus_minus(**gradient)} s²/m, intercept {plus_minus(**intercept)} s². "
        f"4π² / gradient = {plus_minus(**line['g'])} m/s², whatever error all lengths share. "
        f"Ours, {plus_minus(g['mean'], g['sd'])} m/s², also takes that error to be small."
    )
    chart = Chart("T² against length", x, y, layers, note=note)
    if len(ordered) < 3:
        return [chart]
    gaps = [(p.length, p.square - on_line(p.length)) for p in ordered]
    return [chart, about_zero("Residuals of T²", x, "Above the line (s²)", gaps, sds)]


def about_zero(
    title: str, x: Axis, label: str, gaps: Sequence[tuple[float, float]], sds: Sequence[float]
) -> Chart:
    """Chart residuals with their error bars."""
    limit = 1.15 * max(abs(gap) + sd for (_, gap), sd in zip(gaps, sds, strict=True)) or 1
    layers = [
        Layer("line", "reference", "", [(x.low, 0), (x.high, 0)]),
        Layer("dots", "main", "", gaps, sds),
    ]
    return Chart(title, x, Axis(label, -limit, limit), layers)


def amplitude(trace: Sequence[TracePoint], relative: Mapping[int, float]) -> Chart:
    """Chart the amplitude in degrees, or in percent if only the relative amplitude is known."""
    label = "Degrees"
    points = [(point.received, point.amplitude) for point in trace]
    if relative and not trace[-1].amplitude:
        label = "% of the run's first; gate_width gives degrees"
        points = [(received, 100 * share) for received, share in relative.items()]
    y = Axis(label, 0, 1.15 * max([0.1, *(size or 0 for _, size in points)]))
    return Chart("Amplitude", _crossings(trace), y, [Layer("line", "main", "", points)])


def ess(summary: Summary, trace: Sequence[TracePoint]) -> Chart:
    """Chart the effective sample size, with a dot wherever the filter resampled."""
    counts = pairwise([0, *(point.resamples for point in trace)])
    points = [(point.received, point.ess) for point in trace]
    marked = [point for point, (then, now) in zip(points, counts, strict=True) if now > then]
    layers = [Layer("line", "main", "", points), Layer("dots", "reference", "resampled", marked)]
    y = Axis("Particles", 0, 1.05 * summary["particles"], integer_ticks=True)
    return Chart("Effective sample size", _crossings(trace), y, layers)


def acceptance(trace: Sequence[TracePoint]) -> Chart:
    """Chart the acceptance rate of the filter's moves."""
    points = [(p.received, p.acceptance_rate and 100 * p.acceptance_rate) for p in trace]
    layers = [Layer("line", "main", "", points)]
    y = Axis("Moves accepted (%)", 0, 105)
    return Chart("Acceptance rate", _crossings(trace), y, layers, "No move yet.")


def _crossings(trace: Sequence[TracePoint]) -> Axis:
    return Axis("Crossings", 0, trace[-1].received if trace else 1, integer_ticks=True)


def _with_local_gravity(axis: Axis, summary: Summary) -> tuple[Axis, float | None, str]:
    """Return the axis widened to hold local gravity, that gravity, and its label."""
    if not summary["local_gravity"]:
        return axis, None, ""
    local, span = summary["local_gravity"]["g"], axis.high - axis.low
    low, high = min(axis.low, local - 0.05 * span), max(axis.high, local + 0.05 * span)
    if high - low > MAX_STRETCH * span:
        return axis, local, f"local gravity {local:.4f}, off the scale"
    return Axis(axis.label, low, high), local, f"local gravity {local:.4f}"


def thinned(items: Sequence[Item], max_marks: int = MAX_MARKS) -> Sequence[Item]:
    """Return every so many items, where there are too many to draw."""
    step = len(items) // max_marks + 1
    if step % 2 == 0:
        step += 1  # An odd step keeps swings of both directions.
    return items[::step]
