"""Names runs after their content, so that a crossing read twice is known as the same one."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from penduwatch.pendulum.events.crossing import MAX_RUN_NAME, Crossing, identity

# Few enough that a log keeps its name as it grows.
HASHED_TIMES = 8


def run_name(label: str, times: Sequence[float]) -> str:
    """Returns the label, with a hash of the label and the run's first times."""
    # The whole label is digested too, which parts runs with equal times or shortened labels.
    start = [int(t) if t == int(t) else t for t in times[:HASHED_TIMES]]
    digest = hashlib.sha256(ascii((label, start)).encode()).hexdigest()[:8]
    printable = "".join(char if char.isprintable() else " " for char in label)
    return f"{printable[: MAX_RUN_NAME - 9]}#{digest}"


class RunMerger:
    """Holds the crossings of the files read so far, to find what a further file repeats."""

    def __init__(self) -> None:
        self._runs: dict[str, list[Crossing]] = defaultdict(list)

    def add(self, crossings: Collection[Crossing]) -> tuple[list[Crossing], int]:
        """Returns the crossings that are new, and how many runs were renamed to keep them apart."""
        runs: dict[str, list[Crossing]] = defaultdict(list)
        for crossing in crossings:
            runs[crossing.run or ""].append(crossing)
        renamed: dict[str | None, str] = {}
        known: set[str] = set()
        for name, run in runs.items():
            free_name = name
            while _differ(self._runs[free_name], run):
                free_name = run_name(free_name, [crossing.t for crossing in run])
                renamed[name] = free_name
            known.update(map(identity, self._runs[free_name]))
        new = [replace(c, run=renamed[c.run]) if c.run in renamed else c for c in crossings]
        if known:
            new = [crossing for crossing in new if identity(crossing) not in known]
        for crossing in new:
            self._runs[crossing.run or ""].append(crossing)
        return new, len(renamed)


def _differ(earlier: list[Crossing], run: list[Crossing]) -> bool:
    """Whether these are two runs, rather than copies or parts of one."""
    if not earlier:
        return False
    times = {c.t for c in earlier}
    first, last = min(times), max(times)
    taken = {(c.seq, c.edge) for c in earlier if c.seq is not None}
    return any(
        (c.seq, c.edge) in taken if c.seq is not None else first < c.t < last
        for c in run
        if c.t not in times
    )
