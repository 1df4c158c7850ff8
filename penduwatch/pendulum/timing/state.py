"""All that the timing model remembers, apart from its particles."""

from dataclasses import dataclass, field

from penduwatch.pendulum.timeline import Timeline
from penduwatch.pendulum.timing.pooling import Pool, Term
from penduwatch.pendulum.timing.run import Run
from penduwatch.pendulum.timing.trials import Trials


@dataclass
class State:
    """Open runs can still grow or be set aside. Older ones are only in the totals, by length."""

    open_runs: list[Run] = field(default_factory=list)
    objections: list[str | None] = field(default_factory=list)
    unnamed_is_over: bool = False
    begun: int = 0
    received: int = 0
    closed: dict[float, Pool] = field(default_factory=dict)
    closed_runs: int = 0
    closed_used: int = 0
    closed_missed: int = 0
    closed_evidence: float = 0.0
    terms: dict[float, Term] = field(default_factory=dict)
    trials: Trials = field(default_factory=Trials)
    timeline: Timeline = field(default_factory=Timeline)
    # The length that `new_run` gave, and that of the latest event.
    next_length: float | None = None
    latest_length: float | None = None
    made: int = 0
    ess: float | None = None
    acceptance_rate: float | None = None
    resamples: int = 0

    @property
    def judged(self) -> list[tuple[Run, str | None]]:
        return list(zip(self.open_runs, self.objections, strict=True))
