"""Results as people write them: no more digits than the error allows."""

import math

from penduwatch.pendulum.models.mixture import Estimate
from penduwatch.pendulum.summary import Summary

# In a shorter record, the last minute's period only repeats the mean, and less precisely.
MIN_CROSSINGS_FOR_LATELY = 1000


def decimals(sd: float) -> int:
    """Return how many decimal places show two digits of the error."""
    return min(12, max(0, 1 - math.floor(math.log10(sd)))) if sd > 0 else 6


def plus_minus(mean: float, sd: float) -> str:
    """Format a value with its error, like "9.812 ± 0.034"."""
    return f"{mean:.{decimals(sd)}f} ± {sd:.{decimals(sd)}f}"


def interval(estimate: Estimate) -> str:
    """Format an estimate's 95% interval, like "9.745 to 9.879"."""
    return " to ".join(f"{end:.{decimals(estimate['sd'])}f}" for end in estimate["ci95"])


def time_scale(seconds: float) -> tuple[float, str]:
    """Return the factor from seconds to the unit that suits this time, and the unit's symbol."""
    if seconds >= 1:
        return 1, "s"
    if seconds >= 1e-3:
        return 1e3, "ms"
    return 1e6, "µs"


def duration(seconds: float) -> str:
    """Format a short time to two digits, like "1.2 ms"."""
    scale, unit = time_scale(abs(seconds))
    return f"{_two_digits(seconds * scale):g} {unit}"


def age(seconds: float) -> str:
    """Format a long time in whole units, like "3 hours"."""
    for size, unit in ((86_400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.0f} seconds"


def headline(summary: Summary) -> str:
    """Format g with its error and unit."""
    return f"g = {plus_minus(summary['g']['mean'], summary['g']['sd'])} m/s²"


def quality_factor(summary: Summary) -> str:
    """Format Q with its error, like "1,530 ± 120", or return "" if it is not known."""
    quality, sd = summary["quality_factor"], summary["quality_factor_sd"]
    if not (quality and sd):
        return ""
    digits = min(1 - math.floor(math.log10(sd)), 2)
    return " ± ".join(f"{round(value, digits):,.{max(digits, 0)}f}" for value in (quality, sd))


def facts(summary: Summary) -> dict[str, str]:
    """Return the summary's lines below its headline, as labels and their text."""
    period, runs = summary["period"], summary["runs"]
    rows = {
        "95% interval": f"{interval(summary['g'])} m/s²",
        "period": f"{plus_minus(period['mean'], period['sd'])} s at zero amplitude",
        "crossings": (
            f"{summary['received']} in {runs} run{'' if runs == 1 else 's'}, {summary['used']} used"
        ),
        "faults": f"{summary['outliers']} set aside, {summary['missed']} missed",
    }
    kinds = {
        "repeats": "repeats",
        "rejected": "refused",
        "ignored": "ignored",
        "waiting": "waiting",
    }
    if counts := [f"{count} {word}" for key, word in kinds.items() if (count := summary.get(key))]:
        rows["not counted"] = ", ".join(counts)
    if offset := summary["length_offset"]:
        rows["length offset"] = (
            f"{plus_minus(1e3 * offset['mean'], 1e3 * offset['sd'])} mm, to add to each"
        )
    if line := summary["line"]:
        rows["gradient's g"] = f"{plus_minus(**line['g'])} m/s², whatever the offset"
    if not summary["error_budget"]:  # They would be the prior's.
        del rows["95% interval"], rows["period"]
    if mean_period := summary["mean_period"]:
        rows["as measured"] = f"{plus_minus(**mean_period)} s{' in the latest run' * (runs > 1)}"
    rate = summary["rate"]
    is_long = summary["used"] >= MIN_CROSSINGS_FOR_LATELY or rate is not None
    if is_long and (measured := summary["measured_period"]):
        rows["last minute"] = f"{plus_minus(**measured)} s"
        if rate is not None:
            rate_sd = 86_400 * measured["sd"] / measured["mean"]
            rows["rate"] = f"{plus_minus(rate, rate_sd)} s a day"
    if summary["amplitude"] is not None:
        rows["amplitude"] = f"{summary['amplitude']:.1f}° at the last crossing"
    elif relative := summary["relative_amplitude"]:
        rows["amplitude"] = f"{relative:.1%} of the run's first"
    if quality := quality_factor(summary):
        rows["Q"] = quality
    if summary["noise"] is not None:
        rows["timing noise"] = duration(summary["noise"])
    if budget := summary["error_budget"]:
        digits = decimals(summary["g"]["sd"])
        parts = (f"{source} {part:.{digits}f}" for source, part in budget.items())
        rows["error from"] = f"{', '.join(parts)} m/s²"
    if local := summary["local_gravity"]:
        rows["local gravity"] = f"{local['g']:.4f} m/s²"
    rows["filter"] = (
        f"{summary['model']} model, ESS {summary['ess']:.0f} of {summary['particles']} particles, "
        f"{summary['resamples']} resamples"
    )
    return rows


def describe(summary: Summary, label: str | None = None) -> str:
    """Return a summary as text for a terminal, with its warnings and advice."""
    result = headline(summary) if summary["error_budget"] else "no result (still the prior)"
    lines = [f"{label or summary['pendulum']}: {result}"]
    lines += [f"  {name:<14}{text}" for name, text in facts(summary).items()]
    lines += [f"Warning ({notice['code']}): {notice['message']}" for notice in summary["warnings"]]
    lines += [f"Advice: {notice['message']}" for notice in summary["advice"]]
    return "\n".join(lines)


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
