"""Draws the paper's experiments, and sets their figures beside the paper's and the exact ones."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from penduwatch.smc import Particles
from penduwatch.views.experiments import GRID, PARTICLES, REPEATS, SIZES, TRUE_G, Results, closeness
from penduwatch.views.plots import G, smoothed

COLOURS = {"SIS": "#b45d00", "SMC": "#1663be", "penduwatch defaults": "#16803f"}


def draw(results: Results, folder: Path) -> None:
    """Write each of `FIGURES` to `folder` as a PNG."""
    for name, plot in FIGURES.items():
        figure = Figure(figsize=(8, 4.8), dpi=150, layout="constrained")
        axes = figure.subplots()
        plot(axes, results)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
        figure.savefig(folder / f"{name}.png")


def table(results: Results) -> str:
    """Return a Markdown table of our figures, the paper's and the exact ones."""
    rows = [("Quantity", "Ours", "Paper", "Exact"), *_rows(results)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [" | ".join(map(str.ljust, row, widths)) for row in rows]
    lines.insert(1, " | ".join("-" * width for width in widths))
    return "".join(f"| {line} |\n" for line in lines)


def _rows(results: Results) -> Iterator[tuple[str, str, str, str]]:
    def spread(posterior: Particles) -> str:
        return f"{posterior.mean('g'):.3f} ± {posterior.sd('g'):.3f}"

    exact, smc, sis = results.exact, results.steps["SMC"], results.steps["SIS"]
    for t, paper in ((4, ""), (8, ""), (10, "about 9.12")):
        yield f"g at t = {t}, SMC", spread(smc[t].posterior), paper, spread(exact[t].posterior)
    last = exact[-1].posterior
    yield "g at t = 10, SIS", spread(sis[-1].posterior), "close to SMC", spread(last)
    yield "g at t = 10, MCMC", spread(results.chain), "close to SMC", spread(last)
    yield "Log evidence, SMC", f"{smc[-1].log_evidence:.3f}", "", f"{exact[-1].log_evidence:.3f}"
    sis_share, exact_share = (f"{steps[-1].ess / PARTICLES:.1%}" for steps in (sis, exact))
    yield "Final ESS / M, SIS", sis_share, "about 20%", exact_share
    yield "Lowest ESS, SMC", f"{min(step.ess for step in smc):.0f}", "over 1500", ""
    yield "Resampling steps, SMC", str(smc[-1].resamples), "4", ""
    for method in results.means:
        expected = "-1" if method in results.steps else ""
        yield f"Variance slope, {method}", f"{results.slope(method):.2f}", expected, expected
    for epsilon in (0.05, 0.07, 0.1):
        ours, truth = (f"{closeness(p, epsilon):.3f}" for p in (smc[-1].posterior, last))
        yield f"P(g within {epsilon:.0%} of {TRUE_G})", ours, "", truth
    pooled = f"g from {results.pooled_label}"
    yield pooled, spread(results.pooled), "narrower", spread(results.exact_pooled)


def _curve(axes: Axes, posterior: Particles, label: str, colour: str) -> None:
    grid = np.linspace(6, 14, 1600)
    axes.plot(grid, smoothed(posterior["g"], posterior.weights, grid), color=colour, label=label)
    axes.set(xlabel=G, ylabel="Density (s²/m)")


def _exact_curves(axes: Axes, *posteriors: Particles) -> None:
    for number, posterior in enumerate(posteriors):
        axes.plot(GRID, posterior.weights / GRID[1], "k:", lw=1, label="" if number else "exact")
    axes.set_ylim(bottom=0)


def _densities(axes: Axes, results: Results) -> None:
    colours = {0: "#9aa5b1", 4: "#16803f", 8: "#b45d00", 10: "#1663be"}
    for t, colour in colours.items():
        _curve(axes, results.steps["SMC"][t].posterior, f"t = {t}", colour)
    _exact_curves(axes, *(results.exact[t].posterior for t in colours))
    axes.axvline(TRUE_G, color="k", ls="--", lw=1, label=f"g† = {TRUE_G}")
    axes.set(title="The posterior after t crossings, by SMC", xlim=(7, 13))


def _ess(axes: Axes, results: Results) -> None:
    for method, steps in results.steps.items():
        axes.plot([step.ess for step in steps], ".-", color=COLOURS[method], label=method)
    pairs = enumerate(pairwise(results.steps["SMC"]), 1)
    marked = [(t, now.ess) for t, (then, now) in pairs if now.resamples > then.resamples]
    axes.plot(*zip(*marked, strict=True), "ko", ms=10, mfc="none", label="resampled")
    axes.plot([step.ess for step in results.exact], "k:", lw=1, label="SIS, exact")
    axes.axhline(0.75 * PARTICLES, color="grey", ls="--", lw=1, label="threshold")
    axes.set(title="Effective sample size", xlabel="Crossings t", ylabel="Particles")
    axes.set_ylim(bottom=0)


def _by_size(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.set_xticks(SIZES, [*map(str, SIZES)])
    axes.minorticks_off()
    axes.set_xlabel("Particles M")


def _means(axes: Axes, results: Results) -> None:
    for method, nudge in (("SIS", 0.94), ("SMC", 1.06)):
        means, sizes = results.means[method], nudge * np.array(SIZES)
        centre, bar = means.mean(axis=1), means.std(axis=1, ddof=1)
        axes.errorbar(sizes, centre, bar, fmt="o", capsize=3, color=COLOURS[method], label=method)
    axes.axhline(results.exact[-1].posterior.mean("g"), color="k", ls=":", lw=1, label="exact")
    axes.set(title=f"The posterior mean: average and sd of {REPEATS} runs", ylabel=G)
    _by_size(axes)


def _variances(axes: Axes, results: Results) -> None:
    for method, means in results.means.items():
        variances, slope = means.var(axis=1, ddof=1), results.slope(method)
        line = np.array(SIZES, dtype=float) ** slope
        axes.plot(
            SIZES, variances, "o", color=COLOURS[method], label=f"{method}: slope {slope:.2f}"
        )
        axes.plot(SIZES, line * np.exp(np.log(variances / line).mean()), color=COLOURS[method])
    title = f"Variance of the posterior mean over {REPEATS} runs"
    axes.set(title=title, ylabel="Variance (m²/s⁴)", yscale="log")
    _by_size(axes)


def _closeness(axes: Axes, results: Results) -> None:
    epsilons = np.linspace(0, 0.16, 81)
    for steps, style, label in ((results.steps["SMC"], "-", "SMC"), (results.exact, "k:", "exact")):
        chances = [closeness(steps[-1].posterior, epsilon) for epsilon in epsilons]
        axes.plot(epsilons, chances, style, label=label)
    axes.set(title=f"How close to g† = {TRUE_G} m/s²?", xlabel="ε", ylabel="P(|g − g†| < ε g†)")


def _mcmc(axes: Axes, results: Results) -> None:
    _curve(axes, results.steps["SMC"][-1].posterior, "SMC", COLOURS["SMC"])
    _curve(axes, results.chain, "MCMC", COLOURS["SIS"])
    _exact_curves(axes, results.exact[-1].posterior)
    axes.set(title=f"SMC beside one Metropolis chain, {PARTICLES} samples each", xlim=(8, 10.3))


def _more_runs(axes: Axes, results: Results) -> None:
    _curve(axes, results.steps["SMC"][-1].posterior, "1 run, 10 crossings", COLOURS["SMC"])
    _curve(axes, results.pooled, results.pooled_label, COLOURS["SIS"])
    _exact_curves(axes, results.exact[-1].posterior, results.exact_pooled)
    low, high = results.pooled.quantiles("g", (0.001, 0.999))
    axes.set(title="More runs narrow the posterior", xlim=(min(8, low), max(10.3, high)))


FIGURES: dict[str, Callable[[Axes, Results], None]] = {
    "densities": _densities,
    "ess": _ess,
    "means": _means,
    "variances": _variances,
    "closeness": _closeness,
    "mcmc": _mcmc,
    "more-runs": _more_runs,
}
