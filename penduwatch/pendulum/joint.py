"""One g from many pendulums, which may differ by more than their errors say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.mixture import Estimate, Mixture
from penduwatch.smc.particles import Array, normalise

# The log-normal prior on the scatter between pendulums, as a share of g: 6 mm in a metre is usual.
USUAL_SCATTER, SCATTER_LOG_SD = 0.006, 1.2
# One pendulum in ten has a blunder, such as a misread length, of about this share of g.
BLUNDER_CHANCE, BLUNDER_SIZE = 0.1, 0.1
SURE_OF_BLUNDER = 0.9
_SCORES = np.linspace(-4, 4, 41)


class Measurement(NamedTuple):
    """Free of any prior. `shared_sd` is the part of `sd` that may be the same for everyone."""

    g: float
    sd: float
    shared_sd: float


class Joint(NamedTuple):
    g: Estimate
    scatter: float
    left_out: list[bool]


def join(measurements: Sequence[Measurement]) -> Joint:
    """A normal random-effects model, with the scatter summed out and plain blunders left out."""
    g, sd, shared = np.array(measurements).T
    scatter = USUAL_SCATTER * abs(np.median(g)) * np.exp(SCATTER_LOG_SD * _SCORES)
    variances = sd**2 + scatter[:, None] ** 2
    left_out = _blunders(g, variances)
    g, shared, precisions = g[~left_out], shared[~left_out], 1 / variances[:, ~left_out]

    total = precisions.sum(axis=1)
    means = precisions @ g / total
    misfit = (precisions * (g - means[:, None]) ** 2).sum(axis=1)
    weights, _ = normalise(
        (np.log(precisions).sum(axis=1) - np.log(total) - misfit - _SCORES**2) / 2
    )
    spread = 1 / total + (precisions @ shared / total) ** 2
    estimate = Mixture(weights, means, spread).estimate()
    return Joint(estimate, float(np.exp(weights @ np.log(scatter))), left_out.tolist())


def _blunders(g: Array, variances: Array) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """Judged against the median, so that two blunders cannot hide each other."""
    centre = np.median(g)
    # The median has an error too: about √(π/2) times that of a mean.
    variances = variances + np.pi / 2 * np.median(variances, axis=1)[:, None] / len(g)
    sound = np.log1p(-BLUNDER_CHANCE) - (np.log(variances) + (g - centre) ** 2 / variances) / 2
    wide = variances + (BLUNDER_SIZE * centre) ** 2
    # A Cauchy law, since a length can be out by any factor.
    blunder = np.log(BLUNDER_CHANCE * np.sqrt(2 / np.pi / wide)) - np.log1p(
        (g - centre) ** 2 / wide
    )
    either = np.logaddexp(sound, blunder)
    weights, _ = normalise(either.sum(axis=1) - _SCORES**2 / 2)
    found = weights @ np.exp(blunder - either) > SURE_OF_BLUNDER
    return np.asarray(found & (2 * found.sum() < len(g)))
