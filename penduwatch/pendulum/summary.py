"""The summary: the one result that MQTT, HTTP and `fit --json` all give."""

from typing import NotRequired, TypedDict

from penduwatch.pendulum.diagnostics.advice import advice
from penduwatch.pendulum.diagnostics.catalog import Notice
from penduwatch.pendulum.diagnostics.causes import implied_length
from penduwatch.pendulum.events.sensor import Sensor
from penduwatch.pendulum.history.timeline import DAY
from penduwatch.pendulum.models.mixture import Estimate
from penduwatch.pendulum.models.result import FreeLine, GravityEstimate, Measured, ModelResult
from penduwatch.pendulum.physics.earth import local_gravity
from penduwatch.pendulum.settings import Settings


class LocalGravity(TypedDict):
    """The g to expect at this place, and the length in metres that would have given it."""

    g: float
    implied_length: float


class MeanAndSd(TypedDict):
    """A figure with its error."""

    mean: float
    sd: float


class Line(TypedDict):
    """The free line of T² against length, in s²/m and s², and the g from its gradient alone."""

    gradient: MeanAndSd
    intercept: MeanAndSd
    g: MeanAndSd


class ErrorBudget(TypedDict):
    """The parts of g's sd, in m/s². They add up to it in quadrature."""

    timing: float
    length: float
    model: float
    bob: NotRequired[float]


class Summary(TypedDict):
    """A pendulum's result. docs/mqtt.md describes each field."""

    pendulum: str
    model: str
    runs: int
    received: int
    used: int
    outliers: int
    missed: int
    seq_gaps: int
    repeats: int
    rejected: int
    ignored: int
    waiting: int
    g: Estimate
    period: Estimate
    length_offset: Estimate | None
    line: Line | None
    mean_period: MeanAndSd | None
    measured_period: MeanAndSd | None
    rate: float | None
    amplitude: float | None
    relative_amplitude: float | None
    noise: float | None
    quality_factor: float | None
    quality_factor_sd: float | None
    error_budget: ErrorBudget | None
    particles: int
    ess: float
    acceptance_rate: float | None
    resamples: int
    log_evidence: float
    local_gravity: LocalGravity | None
    warnings: list[Notice]
    advice: list[Notice]


def summarise(
    name: str, settings: Settings, result: ModelResult, sensor: Sensor, warnings: list[Notice]
) -> Summary:
    """Returns a new summary, which its caller may change."""
    gravity, counts, health, latest, _ = result
    measured = latest.measured_period
    return {
        "pendulum": name,
        "model": settings.model,
        "runs": counts.runs,
        "received": counts.received,
        "used": counts.used,
        "outliers": counts.received - counts.used,
        "missed": counts.missed,
        "seq_gaps": sensor.seq_gaps,
        "repeats": sensor.repeats,
        "rejected": 0,
        "ignored": sensor.unpaired_edges + sensor.bounced_edges,
        "waiting": sensor.waiting_edges,
        "g": _copy(gravity.g),
        "period": _copy(gravity.period),
        "length_offset": _copy(gravity.offset) if gravity.offset else None,
        "line": _line(gravity.line) if gravity.line else None,
        "mean_period": _mean_and_sd(latest.mean_period) if latest.mean_period else None,
        "measured_period": _mean_and_sd(measured) if measured else None,
        "rate": rate(settings, measured.mean) if measured else None,
        "amplitude": latest.amplitude,
        "relative_amplitude": latest.relative_amplitude,
        "noise": latest.noise,
        "quality_factor": latest.quality_factor,
        "quality_factor_sd": latest.quality_factor_sd,
        "error_budget": _error_budget(gravity),
        "particles": settings.particles,
        "ess": health.ess,
        "acceptance_rate": health.acceptance_rate,
        "resamples": health.resamples,
        "log_evidence": health.log_evidence,
        "local_gravity": _local_gravity(settings, gravity),
        "warnings": warnings,
        "advice": advice(settings, result, warnings),
    }


def rate(settings: Settings, period: float) -> float | None:
    """Returns the seconds a day that a clock with this period gains, given `nominal_period`."""
    return settings.nominal_period and DAY * (settings.nominal_period / period - 1)


def _copy(estimate: Estimate) -> Estimate:
    return {**estimate, "ci95": list(estimate["ci95"])}


def _local_gravity(settings: Settings, gravity: GravityEstimate) -> LocalGravity | None:
    if settings.latitude is None:
        return None
    local = local_gravity(settings.latitude, settings.altitude)
    length = implied_length(settings, gravity.length, local / gravity.g["mean"])
    return {"g": local, "implied_length": length}


def _error_budget(gravity: GravityEstimate) -> ErrorBudget | None:
    if not (parts := gravity.budget):
        return None
    budget: ErrorBudget = {"timing": parts.timing, "length": parts.length, "model": parts.model}
    return {**budget, "bob": parts.bob} if parts.bob else budget


def _line(line: FreeLine) -> Line:
    gradient, intercept, g = map(_mean_and_sd, line)
    return {"gradient": gradient, "intercept": intercept, "g": g}


def _mean_and_sd(measured: Measured) -> MeanAndSd:
    return {"mean": measured.mean, "sd": measured.sd}
