"""Many pendulums side by side: what is wrong with each, their joint g, and their charts."""

import math
from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

from penduwatch.pendulum.analysis.run_table import RunRow, mean_period_of
from penduwatch.pendulum.diagnostics.catalog import (
    GRAVITY_MISMATCH,
    NO_RESULT,
    RECOMPUTING,
    WarningKind,
    kinds_of,
)
from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.models.result import LengthPoint, Measured
from penduwatch.pendulum.physics.earth import EARTH, expected_gravity, is_on_earth
from penduwatch.pendulum.pooling.benches import Joint, Measurement, join
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary
from penduwatch.views.chart import Axis, Chart, Layer

# A sensor is quiet after three events' time with no crossing, but no sooner than this.
MIN_QUIET_SECONDS = 10
# A bench's row shows these in its own way.
SHOWN_OTHERWISE = (GRAVITY_MISMATCH, RECOMPUTING, NO_RESULT)
# The axis reaches one of these shares of g to each side, so that it seldom moves.
HALF_WIDTHS = (0.002, 0.005, 0.01, 0.02, 0.04, 0.06, 0.1, 0.2, 0.5, 1)


class Bench(NamedTuple):
    """A pendulum on a page. `silence` is the seconds since its last crossing.

    `runs` is filled in only for the pages that show them.
    """

    name: str
    label: str
    settings: Settings
    summary: Summary | None
    points: Sequence[LengthPoint]
    silence: float | None
    runs: Sequence[RunRow] = ()

    @classmethod
    def of(cls, estimator: Estimator, summary: Summary, label: str) -> "Bench":
        """Return the bench of an estimator that no daemon is running."""
        points, runs = estimator.measured_points(), estimator.run_table()
        return cls(estimator.name, label, estimator.settings, summary, points, None, runs)

    @property
    def result(self) -> Summary | None:
        """The summary, or None while g is still the prior."""
        return self.summary if self.summary and self.summary["error_budget"] else None

    @property
    def is_quiet(self) -> bool:
        """Whether its sensor has stopped sending crossings, or never began."""
        period = self.summary["period"]["mean"] if self.summary else 0
        timeout = max(MIN_QUIET_SECONDS, 3 * period * (self.settings.periods_per_event or 2))
        return self.silence is None or self.silence > timeout

    @property
    def doubt(self) -> str | None:
        """Why not to believe its g, in a few words, or None."""
        return self._worst_words(doubts_g=True) or self._mismatch()

    @property
    def remark(self) -> str | None:
        """Its worst warning that leaves g sound, in a few words, or None."""
        return self._worst_words(doubts_g=False)

    def mean_period_at(self, length: float) -> Measured | None:
        """Return the period as measured, over the runs of this length that count."""
        return mean_period_of([run for run in self.runs if run.length == length and not run.reason])

    def measurement(self) -> Measurement | None:
        """Return its g for the class's estimate, or None if it is in doubt or too vague.

        The prior is taken out, or the class would count it once for each bench.
        """
        result, prior = self.result, self.settings
        if not result or self._worst_words(doubts_g=True):
            return None
        g, budget = result["g"], result["error_budget"]
        if not 0 < g["sd"] < prior.prior_sd / 2:
            return None
        precision = g["sd"] ** -2 - prior.prior_sd**-2
        mean = (g["mean"] / g["sd"] ** 2 - prior.prior_mean / prior.prior_sd**2) / precision
        return Measurement(mean, precision**-0.5, budget["model"] if budget else 0)

    def _warnings(self) -> list[WarningKind]:
        return kinds_of(self.summary["warnings"]) if self.summary else []

    def _worst_words(self, doubts_g: bool) -> str | None:
        kinds = [kind for kind in self._warnings() if kind not in SHOWN_OTHERWISE]
        return next((kind.short_words for kind in kinds if kind.doubts_g == doubts_g), None)

    def _mismatch(self) -> str | None:
        """Say how far g is from local gravity, or else from the Earth's, if it is too far."""
        if not (result := self.result):
            return None
        expected = expected_gravity(self.settings)
        if not expected or GRAVITY_MISMATCH not in self._warnings():
            return None
        return _how_far(result["g"]["mean"], expected.middle)


