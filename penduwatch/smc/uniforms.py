"""Random numbers that cover their range evenly, which lowers the Monte Carlo error for free."""

import functools
from collections.abc import Callable

import numpy as np

from penduwatch.smc.particles import Array

_TINY = 1e-16

# From a generator and the numbers of rows and columns, to that many uniforms on (0, 1).
Uniforms = Callable[[np.random.Generator, int, int], Array]


def independent(rng: np.random.Generator, rows: int, count: int) -> Array:
    """Returns independent uniforms."""
    return np.maximum(rng.random((rows, count)), _TINY)


def latin_hypercube(rng: np.random.Generator, rows: int, count: int) -> Array:
    """Returns uniforms of which every row has one in each of `count` strata."""
    strata = np.array([rng.permutation(count) for _ in range(rows)])
    return np.clip((strata + rng.random((rows, count))) / count, _TINY, 1 - _TINY)


def shifted_lattice(rng: np.random.Generator, rows: int, count: int) -> Array:
    """Returns columns of independent uniforms, of which any stretch fills the cube evenly."""
    levels = _kronecker_sequence(rows, count) + rng.random((rows, 1))
    levels -= np.floor(levels)
    return np.maximum(levels, _TINY, out=levels)


@functools.lru_cache(maxsize=8)
def _kronecker_sequence(rows: int, count: int) -> Array:
    """Steps by powers of the generalised golden ratio, the root of x^(rows + 1) = x + 1."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (rows + 1))
    return np.array([np.arange(count) / ratio ** (row + 1) % 1 for row in range(rows)])
