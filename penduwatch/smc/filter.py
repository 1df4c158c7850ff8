"""The filter: reweight by new data, resample when the weights degenerate, then move."""

import io
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, Literal, Protocol, TypeVar, get_args
from zipfile import BadZipFile

import numpy as np

from penduwatch.smc.moves import Move, RandomWalk, metropolis
from penduwatch.smc.particles import Array, Parameters, Particles, effective_sample_size, normalise
from penduwatch.smc.priors import Prior
from penduwatch.smc.resampling import Scheme, resample
from penduwatch.smc.uniforms import independent, latin_hypercube, shifted_lattice

Observation = TypeVar("Observation")
Observation_contra = TypeVar("Observation_contra", contravariant=True)
LogLikelihood = Callable[[Array], Array]

MAX_TEMPERING_STAGES = 200
# What fresh draws from a fitted law reach on a smooth posterior.
EXPECTED_ACCEPTANCE = 0.65
# A stage leaves this share of the particles as its ESS, or this share of a low threshold.
STAGE_ESS, STAGE_SHARE_OF_THRESHOLD = 0.375, 0.75


class Model(Protocol[Observation_contra]):
    """What a Filter needs: a prior, and a likelihood that takes all particles at once."""

    @property
    def prior(self) -> Prior:
        """The parameters' names and distributions."""

    def log_likelihood(
        self, parameters: Parameters, observations: Sequence[Observation_contra], /
    ) -> Array:
        """Returns each particle's log likelihood, summed over the observations.

        It may be -inf, but not NaN. `parameters` has an array for each of the prior's names.
        """


@dataclass
class _State:
    values: Array
    log_weights: Array
    weights: Array
    log_likelihoods: Array
    ess: float
    log_evidence: float = 0.0
    acceptance_rate: float | None = None
    resamples: int = 0


