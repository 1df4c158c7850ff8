"""The summary: the one result that MQTT, HTTP and `fit --json` all give."""

import math
from collections.abc import Iterable
from typing import NotRequired, TypedDict

from penduwatch.pendulum.analysis import Errors, Findings
from penduwatch.pendulum.bob import equivalent_length
from penduwatch.pendulum.mixture import Estimate
from penduwatch.pendulum.physics import local_gravity
from penduwatch.pendulum.sensor import Sensor
from penduwatch.pendulum.settings import Settings

MISMATCH_SIGMAS = 2.75
LOCAL_GRAVITY_SD = 0.001
LOW_ESS = 0.05


class LocalGravity(TypedDict):
    g: float
    implied_length: float


class MeasuredPeriod(TypedDict):
    mean: float
    sd: float


class ErrorBudget(TypedDict):
    timing: float
    length: float
    model: float
    bob: NotRequired[float]


class Notice(TypedDict):
    code: str
    message: str


class Summary(TypedDict):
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
    measured_period: MeasuredPeriod | None
    rate: float | None
    amplitude: float | None
    relative_amplitude: float | None
    noise: float | None
    quality_factor: float | None
    error_budget: ErrorBudget | None
    particles: int
    ess: float
    acceptance_rate: float | None
    resamples: int
    log_evidence: float
    local_gravity: LocalGravity | None
    warnings: list[Notice]


def summarise(
    name: str,
    settings: Settings,
    findings: Findings,
    sensor: Sensor,
    known: Iterable[tuple[str, str]],
) -> Summary:
    """`known` are the warnings that the model and the sensor give."""
    g, period, smc = _copy(findings.g), _copy(findings.period), findings.health
    local = _local_gravity(settings, g, findings.length)
    warnings, measured = list(known), findings.measured_period
    if local and findings.informed and _disagrees(g, local["g"]):
        side = "above" if g["mean"] > local["g"] else "below"
        cure = (
            f"A length of {local['implied_length']:.4g} m instead of {findings.length:g} m would "
            "explain it: measure from the pivot to the centre of the bob"
            + ("." if settings.length_sd else ", and give 'length_sd'.")
        )
        if findings.offset:
            cure = "No offset explains it. Check the ruler, the clock and the count of periods."
        message = (
            f"g is {abs(g['mean'] / local['g'] - 1):.2%} {side} "
            f"local gravity ({local['g']:.4f} m/s²), more than its error allows. {cure}"
        )
        warnings.append(("gravity_mismatch", message))
    if smc.ess < LOW_ESS * settings.particles:
        message = (
            f"Only about {smc.ess:.0f} of {settings.particles} particles carry weight, so the "
            "interval is unreliable. Use method 'smc' with its default threshold."
        )
        warnings.append(("low_ess", message))
    if sensor.seq_gaps:
        message = (
            f"Gaps in 'seq' show that {sensor.seq_gaps} messages never arrived. "
            "Check the broker's queue and the sensor's link."
        )
        warnings.append(("messages_lost", message))
    return {
        "pendulum": name,
        "model": settings.model,
        "runs": findings.runs,
        "received": findings.received,
        "used": findings.used,
        "outliers": findings.received - findings.used,
        "missed": findings.missed,
        "seq_gaps": sensor.seq_gaps,
        "repeats": sensor.repeats,
        "rejected": 0,
        "ignored": sensor.unpaired_edges,
        "waiting": sensor.waiting_edges,
        "g": g,
        "period": period,
        "length_offset": findings.offset and _copy(findings.offset),
        "measured_period": measured and {"mean": measured[0], "sd": measured[1]},
        "rate": measured and rate(settings, measured[0]),
        "amplitude": findings.amplitude,
        "relative_amplitude": findings.relative_amplitude,
        "noise": findings.noise,
        "quality_factor": findings.quality_factor,
        "error_budget": _error_budget(g, findings.errors),
        "particles": settings.particles,
        "ess": smc.ess,
        "acceptance_rate": smc.acceptance_rate,
        "resamples": smc.resamples,
        "log_evidence": smc.log_evidence,
        "local_gravity": local,
        "warnings": [{"code": code, "message": message} for code, message in warnings],
    }


def rate(settings: Settings, period: float) -> float | None:
    """Seconds a day that a clock with this pendulum gains."""
    return settings.nominal_period and 86_400 * (settings.nominal_period / period - 1)


def _copy(estimate: Estimate) -> Estimate:
    """A model may keep its estimates, and a caller may change the summary."""
    return {**estimate, "ci95": list(estimate["ci95"])}


def _local_gravity(settings: Settings, g: Estimate, length: float) -> LocalGravity | None:
    if settings.latitude is None:
        return None
    local = local_gravity(settings.latitude, settings.altitude)
    equivalent = equivalent_length(settings, length)[0]
    return {"g": local, "implied_length": length + equivalent * (local / g["mean"] - 1)}


def _disagrees(g: Estimate, local: float) -> bool:
    low, high = g["ci95"]
    too_far = abs(g["mean"] - local) > MISMATCH_SIGMAS * math.hypot(g["sd"], LOCAL_GRAVITY_SD)
    return too_far and not low <= local <= high


def _error_budget(g: Estimate, errors: Errors | None) -> ErrorBudget | None:
    """Shares out g's sd so that the parts add up to it in quadrature."""
    if not errors or not any(errors):
        return None
    scale = g["sd"] / math.hypot(*errors)
    timing, length, model, bob = [part * scale for part in errors]
    budget: ErrorBudget = {"timing": timing, "length": length, "model": model}
    return {**budget, "bob": bob} if bob else budget
