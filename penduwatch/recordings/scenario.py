"""What `simulate` is asked for."""

from typing import Literal, Self

from pydantic import Field, model_validator

from penduwatch.settings_model import SettingsModel

USUAL_JITTER = {"gate": 50e-6, "stopwatch": 0.05}


class Scenario(SettingsModel):
    """A pendulum, its sensor and the sensor's faults, for a simulation."""

    length: float = Field(default=1, ge=0.001, le=10_000, description="Metres")
    g: float = Field(default=9.81, ge=0.01, le=1000, description="The true g, in m/s²")
    angle: float = Field(default=10, ge=0.01, le=179, description="Release angle, in degrees")
    duration: float = Field(default=120, ge=0, le=1e8, description="Seconds in each run")
    runs: int = Field(default=1, ge=1, le=100_000, description="Number of releases")
    sensor: Literal["gate", "stopwatch"] = Field(default="gate", description="Edges or clicks")
    jitter: float | None = Field(
        default=None, ge=0, le=10, description="Timing sd in s; else 50 µs (gate) or 50 ms"
    )
    damping: float = Field(default=0.004, ge=0, le=10, description="Drag per speed, in 1/s")
    drag: float = Field(default=0.005, ge=0, le=10, description="Drag per speed squared")
    gate_offset: float = Field(default=0, ge=-90, le=90, description="Degrees off the bottom")
    gate_width: float = Field(
        default=0.5, ge=0.001, le=90, description="Degrees of swing that block the gate"
    )
    periods_per_event: float = Field(
        default=0.5, ge=0.5, le=1000, description="Periods between logged crossings"
    )
    missed: float = Field(default=0, ge=0, le=1, description="Chance that a crossing is lost")
    stray: float = Field(default=0, ge=0, le=1, description="Chance of a false one before it")
    doubled: float = Field(default=0, ge=0, le=1, description="Chance of an echo just after it")
    late: float = Field(default=0, ge=0, le=1, description="Chance that the next overtakes it")
    seed: int = Field(default=0, ge=0, le=2**32 - 1, description="Seed of the random numbers")

    @property
    def noise(self) -> float:
        """The sd of each time in seconds: `jitter`, or else what is usual for the sensor."""
        return USUAL_JITTER[self.sensor] if self.jitter is None else self.jitter

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.periods_per_event % 0.5:
            raise ValueError("'periods_per_event' must be a multiple of 0.5.")
        if abs(self.gate_offset) >= self.angle:
            raise ValueError("The bob never reaches the gate: 'gate_offset' must be below 'angle'.")
        return self
