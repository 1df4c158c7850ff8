"""A chart's geometry, in percent of its frame, so that one SVG suits any width with no script."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Axis:
    """A linear axis from `low` to `high`. With `integer_ticks`, no tick is at a fraction."""

    label: str
    low: float
    high: float
    integer_ticks: bool = False

    @classmethod
    def around(cls, label: str, values: Iterable[float], margin: float = 0.08) -> "Axis":
        """Return an axis that holds the values, with `margin` of their range at each end."""
        ordered = sorted(values)
        low, high = ordered[0], ordered[-1]
        padding = margin * (high - low) or 0.05 * abs(high) or 1
        # Any narrower, and rounding would merge the ticks.
        padding = max(padding, 1e-11 * abs(high))
        return cls(label, low - padding, high + padding)

    def place(self, value: float) -> float:
        """Return a value's position, in percent of the axis."""
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    def ticks(self) -> list[tuple[float, str]]:
        """Return the positions and labels of a few round values; fewer where labels are long."""
        span = self.high - self.low
        has_long_labels = max(abs(self.low), abs(self.high)) > min(2000 * span, 1e5)
        min_step = span / (4 if has_long_labels else 6)
        power = 10.0 ** math.floor(math.log10(min_step))
        step = next(n * power for n in (1, 2, 5, 10) if n * power >= min_step)
        if self.integer_ticks:
            step = max(step, 1)
        digits = max(0, -math.floor(math.log10(step) + 1e-9))
        first = math.ceil(self.low / step)
        last = math.floor(self.high / step + 1e-9)
        values = [n * step for n in range(first, last + 1)]
        return [(self.place(value), f"{value:,.{digits}f}".replace("-", "−")) for value in values]


class Frame(NamedTuple):
    """The rectangle between a chart's axes, by default in percent of itself."""

    left: float = 0
    top: float = 0
    width: float = 100
    height: float = 100


IN_PERCENT = Frame()


class Layer(NamedTuple):
    """One set of (x, y) points in a chart, and how to draw it.

    `style` is a CSS class, and `label` goes in the legend. A y of None breaks a line. `sds`
    gives each point an error bar.
    """

    shape: Literal["line", "area", "dots", "crosses"]
    style: str
    label: str
    points: Sequence[tuple[float, float | None]]
    sds: Sequence[float] = ()

    def bars(self) -> "Layer":
        """Return its error bars as a line."""
        ends = [
            (x, end)
            for (x, y), sd in zip(self.points, self.sds, strict=False)
            if y is not None and sd
            for end in (y - sd, y + sd, None)
        ]
        return Layer("line", self.style, "± 1 sd", ends)


class Chart(NamedTuple):
    """Layers on a pair of axes, and a `note` on what they show.

    With nothing to draw, a page leaves it out, or else shows `empty_text`.
    """

    title: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    empty_text: str = "Nothing to show yet."
    note: str = ""

    def visible_layers(self) -> list[Layer]:
        """Return the layers that have something to draw, each after its error bars."""
        return [
            layer
            for given in self.layers
            for layer in (given.bars(), given)
            if any(y is not None or layer.shape == "crosses" for _, y in layer.points)
        ]

    def path(self, layer: Layer, frame: Frame = IN_PERCENT) -> str:
        """Return the SVG path of a line or an area."""
        commands = []
        is_start = True
        for x, y in layer.points:
            if y is not None:
                across = frame.left + self.x.place(x) * frame.width / 100
                down = frame.top + self._from_top(y, 1e4) * frame.height / 100
                position = f"{across:.6g} {down:.6g}"
                # The step of no length makes a lone point show.
                commands.append(f"M{position}h0" if is_start else f"L{position}")
            is_start = y is None
        return "".join(commands)

    def marks(self, layer: Layer) -> list[tuple[float, float]]:
        """Return where a layer's marks go. One off the scale, or with no y, sits at the edge."""
        return [
            (self.x.place(x), 0 if y is None else self._from_top(y, 0)) for x, y in layer.points
        ]

    def _from_top(self, y: float, overshoot: float) -> float:
        """Return y in percent from the frame's top, at most `overshoot` outside the frame."""
        return round(min(max(100 - self.y.place(y), -overshoot), 100 + overshoot), 2)
