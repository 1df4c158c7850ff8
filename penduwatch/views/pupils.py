"""Warnings, advice and runs in the words of a pupil's page. Each says what to do next."""

from penduwatch.pendulum.analysis.run_table import RunRow
from penduwatch.pendulum.diagnostics import catalog
from penduwatch.pendulum.diagnostics.catalog import kinds_of
from penduwatch.pendulum.physics.earth import expected_gravity
from penduwatch.pendulum.pooling import selection, trials
from penduwatch.pendulum.runs.observation import APERIODIC, MIN_EVENTS_TO_JUDGE, TOO_SHORT
from penduwatch.views.classroom import Bench

_TELL_THE_TEACHER = "Tell your teacher."
_MEASURE_AGAIN = (
    "Measure the length again, from where the string hangs to the middle of the bob. If it was "
    "wrong, type the right one."
)
NEXT_STEPS = {
    catalog.WRONG_SCALE: (
        "Your times do not suit this length. Check the length. If it is right, drop the run and "
        "time it again."
    ),
    catalog.POOR_FIT: (
        "Something does not fit, so do not trust g yet. Find the odd run in the table below. "
        "Correct it if its length is wrong. Drop it if the bob was bumped."
    ),
    catalog.NO_RELEASE: f"This bench is set up for times since the release. {_TELL_THE_TEACHER}",
    catalog.CLOCK_DRIFT: "This device's clock does not keep time. Use another phone.",
    catalog.LOW_ESS: f"The calculation is unreliable. {_TELL_THE_TEACHER}",
    catalog.GRAVITY_MISMATCH: _MEASURE_AGAIN,
    catalog.ANGLE_MISMATCH: (
        "The swing does not match the angle given. Measure the angle again, and correct the run."
    ),
    catalog.PERIOD_SHIFT: (
        "The period changed as the swing died. Check that the string swings freely at the top."
    ),
    catalog.RUN_SET_ASIDE: (
        "A run is left out, and the table below says why. Correct it, or drop it and do it again."
    ),
    catalog.COARSE_CLOCK: "The clock counts in big steps. Time more swings, or use another phone.",
    catalog.UNPAIRED_EDGES: "The light gate misses the bob. Line it up again.",
    catalog.STATE_DAMAGED: f"The computer's storage is damaged. {_TELL_THE_TEACHER}",
    catalog.DISK_LOW: f"The computer's disk is nearly full. {_TELL_THE_TEACHER}",
    catalog.MESSAGES_LOST: "Some times did not arrive. Check the Wi-Fi, and keep this page open.",
    catalog.MESSAGES_SKIPPED: f"Some times could not be used. {_TELL_THE_TEACHER}",
    catalog.RECOMPUTING: "Working it all out again. Wait a moment.",
    # The page says these by itself: the first at once, and the second in place of g.
    catalog.MESSAGES_REJECTED: "",
    catalog.NO_RESULT: "",
}
TIPS = {
    "more_swings": "For a smaller error, time more swings.",
    "add_length": "For a smaller error, add a run with a much shorter or a much longer string.",
    "longer_string": "A longer string gives a smaller error.",
    "measure_length": "Most of the error comes from the length, so measure it with care.",
    "give_length_sd": "The error leaves out how well you measured the length.",
    "free_pivot": "For a smaller error, stop timing before the swing is tiny.",
    "smaller_swing": "For a smaller error, swing only about 5°.",
    "give_angle": "For a smaller error, measure the angle that you let go from, and type it in.",
    "measure_angle": "A smaller swing gives a smaller error.",
}
_CHECK_OR_DROP = "Correct its length if that is wrong. If not, drop it."
REASONS = {
    TOO_SHORT: "Too few swings so far.",
    APERIODIC: f"The times do not suit this length. {_CHECK_OR_DROP}",
    selection.IMPLAUSIBLE: f"It gives an impossible g. {_CHECK_OR_DROP}",
    selection.CONTRADICTS: f"It disagrees with your other runs. {_CHECK_OR_DROP}",
    trials.IMPLAUSIBLE: f"The time does not suit so many swings at this length. {_CHECK_OR_DROP}",
}
UNSTEADY = "The swing or the taps were not steady. Drop it, and do it again."


def next_steps(bench: Bench) -> list[str]:
    """Returns what to do about each of the bench's warnings, the worst first."""
    steps = []
    for kind in kinds_of(bench.summary["warnings"]) if bench.summary else []:
        is_mismatch = kind is catalog.GRAVITY_MISMATCH
        if step := _about_mismatch(bench) if is_mismatch else NEXT_STEPS[kind]:
            steps.append(step)
    return steps


def tips(bench: Bench) -> list[str]:
    """Returns the most useful advice, unless there is a warning to see to first."""
    if not bench.summary or next_steps(bench):
        return []
    return [TIPS[advice["code"]] for advice in bench.summary["advice"][:1]]


def why_set_aside(run: RunRow) -> str:
    """Returns why a run does not count, and what to do; "" if it counts."""
    if run.status != "set_aside":
        return "Dropped." if run.reason else ""
    is_long = run.reason == TOO_SHORT and run.received >= MIN_EVENTS_TO_JUDGE
    return REASONS.get(APERIODIC if is_long else run.reason or "", UNSTEADY)


def _about_mismatch(bench: Bench) -> str:
    expected = expected_gravity(bench.settings)
    if not (expected and bench.result):
        return ""
    if bench.result["g"]["mean"] > expected.middle:
        return f"Your g is higher than it can be here. {_MEASURE_AGAIN}"
    return f"Your g is lower than it can be here. {_MEASURE_AGAIN} A wide swing also lowers g."
