"""One g from many pendulums, which may differ by more than their errors say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from penduwatch.pendulum.models.mixture import Estimate, Mixture
from penduwatch.smc.particles import Array, normalise

# The log-normal prior on the scatter between pendulums, as a share of g: 6 mm in a metre is usual.
USUAL_SCATTER, SCATTER_LOG_SD = 0.006, 1.2
# One pendulum in ten is an outlier, as from a misread length, by about this share of g.
OUTLIER_CHANCE, OUTLIER_SIZE = 0.1, 0.1
SURE_OF_OUTLIER = 0.9
_SCORES = np.linspace(-4, 4, 41)


class Measurement(NamedTuple):
    """One pendulum's g, free of any prior. `shared_sd` is the part that may be the same for all."""

    g: float
    sd: float
    shared_sd: float


class Joint(NamedTuple):
    """The g of all pendulums, their scatter beyond their errors, and which are outliers."""

    g: Estimate
    scatter: float
    left_out: list[bool]


def join(measurements: Sequence[Measurement]) -> Joint:
    """Fits a normal random-effects model, with the scatter summed out and outliers left out."""
    g, sd, shared = np.array(measurements).T
    scatter = USUAL_SCATTER * abs(np.median(g)) * np.exp(SCATTER_LOG_SD * _SCORES)
    variances = sd**2 + scatter[:, None] ** 2
    left_out = _outliers(g, variances)
    g = g[~left_out]
    shared = shared[~left_out]
    precisions = 1 / variances[:, ~left_out]

    total = precisions.sum(axis=1)
    means = precisions @ g / total
    chi_square = (precisions * (g - means[:, None]) ** 2).sum(axis=1)
    log_weights = (np.log(precisions).sum(axis=1) - np.log(total) - chi_square - _SCORES**2) / 2
    weights, _ = normalise(log_weights)
    spread = 1 / total + (precisions @ shared / total) ** 2
    estimate = Mixture(weights, means, spread).estimate()
    return Joint(estimate, float(np.exp(weights @ np.log(scatter))), left_out.tolist())


def _outliers(g: Array, variances: Array) -> NDArray[np.bool_]:
    """Judges each against the median, so that two outliers cannot hide each other."""
    centre = np.median(g)
    squares = (g - centre) ** 2
    # The median has an error too: about √(π/2) times that of a mean.
    variances = variances + np.pi / 2 * np.median(variances, axis=1)[:, None] / len(g)
    as_inlier = np.log1p(-OUTLIER_CHANCE) - (np.log(variances) + squares / variances) / 2
    wide = variances + (OUTLIER_SIZE * centre) ** 2
    # A Cauchy law, since a length can be out by any factor.
    as_outlier = np.log(OUTLIER_CHANCE * np.sqrt(2 / np.pi / wide)) - np.log1p(squares / wide)
    either = np.logaddexp(as_inlier, as_outlier)
    weights, _ = normalise(either.sum(axis=1) - _SCORES**2 / 2)
    found = weights @ np.exp(as_outlier - either) > SURE_OF_OUTLIER
    return np.asarray(found & (2 * found.sum() < len(g)))
