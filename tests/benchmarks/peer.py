"""IBIS from `particles` 0.4 on the paper's model. It runs in the peer's own environment.

Reads a job as JSON from stdin, and prints each seed's posterior mean and the time of each update.
"""

import json
import math
import sys
import time

import numpy as np
import particles
from particles import distributions, smc_samplers
from scipy.special import ellipj, ellipk

NOISE = 0.05
M = math.sin(math.radians(5) / 2) ** 2
QUARTER = ellipk(M)
NOME = math.exp(-math.pi * ellipk(1 - M) / QUARTER)
A1, A3, A5 = (
    8 * (-1) ** n * NOME ** (n + 0.5) / (2 * n + 1) / (1 + NOME ** (2 * n + 1)) for n in range(3)
)


def elliptic(phase):
    return 2 * np.arcsin(math.sqrt(M) * ellipj(QUARTER + phase, M)[0])


def fourier(phase):
    """A shortcut like penduwatch's own: three harmonics from one cosine."""
    cosine = np.cos(phase * (math.pi / 2 / QUARTER))
    square = cosine * cosine
    return cosine * (A1 - 3 * A3 + 5 * A5 + square * (4 * A3 - 20 * A5 + 16 * A5 * square))


def run(job, times, seed):
    angle = {"ellipj": elliptic, "Fourier": fourier}[job["formula"]]

    class Pendulum(smc_samplers.StaticModel):
        def logpyt(self, theta, t):
            phase = self.data[t] * np.sqrt(np.abs(theta["g"]) / job["length"])
            return angle(phase) ** 2 * (-0.5 / NOISE**2) - math.log(math.tau * NOISE**2) / 2

    np.random.seed(seed)
    began = time.perf_counter()
    # Not cut to 0..20, which is ten sd away: SciPy's truncated normal would only slow the peer.
    prior = distributions.StructDist({"g": distributions.Normal(10, 1)})
    ibis = smc_samplers.IBIS(Pendulum(times, prior), wastefree=False, len_chain=6)
    smc, seconds = particles.SMC(fk=ibis, N=2500, ESSrmin=0.75), []
    for _ in smc:
        seconds.append(time.perf_counter() - began)
        began = time.perf_counter()
    return {"mean": float(smc.W @ smc.X.theta["g"]), "seconds": seconds}


if __name__ == "__main__":
    job = json.load(sys.stdin)
    assert np.allclose(elliptic(np.arange(50.0)), fourier(np.arange(50.0)), rtol=0, atol=1e-11)
    run(job, job["times"][:50], 0)  # Numba compiles.
    print(json.dumps([run(job, job["times"], seed) for seed in range(job["seeds"])]))
