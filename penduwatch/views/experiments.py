"""The experiments of Bulté, Latz and Ullmann (arXiv:1807.08713), run through our own filter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from penduwatch.pendulum.models.angle import AngleModel
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Filter, Independence, Particles, RandomWalk
from penduwatch.smc.moves import metropolis
from penduwatch.smc.particles import Array, normalise
from penduwatch.smc.uniforms import independent

MODEL = AngleModel(Settings(model="angle", length=7.4, angle=5))
TRUE_G = 9.808
PARTICLES = 2500
SIZES = tuple(2**power for power in range(4, 13))
REPEATS = 50
CHAIN_STEPS, BURN_IN = 3000, 500
GRID = np.linspace(0, 20, 40_001)

_WALK = RandomWalk(0.25)
# The paper's random numbers are independent. Evenly spread ones would beat its rate of 1/M.
METHODS: dict[str, dict[str, Any]] = {
    "SIS": {"method": "sis", "stratify": False},
    "SMC": {"resampling": "multinomial", "move": _WALK, "move_always": True, "stratify": False},
    "penduwatch defaults": {"move": Independence()},
}
STEPS = len(METHODS) * len(SIZES)


class Step(NamedTuple):
    """The posterior and the filter's diagnostics after one update."""

    posterior: Particles
    ess: float
    resamples: int
    log_evidence: float


@dataclass
class Results:
    """What the experiments found. Each list of steps begins with the prior.

    `exact` is by quadrature, `steps` by each method, and `chain` by Metropolis. `means` holds each
    method's posterior means, with a row per size and a column per repeat. `pooled` and
    `exact_pooled` also take in the further runs.
    """

    exact: list[Step]
    steps: dict[str, list[Step]]
    means: dict[str, Array]
    chain: Particles
    pooled: Particles
    exact_pooled: Particles
    pooled_label: str

    def slope(self, method: str) -> float:
        """Return the log-log slope of the posterior mean's variance against the particles."""
        variances = self.means[method].var(axis=1, ddof=1)
        slope, _intercept = np.polyfit(np.log(SIZES), np.log(variances), 1)
        return float(slope)


def run(
    times: Sequence[float],
    further_runs: Sequence[Sequence[float]],
    origin: str,
    seed: int,
    advance: Callable[[int], None],
) -> Results:
    """Run every experiment on the crossing `times`, in seconds since the release.

    `origin` says where the further runs come from. `advance` is called STEPS times.
    """
    singly = [[t] for t in times]
    seeds = np.random.default_rng(seed).integers(2**32, size=(len(SIZES), REPEATS)).tolist()

    def means(method: str, size: int, row: list[int]) -> list[float]:
        finals = (_run_filter(method, singly, size, each)[-1] for each in row)
        found = [step.posterior.mean("g") for step in finals]
        advance(1)
        return found

    everything = [t for batch in (times, *further_runs) for t in batch]
    return Results(
        exact=[_quadrature(times[:count]) for count in range(len(times) + 1)],
        steps={method: _run_filter(method, singly, PARTICLES, seed) for method in ("SIS", "SMC")},
        means={
            method: np.array([means(method, *pair) for pair in zip(SIZES, seeds, strict=True)])
            for method in METHODS
        },
        chain=_chain(times, seed),
        pooled=_run_filter("SMC", [*singly, *further_runs], PARTICLES, seed)[-1].posterior,
        exact_pooled=_quadrature(everything).posterior,
        pooled_label=f"{1 + len(further_runs)} runs, {len(everything)} crossings ({origin})",
    )


def closeness(posterior: Particles, epsilon: float) -> float:
    """Return the probability that g is within a share `epsilon` of `TRUE_G`."""
    return posterior.probability(lambda p: np.abs(p["g"] - TRUE_G) < epsilon * TRUE_G)


def _run_filter(
    method: str, batches: Sequence[Sequence[float]], size: int, seed: int
) -> list[Step]:
    smc = Filter(MODEL, particles=size, seed=seed, **METHODS[method])
    steps = []
    for batch in ([], *batches):
        smc.update(*batch)
        steps.append(Step(smc.posterior, smc.ess, smc.resamples, smc.log_evidence))
    return steps


def _quadrature(times: Sequence[float]) -> Step:
    """The exact posterior on GRID, with the ESS that SIS tends to."""
    prior, _ = normalise(MODEL.prior.log_density(GRID[None]))
    log_prior = np.log(prior)
    log_likelihood = MODEL.log_likelihood({"g": GRID}, times)
    weights, log_evidence = normalise(log_prior + log_likelihood)
    _, log_second_moment = normalise(log_prior + 2 * log_likelihood)
    ess = PARTICLES * np.exp(2 * log_evidence - log_second_moment)
    return Step(Particles(("g",), GRID[None], weights), ess, 0, log_evidence)


def _chain(times: Sequence[float], seed: int) -> Particles:
    """One plain random-walk Metropolis chain, from the prior's mean."""

    def target(values: Array) -> Array:
        return MODEL.log_likelihood({"g": values[0]}, times)

    rng = np.random.default_rng(seed)
    value = np.array([[10.0]])
    propose = _WALK.fit(Particles(("g",), value, np.ones(1)))
    current = target(value)
    visited = []
    for _ in range(CHAIN_STEPS):
        value, current, _ = metropolis(
            value, current, MODEL.prior, target, propose, 1, independent, rng
        )
        visited.append(value)
    kept = CHAIN_STEPS - BURN_IN
    return Particles(("g",), np.hstack(visited[BURN_IN:]), np.full(kept, 1 / kept))
