"""Many pendulums side by side: what is wrong with each, their joint g, and their charts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from penduwatch.pendulum.analysis import LengthPoint
from penduwatch.pendulum.joint import Joint, Measurement, join
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import MISMATCH_SIGMAS, Summary
from penduwatch.views.chart import Axis, Chart, Layer

# From an Andean summit to the poles.
EARTH = 9.764, 9.834
# Warnings that put g itself in doubt, worst first, in words for the back of the room.
DOUBTS = {
    "wrong_scale": "Check the length",
    "poor_fit": "Not a steady swing",
    "no_release": "No release time",
    "clock_drift": "The clock is off",
    "low_ess": "Unreliable",
}
REMARKS = {
    "run_set_aside": "A run is left out",
    "coarse_clock": "Coarse clock",
    "unpaired_edges": "Check the gate",
    "disk_low": "Disk nearly full",
    "messages_rejected": "Messages refused",
    "messages_lost": "Messages lost",
    "messages_skipped": "Messages skipped",
}
# The axis reaches one of these shares of g to each side, so that it seldom moves.
REACHES = (0.002, 0.005, 0.01, 0.02, 0.04, 0.06, 0.1, 0.2, 0.5, 1)


class Bench(NamedTuple):
    """A pendulum on a page. `silence` is the seconds since its last crossing."""

    name: str
    label: str
    settings: Settings
    summary: Summary | None
    points: Sequence[LengthPoint]
    silence: float | None

    @property
    def result(self) -> Summary | None:
        return self.summary if self.summary and self.summary["error_budget"] else None

    @property
    def is_quiet(self) -> bool:
        period = self.summary["period"]["mean"] if self.summary else 0
        patience = max(10, 3 * period * (self.settings.periods_per_event or 2))
        return self.silence is None or self.silence > patience

    @property
    def doubt(self) -> str | None:
        """Why not to believe its g."""
        return self._first_of(DOUBTS) or self._mismatch()

    @property
    def remark(self) -> str | None:
        return self._first_of(REMARKS)

    def measurement(self) -> Measurement | None:
        """With the prior taken out, or the class would count it once for each bench."""
        result, prior = self.result, self.settings
        if not result or self._first_of(DOUBTS) or not 0 < result["g"]["sd"] < prior.prior_sd / 2:
            return None
        g, budget = result["g"], result["error_budget"]
        precision = g["sd"] ** -2 - prior.prior_sd**-2
        mean = (g["mean"] / g["sd"] ** 2 - prior.prior_mean / prior.prior_sd**2) / precision
        return Measurement(mean, precision**-0.5, budget["model"] if budget else 0)

    def _first_of(self, words: dict[str, str]) -> str | None:
        codes = {notice["code"] for notice in self.summary["warnings"]} if self.summary else ()
        return next((text for code, text in words.items() if code in codes), None)

    def _mismatch(self) -> str | None:
        if not (result := self.result):
            return None
        g, local = result["g"], result["local_gravity"]
        if local:
            codes = {notice["code"] for notice in result["warnings"]}
            return _how_far(g["mean"], local["g"]) if "gravity_mismatch" in codes else None
        nearest = min(max(g["mean"], EARTH[0]), EARTH[1])
        is_far = abs(g["mean"] - nearest) > MISMATCH_SIGMAS * g["sd"]
        return _how_far(g["mean"], sum(EARTH) / 2) if is_far and _on_earth(self.settings) else None


class Row(NamedTuple):
    bench: Bench
    doubt: str | None
    is_joined: bool


class Classroom:
    """`joint` is None until two benches have a result that can be believed."""

    def __init__(self, benches: Sequence[Bench]) -> None:
        found = {bench.name: m for bench in benches if (m := bench.measurement())}
        self.joint: Joint | None = join([*found.values()]) if len(found) > 1 else None
        left_out = dict(zip(found, self.joint.left_out, strict=True)) if self.joint else {}
        self.rows = []
        for bench in benches:
            doubt = bench.doubt
            if self.joint and left_out.get(bench.name):
                doubt = doubt or _how_far(found[bench.name].g, self.joint.g["mean"])
            self.rows.append(Row(bench, doubt, left_out.get(bench.name) is False))
        places = (bench.summary and bench.summary["local_gravity"] for bench in benches)
        self.local = next((place["g"] for place in places if place), None)
        self.earth = EARTH if all(_on_earth(bench.settings) for bench in benches) else None

    def axis(self) -> Axis:
        """Wide enough for most intervals; a bench that is far off must not flatten the rest."""
        results = [result["g"] for row in self.rows if (result := row.bench.result)]
        means = sorted(g["mean"] for g in results) or [self.rows[0].bench.settings.prior_mean]
        centre = self.local or (sum(EARTH) / 2 if self.earth else means[len(means) // 2])
        ends = sorted(max(abs(end / centre - 1) for end in g["ci95"]) for g in results) or [0.01]
        needed = max(min(ends[-1], 3 * ends[len(ends) // 2]), 0 if self.local else 0.005)
        reach = centre * next((reach for reach in REACHES if reach > needed), REACHES[-1])
        return Axis("g (m/s²)", centre - reach, centre + reach)

    def squares(self) -> Chart:
        def dots(doubted: bool) -> list[tuple[float, float]]:
            benches = (row.bench for row in self.rows if bool(row.doubt) == doubted)
            return [(point.length, point.square) for bench in benches for point in bench.points]

        sound, doubted = dots(False), dots(True)
        longest, highest = (1.1 * max(each) for each in zip(*sound or doubted, (0, 0), strict=True))
        layers = [Layer("dots", "main", "benches", sound)]
        if self.joint:
            line = [(0, 0), (longest, math.tau**2 * longest / self.joint.g["mean"])]
            layers.insert(0, Layer("line", "reference", "the class's g", line))
        layers.append(
            Layer("crosses", "alert", "in doubt", [(min(x, longest), y) for x, y in doubted])
        )
        x, y = Axis("Length (m)", 0, longest or 1), Axis("T² (s²)", 0, highest or 1)
        return Chart("T² against length", x, y, layers, "No results yet.")


def _on_earth(settings: Settings) -> bool:
    return abs(settings.prior_mean - sum(EARTH) / 2) < settings.prior_sd


def _how_far(g: float, expected: float) -> str:
    return f"{abs(g / expected - 1):.1%} too {'high' if g > expected else 'low'}"
