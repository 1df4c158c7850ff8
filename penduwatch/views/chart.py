"""A chart's geometry, in percent of its frame, so that one SVG suits any width with no script."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    whole: bool = False

    @classmethod
    def around(cls, label: str, values: Iterable[float], margin: float = 0.08) -> "Axis":
        low, *_, high = sorted([*values] * 2)
        room = margin * (high - low) or 0.05 * abs(high) or 1
        room = max(room, 1e-11 * abs(high))
        return cls(label, low - room, high + room)

    def place(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    def ticks(self) -> list[tuple[float, str]]:
        """Places and text of a few round values; fewer where the text is long."""
        span = self.high - self.low
        rough = span / (4 if max(abs(self.low), abs(self.high)) > min(2000 * span, 1e5) else 6)
        power = 10.0 ** math.floor(math.log10(rough))
        step = max(next(n * power for n in (1, 2, 5, 10) if n * power >= rough), self.whole)
        digits = max(0, -math.floor(math.log10(step) + 1e-9))
        values = range(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1)
        return [(self.place(n * step), f"{n * step:,.{digits}f}".replace("-", "−")) for n in values]


class Layer(NamedTuple):
    """`style` is a CSS class, and `label` goes in the legend. A None in a line breaks it."""

    shape: Literal["line", "area", "dots", "crosses"]
    style: str
    label: str
    points: Sequence[tuple[float, float | None]]


class Chart(NamedTuple):
    """With no points, it shows `absent` instead."""

    title: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    absent: str = "Nothing to show yet."

    def drawn(self) -> list[Layer]:
        return [
            layer
            for layer in self.layers
            if any(y is not None or layer.shape == "crosses" for _, y in layer.points)
        ]

    def path(self, layer: Layer) -> str:
        steps, pen = [], "M"
        for x, y in layer.points:
            if y is not None:
                # The step of no length makes a lone point show.
                steps.append(f"{pen}{self.x.place(x)} {self._down(y, 1e4)}{'h0' * (pen == 'M')}")
            pen = "M" if y is None else "L"
        return "".join(steps)

    def marks(self, layer: Layer) -> list[tuple[float, float]]:
        """A mark that is off the scale, or has no value, sits at the edge."""
        return [(self.x.place(x), 0 if y is None else self._down(y, 0)) for x, y in layer.points]

    def _down(self, y: float, overshoot: float) -> float:
        return round(min(max(100 - self.y.place(y), -overshoot), 100 + overshoot), 2)