class BenchStatus(NamedTuple):
    """A bench within its class: why its g is in doubt, and whether it counts for the class."""

    bench: Bench
    doubt: str | None
    is_joined: bool


class Classroom:
    """The benches of a class, compared with one another.

    Attributes:
        joint: The class's g. None until two benches have a result that can be believed.
        rows: The status of each bench, in the order given.
        local: Local gravity in m/s², if any bench knows its place.
        earth: The range of g on Earth, unless a bench's prior puts it elsewhere.
    """

    def __init__(self, benches: Sequence[Bench]) -> None:
        measurements = {bench.name: m for bench in benches if (m := bench.measurement())}
        self.joint: Joint | None = None
        is_outlier: dict[str, bool] = {}
        if len(measurements) > 1:
            self.joint = join([*measurements.values()])
            is_outlier = dict(zip(measurements, self.joint.left_out, strict=True))

        self.rows = []
        for bench in benches:
            doubt = bench.doubt
            if self.joint and is_outlier.get(bench.name):
                doubt = doubt or _how_far(measurements[bench.name].g, self.joint.g["mean"])
            is_joined = bench.name in is_outlier and not is_outlier[bench.name]
            is_joined |= len(measurements) == 1 and bench.name in measurements
            self.rows.append(BenchStatus(bench, doubt, is_joined))

        places = (bench.summary and bench.summary["local_gravity"] for bench in benches)
        self.local = next((place["g"] for place in places if place), None)
        self.earth = EARTH if all(is_on_earth(bench.settings) for bench in benches) else None

    @property
    def counted(self) -> int:
        """How many benches count for the class."""
        return sum(row.is_joined for row in self.rows)

    def axis(self) -> Axis:
        """Return an axis of g that holds most intervals, without stretching to one far off."""
        results = [result["g"] for row in self.rows if (result := row.bench.result)]
        means = [g["mean"] for g in results] or [self.rows[0].bench.settings.prior_mean]
        centre = self.local or (EARTH.middle if self.earth else median_high(means))
        # How far each interval reaches from the centre, as a share of it.
        extents = [max(abs(end / centre - 1) for end in g["ci95"]) for g in results] or [0.01]
        needed = min(max(extents), 3 * median_high(extents))
        if not self.local:
            needed = max(needed, 0.005)  # Room for the Earth's range.
        share = next((share for share in HALF_WIDTHS if share > needed), HALF_WIDTHS[-1])
        half_width = centre * share
        return Axis("g (m/s²)", centre - half_width, centre + half_width)

    def length_chart(self) -> Chart:
        """Return the chart of T² against length, scaled to the benches that are not in doubt."""

        def dots(doubted: bool) -> list[tuple[float, float]]:
            benches = (row.bench for row in self.rows if bool(row.doubt) == doubted)
            return [(point.length, point.square) for bench in benches for point in bench.points]

        sound, doubted = dots(doubted=False), dots(doubted=True)
        in_view = [*(sound or doubted), (0, 0)]
        max_length = 1.1 * max(length for length, _ in in_view)
        max_square = 1.1 * max(square for _, square in in_view)
        layers = []
        if self.joint:
            line = [(0, 0), (max_length, math.tau**2 * max_length / self.joint.g["mean"])]
            layers.append(Layer("line", "reference", "the class's g", line))
        layers.append(Layer("dots", "main", "benches", sound))
        crosses = [(min(length, max_length), square) for length, square in doubted]
        layers.append(Layer("crosses", "alert", "in doubt", crosses))
        x = Axis("Length (m)", 0, max_length or 1)
        y = Axis("T² (s²)", 0, max_square or 1)
        return Chart("T² against length", x, y, layers, "No results yet.")


def _how_far(g: float, expected: float) -> str:
    return f"{abs(g / expected - 1):.1%} too {'high' if g > expected else 'low'}"