class Filter(Generic[Observation]):
    """The posterior of a model's parameters, updated as observations come.

    Args:
        model: The prior and the likelihood.
        particles: How many there are.
        seed: The seed of the random numbers.
        method: `sis` only reweights. `smc` also resamples and moves.
        ess_threshold: It resamples when the effective sample size falls below this share.
        resampling: `systematic`, `stratified` or `multinomial`.
        move: The Metropolis proposal; by default `RandomWalk()`.
        moves: The most Metropolis steps after a resampling.
        move_always: Whether to move after every update, with or without resampling.
        stratify: Whether to spread the random numbers evenly, which lowers the error.
        enough_moved: A move takes fewer steps if, at the latest acceptance rate, they would move
            this share of the particles.

    Raises:
        ValueError: An argument is out of range.
    """

    def __init__(
        self,
        model: Model[Observation],
        *,
        particles: int = 2500,
        seed: int = 0,
        method: Literal["smc", "sis"] = "smc",
        ess_threshold: float = 0.75,
        resampling: Scheme = "systematic",
        move: Move | None = None,
        moves: int = 5,
        move_always: bool = False,
        stratify: bool = True,
        enough_moved: float = 1.0,
    ) -> None:
        if particles < 2 or moves < 0 or not 0 <= ess_threshold <= 1:
            raise ValueError("A Filter needs particles >= 2, moves >= 0, ess_threshold in 0..1.")
        if method not in ("smc", "sis") or resampling not in get_args(Scheme):
            raise ValueError(f"The methods are smc and sis; resampling is in {get_args(Scheme)}.")
        self._model = model
        self._count = particles
        self._min_ess = ess_threshold * particles if method == "smc" else 0.0
        self._stage_ess = min(STAGE_ESS * particles, STAGE_SHARE_OF_THRESHOLD * self._min_ess)
        self._resampling = resampling
        self._enough_moved = enough_moved
        self._move = move or RandomWalk()
        self._moves = moves if method == "smc" else 0
        self._move_always = move_always
        self._first_uniforms = latin_hypercube if stratify else independent
        self._uniforms = shifted_lattice if stratify else independent
        self._rng = np.random.default_rng(seed)
        self._observations: list[Observation] = []
        self._state = self._from_prior()
        self._named: tuple[Array | None, Parameters] = None, {}

    @property
    def posterior(self) -> Particles:
        """The weighted particles, which later updates leave alone."""
        return Particles(self._model.prior.names, self._state.values, self._state.weights)

    @property
    def observations(self) -> Sequence[Observation]:
        """All that the posterior rests on."""
        return self._observations

    @property
    def ess(self) -> float:
        """The lowest effective sample size of the latest update, before any resampling."""
        return self._state.ess

    @property
    def acceptance_rate(self) -> float | None:
        """The share of proposals accepted in the latest move; None before the first."""
        return self._state.acceptance_rate

    @property
    def resamples(self) -> int:
        """How often the particles have been resampled."""
        return self._state.resamples

    @property
    def log_evidence(self) -> float:
        """The logarithm of the observations' density under the model and its prior."""
        return self._state.log_evidence

    def update(self, *observations: Observation) -> None:
        """Takes one observation, or several in one step.

        Raises:
            ValueError: They are impossible for every particle, or the model gave NaN. The
                posterior is then unchanged, as it is if the model raises.
        """
        if not observations:
            return
        state = _State(**vars(self._state))
        gain = self._log_likelihood(observations, state.values)
        self._advance(
            state,
            partial(self._log_likelihood, self._observations),
            lambda values: self._log_likelihood([*self._observations, *observations], values),
            state.log_likelihoods + gain,
        )
        self._observations.extend(observations)

    def revise(self, *observations: Observation, from_prior: bool = False) -> None:
        """Replaces all the observations, for a model that keeps its data as running summaries.

        Reweighting cannot reach where no particle is. So if the new posterior is much wider than
        the old one, or far from it, ask for `from_prior`.
        """
        state = _State(**vars(self._state))
        earlier = self._observations
        if from_prior:
            state = self._from_prior()
            state.resamples = self.resamples
            state.acceptance_rate = self.acceptance_rate
            earlier = []
        after = partial(self._log_likelihood, observations)
        self._advance(state, partial(self._log_likelihood, earlier), after, after(state.values))
        self._observations = list(observations)

    def save(self) -> bytes:
        """Returns the whole state, as `.npz`. Observations must fit JSON: numbers, lists, dicts."""
        fields = vars(self._state)
        arrays = {key: value for key, value in fields.items() if isinstance(value, np.ndarray)}
        header = {
            "scalars": {key: value for key, value in fields.items() if key not in arrays},
            "names": self._model.prior.names,
            "rng": self._rng.bit_generator.state,
            "observations": self._observations,
        }
        text = json.dumps(header, default=lambda array: array.tolist())
        arrays["header"] = np.frombuffer(text.encode(), dtype=np.uint8)
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)  # type: ignore[arg-type]
        return buffer.getvalue()

    def restore(self, saved: bytes) -> None:
        """Continues exactly where `save` left off, given the same model and options.

        Raises:
            ValueError: The bytes are damaged, or are of other parameters or another count.
        """
        try:
            with np.load(io.BytesIO(saved), allow_pickle=False) as archive:
                arrays = dict(archive)
        except (BadZipFile, EOFError):
            raise ValueError("The saved state is damaged.") from None
        header = json.loads(arrays.pop("header").tobytes())
        state = _State(**arrays, **header["scalars"])
        if tuple(header["names"]) != self._model.prior.names or state.weights.size != self._count:
            raise ValueError("The saved state has other parameters or another particle count.")
        self._rng.bit_generator.state = header["rng"]
        self._state = state
        self._observations = header["observations"]

    def _from_prior(self) -> _State:
        prior = self._model.prior
        values = prior.from_uniforms(self._first_uniforms(self._rng, len(prior.names), self._count))
        return _State(values, *self._equal_weights(), np.zeros(self._count), float(self._count))

    def _equal_weights(self) -> tuple[Array, Array]:
        return np.full(self._count, -math.log(self._count)), np.full(self._count, 1 / self._count)

    def _log_likelihood(self, observations: Sequence[Observation], values: Array) -> Array:
        if not observations:
            return np.zeros(values.shape[1])
        # The same particles come as the same mapping, so that a model can remember its work.
        if values is not self._named[0]:
            self._named = values, dict(zip(self._model.prior.names, values, strict=True))
        result = self._model.log_likelihood(self._named[1], observations)
        is_one_per_particle = result.shape == values.shape[1:]
        if not is_one_per_particle or not result[result.argmax()] < np.inf:
            raise ValueError("log_likelihood must give one number per particle, not NaN or +inf.")
        return result

    def _advance(
        self, state: _State, before: LogLikelihood, after: LogLikelihood, new: Array
    ) -> None:
        """Carries `state` from one likelihood to the other, in stages if one step is too much."""
        old_share = 1.0
        state.ess = math.inf
        for stage in range(MAX_TEMPERING_STAGES, 0, -1):
            current = state.log_likelihoods
            step = self._reweight(state, _gain(current, new), self._stage_ess * (stage > 1))
            if step == 1:
                break
            old_share *= 1 - step
            between = partial(_mix, before, after, old_share)
            self._rejuvenate(state, _blend(current, new, 1 - step), between)
            new = after(state.values)
        state.log_likelihoods = new
        if state.ess < self._min_ess and effective_sample_size(state.weights) < self._min_ess:
            self._rejuvenate(state, new, after)
        elif self._move_always:
            self._rejuvenate(state, new, after, resampling=False)
        self._state = state

    def _reweight(self, state: _State, gain: Array, min_ess: float) -> float:
        """Applies as much of `gain` as leaves `min_ess`, and returns that share."""
        step = 1.0
        log_weights = state.log_weights + gain
        weights, log_total = normalise(log_weights)
        if (ess := effective_sample_size(weights)) < min_ess:
            step = _largest_share(state.log_weights, gain, min_ess)
            log_weights = state.log_weights + step * gain
            weights, log_total = normalise(log_weights)
            ess = effective_sample_size(weights)
        state.log_weights = log_weights - log_total
        state.weights = weights
        state.log_evidence += log_total
        state.ess = min(state.ess, ess)
        return step

    def _rejuvenate(
        self, state: _State, current: Array, target: LogLikelihood, resampling: bool = True
    ) -> None:
        prior = self._model.prior
        propose = self._move.fit(Particles(prior.names, state.values, state.weights))
        if resampling:
            order = state.values[0].argsort()  # Even probes of sorted particles add less noise.
            chosen = order[resample(state.weights[order], self._resampling, self._rng, self._count)]
            state.values = state.values.take(chosen, axis=1)
            current = current[chosen]
            state.log_weights, state.weights = self._equal_weights()
            state.resamples += 1
        if self._moves:
            state.values, current, state.acceptance_rate = metropolis(
                state.values,
                current,
                prior,
                target,
                propose,
                self._steps(state.acceptance_rate),
                self._uniforms,
                self._rng,
            )
        state.log_likelihoods = current

    def _steps(self, acceptance_rate: float | None) -> int:
        stays = 1 - (EXPECTED_ACCEPTANCE if acceptance_rate is None else acceptance_rate)
        enough = (n for n in range(1, self._moves) if 1 - stays**n > self._enough_moved)
        return next(enough, self._moves)


def _gain(old: Array, new: Array) -> Array:
    """Returns new - old. A particle that was impossible stays so."""
    if old[old.argmin()] > -np.inf:
        return new - old
    gain = np.full(old.size, -np.inf)
    np.subtract(new, old, out=gain, where=old > -np.inf)
    return gain


def _blend(old: Array, new: Array, old_share: float) -> Array:
    return old if old_share == 1 else old_share * old + (1 - old_share) * new


def _mix(before: LogLikelihood, after: LogLikelihood, old_share: float, values: Array) -> Array:
    return _blend(before(values), after(values), old_share)


def _largest_share(log_weights: Array, gain: Array, min_ess: float) -> float:
    """Bisects on a log scale, because a precise observation may allow only a tiny share."""
    low, high = -36.0, 0.0
    for _ in range(9):
        middle = (low + high) / 2
        weights, _total = normalise(log_weights + math.exp(middle) * gain)
        if effective_sample_size(weights) >= min_ess:
            low = middle
        else:
            high = middle
    return math.exp(low)
