"""Chooses which particles survive. The schemes differ in how evenly they probe the weights."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Scheme = Literal["multinomial", "stratified", "systematic"]


def resample(
    weights: NDArray[np.float64], scheme: Scheme, rng: np.random.Generator, count: int
) -> NDArray[np.intp]:
    """Returns `count` indices, in which particle i is expected `count * weights[i]` times."""
    probes: NDArray[np.float64]
    if scheme == "multinomial":
        probes = rng.random(count)
    else:
        probes = (np.arange(count) + rng.random(count if scheme == "stratified" else 1)) / count
    cumulative = weights.cumsum()
    return np.asarray(cumulative[:-1].searchsorted(probes * cumulative[-1], side="right"))
