"""Chooses which particles survive. The schemes differ in how evenly they probe the weights."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Scheme = Literal["multinomial", "stratified", "systematic"]


def resample(
    weights: NDArray[np.float64], scheme: Scheme, rng: np.random.Generator, count: int
) -> NDArray[np.intp]:
    """`count` indices, in which particle i is expected `count * weights[i]` times."""
    if scheme == "multinomial":
        probes = rng.random(count)
    else:
        probes = (np.arange(count) + rng.random(count if scheme == "stratified" else 1)) / count
    cumulative = weights.cumsum()
    chosen = cumulative.searchsorted(probes * cumulative[-1], side="right")
    return np.minimum(chosen, weights.size - 1)


def stratified_uniforms(rng: np.random.Generator, rows: int, count: int) -> NDArray[np.float64]:
    """A Latin hypercube: every entry is uniform on (0, 1), and every row covers it evenly."""
    strata = np.array([rng.permutation(count) for _ in range(rows)])
    return np.clip((strata + rng.random((rows, count))) / count, 1e-16, 1 - 1e-16)
