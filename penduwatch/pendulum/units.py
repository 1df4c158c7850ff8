"""The units in which a sensor may count time."""

from typing import Literal

TimeUnit = Literal["s", "ms", "us", "ns"]

TICKS_PER_SECOND: dict[TimeUnit, int] = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
