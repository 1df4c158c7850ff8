"""The experiments of Bulté, Latz and Ullmann (arXiv:1807.08713), run through our own filter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from penduwatch.pendulum.angle import AngleModel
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
    posterior: Particles
    ess: float
    resamples: int
    log_evidence: float


@dataclass
class Results:
    """Lists of steps begin with the prior. `means` has a row per size and a column per repeat."""

    exact: list[Step]
    steps: dict[str, list[Step]]
    means: dict[str, Array]
    chain: Particles
    pooled: Particles
    exact_pooled: Particles
    pooled_label: str

    def slope(self, method: str) -> float:
        variances = self.means[method].var(axis=1, ddof=1)
        return float(np.polyfit(np.log(SIZES), np.log(variances), 1)[0])


def run(
    times: Sequence[float],
    further_runs: Sequence[Sequence[float]],
    origin: str,
    seed: int,
    advance: Callable[[int], None],
) -> Results:
    """`origin` says where the further runs come from. `advance` is called STEPS times."""
    singly = [[t] for t in times]
    seeds = np.random.default_rng(seed).integers(2**32, size=(len(SIZES), REPEATS)).tolist()

    def means(method: str, size: int, row: list[int]) -> list[float]:
        found = [_follow(method, singly, size, each)[-1].posterior.mean("g") for each in row]
        advance(1)
        return found

    everything = [t for batch in (times, *further_runs) for t in batch]
    return Results(
        exact=[_quadrature(times[:count]) for count in range(len(times) + 1)],
        steps={method: _follow(method, singly, PARTICLES, seed) for method in ("SIS", "SMC")},
        means={
            method: np.array([means(method, *pair) for pair in zip(SIZES, seeds, strict=True)])
            for method in METHODS
        },
        chain=_chain(times, seed),
        pooled=_follow("SMC", [*singly, *further_runs], PARTICLES, seed)[-1].posterior,
        exact_pooled=_quadrature(everything).posterior,
        pooled_label=f"{1 + len(further_runs)} runs, {len(everything)} crossings ({origin})",
    )


def closeness(posterior: Particles, epsilon: float) -> float:
    return posterior.probability(lambda p: np.abs(p["g"] - TRUE_G) < epsilon * TRUE_G)


def _follow(method: str, batches: Sequence[Sequence[float]], size: int, seed: int) -> list[Step]:
    smc, steps = Filter(MODEL, particles=size, seed=seed, **METHODS[method]), []
    for batch in ([], *batches):
        smc.update(*batch)
        steps.append(Step(smc.posterior, smc.ess, smc.resamples, smc.log_evidence))
    return steps


def _quadrature(times: Sequence[float]) -> Step:
    """The exact posterior on GRID, with the ESS that SIS tends to."""
    prior = np.log(normalise(MODEL.prior.log_density(GRID[None]))[0])
    likelihood = MODEL.log_likelihood({"g": GRID}, times)
    weights, log_evidence = normalise(prior + likelihood)
    share = np.exp(2 * log_evidence - normalise(prior + 2 * likelihood)[1])
    return Step(Particles(("g",), GRID[None], weights), PARTICLES * share, 0, log_evidence)


def _chain(times: Sequence[float], seed: int) -> Particles:
    """One plain random-walk Metropolis chain, from the prior's mean."""

    def target(values: Array) -> Array:
        return MODEL.log_likelihood({"g": values[0]}, times)

    rng, value, visited = np.random.default_rng(seed), np.array([[10.0]]), []
    propose, current = _WALK.fit(Particles(("g",), value, np.ones(1))), target(value)
    for _ in range(CHAIN_STEPS):
        value, current, _ = metropolis(
            value, current, MODEL.prior, target, propose, 1, independent, rng
        )
        visited.append(value)
    kept = CHAIN_STEPS - BURN_IN
    return Particles(("g",), np.hstack(visited[BURN_IN:]), np.full(kept, 1 / kept))
