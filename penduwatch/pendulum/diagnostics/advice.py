"""The one or two changes that would most improve a result, each with the sd to expect."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from penduwatch.pendulum.diagnostics.catalog import Notice, kinds_of
from penduwatch.pendulum.diagnostics.result_checks import shift_error
from penduwatch.pendulum.models.result import Errors, ModelResult
from penduwatch.pendulum.physics.period import energy, excess
from penduwatch.pendulum.pooling.lengths import sd_with_length
from penduwatch.pendulum.settings import Settings

MAX_ADVICE = 2
# A change is worth advising if it leaves at most this share of the sd.
WORTHWHILE = 0.85
# In metres: how well a tape finds the centre of a bob with care, and which strings are practical.
TAPE_SD, SHORT_STRING, LONG_STRING = 0.001, 0.2, 2.0
# An angle that is measured, and given with its sd, leaves this share of its correction in doubt.
DOUBT_OF_MEASURED_ANGLE = 0.15
# In degrees: the swing that is assumed when none is known, and one that hardly needs correcting.
USUAL_ANGLE, SMALL_ANGLE = 10, 5


class _Change(NamedTuple):
    """Something to do, and the sd of g afterwards."""

    sd: float
    code: str
    action: str


def advice(settings: Settings, result: ModelResult, warnings: Sequence[Notice]) -> list[Notice]:
    """Returns the advice, the most useful first. There is none while g is in doubt."""
    budget = result.gravity.budget
    if not budget or (warnings and any(kind.doubts_g for kind in kinds_of(warnings))):
        return []
    sd = result.gravity.g["sd"]
    changes = [
        *_for_timing(budget),
        *_for_length(settings, result, budget),
        *_for_model(settings, result, budget),
    ]
    found: list[Notice] = [
        {"code": code, "message": f"{action} Expect about ± {_two_digits(after)} m/s²."}
        for after, code, action in sorted(changes)
        if after <= WORTHWHILE * sd
    ]
    if settings.length_sd or result.gravity.offset:
        return found[:MAX_ADVICE]
    from_tape = result.gravity.g["mean"] * TAPE_SD / result.gravity.length
    exact: Notice = {
        "code": "give_length_sd",
        "message": (
            "The length is taken as exact, so the error bar leaves it out. Give 'length_sd': with "
            f"{1e3 * TAPE_SD:g} mm, expect about ± {_two_digits(math.hypot(sd, from_tape))} m/s²."
        ),
    }
    others = found[: MAX_ADVICE - 1]
    return [exact, *others] if from_tape > sd else [*others, exact]


def _for_timing(budget: Errors) -> Iterator[_Change]:
    # Repeats halve it. One longer run would do better, but a dying swing may not last.
    after = budget._replace(timing=budget.timing / 2)
    yield _Change(math.hypot(*after), "more_swings", "Time four times as many swings.")


def _for_length(settings: Settings, result: ModelResult, budget: Errors) -> Iterator[_Change]:
    gravity = result.gravity
    if gravity.offset:
        shortest = min(point.length for point in gravity.points)
        longest = max(point.length for point in gravity.points)
        for length in (shortest / 2, 2 * longest):
            if SHORT_STRING <= length <= LONG_STRING:
                action = f"Add a length of about {length:.2g} m."
                after = sd_with_length(settings, gravity, length)
                yield _Change(after, "add_length", action)
                break
    elif 2 * gravity.length <= LONG_STRING and 0 < settings.length_sd <= TAPE_SD:
        halved = budget._replace(length=budget.length / 2)
        action = "Start afresh with a string twice as long, measured as well."
        yield _Change(math.hypot(*halved), "longer_string", action)
    if settings.length_sd > TAPE_SD and not gravity.offset:
        better = max(TAPE_SD, settings.length_sd / 3)
        measured = budget._replace(length=budget.length * better / settings.length_sd)
        action = (
            f"Measure the length to {1e3 * better:.2g} mm, from the pivot to the centre of the "
            "bob, and only then lower 'length_sd'."
        )
        yield _Change(math.hypot(*measured), "measure_length", action)


def _for_model(settings: Settings, result: ModelResult, budget: Errors) -> Iterator[_Change]:
    assumptions = result.assumptions
    per_correction = 2 * result.gravity.g["mean"]

    def with_model(model: float) -> float:
        return math.hypot(*budget._replace(model=model))

    from_shift = min(shift_error(result), budget.model)
    rest = math.sqrt(budget.model**2 - from_shift**2)
    if from_shift > rest:
        action = (
            "The period shifted as the swing died, as with a stiff string or a sticking pivot. Use "
            "a thin thread, and stop before the swing is tiny."
        )
        yield _Change(with_model(rest), "free_pivot", action)
    elif assumptions.amplitude_is_measured or settings.angle_sd is not None:
        share = _correction(SMALL_ANGLE) / max(assumptions.correction, 1e-12)
        action = f"Start afresh with a smaller swing, of about {SMALL_ANGLE}°."
        yield _Change(with_model(budget.model * share), "smaller_swing", action)
    elif settings.angle is None:
        correction = max(assumptions.correction, _correction(USUAL_ANGLE))
        action = "Measure the release angle to 5%, and give it as 'angle', with its 'angle_sd'."
        model = per_correction * DOUBT_OF_MEASURED_ANGLE * correction
        yield _Change(with_model(model), "give_angle", action)
    else:
        action = (
            "The angle may have been judged by eye, and the error bar allows for that. Measure it "
            "to 5%, and give 'angle_sd'."
        )
        model = per_correction * DOUBT_OF_MEASURED_ANGLE * assumptions.correction
        yield _Change(with_model(model), "measure_angle", action)


def _correction(degrees: float) -> float:
    return excess(energy(math.radians(degrees)))


def _two_digits(value: float) -> str:
    return f"{value:.{max(1 - math.floor(math.log10(max(value, 1e-12))), 0)}f}"
