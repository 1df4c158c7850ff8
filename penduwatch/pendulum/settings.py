"""A pendulum's settings. The flags, environment variables and TOML keys all derive from here."""

import math
import re
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.units import TimeUnit
from penduwatch.settings_model import SettingsModel

# The timing model's particles each carry a whole normal distribution, so fewer do, and its
# moves are costly. The fields' defaults are its own; these are the paper's.
ANGLE_DEFAULTS = {"particles": 2500, "ess_threshold": 0.75}
# In kg/m³. A balloon is no pendulum, and osmium has 22,600.
MIN_DENSITY, MAX_DENSITY = 6, 25_000
MAX_LENGTH = 10_000


class Settings(SettingsModel):
    """Everything that an estimate depends on, apart from the crossings. It cannot be changed.

    Takes the keys of docs/settings.md as keyword arguments; only `length` is required. Lengths
    are in metres, masses in kilograms, angles in degrees and times in seconds.

    Raises:
        InputError: A key is unknown, a value is out of range, or two values contradict each other.
    """

    length: float = Field(
        ge=0.001, le=MAX_LENGTH, description="Pivot to centre of the bob, in metres"
    )
    length_sd: float = Field(default=0, ge=0, le=1000, description="Its uncertainty, in metres")
    offset_sd: float | None = Field(
        default=None,
        ge=0,
        le=1000,
        description="With several lengths, the doubt about their offset",
    )
    bob_diameter: float | None = Field(
        default=None, ge=1e-4, le=100, description="Metres; turns on the equivalent length"
    )
    bob_mass: float | None = Field(default=None, ge=1e-6, le=1e6, description="Kilograms")
    string_mass: float | None = Field(default=None, ge=0, le=1e6, description="Kilograms")
    angle: float | None = Field(default=None, ge=0, le=179, description="Release angle, in degrees")
    angle_sd: float | None = Field(
        default=None, ge=0, le=90, description="Its uncertainty, if it was measured; for `timing`"
    )
    gate_width: float | None = Field(
        default=None, ge=1e-5, le=100, description="Metres of travel for which a gate is blocked"
    )
    nominal_period: float | None = Field(
        default=None, ge=0.01, le=1000, description="Seconds; turns on the rate in seconds a day"
    )
    latitude: float | None = Field(
        default=None, ge=-90, le=90, description="Degrees; checks g against local gravity"
    )
    altitude: float = Field(default=0, ge=-5000, le=10_000, description="Metres above sea level")
    model: Literal["timing", "angle"] = Field(
        default="timing", description="`timing` for real sensors; `angle` is the paper's"
    )
    time_unit: TimeUnit | None = Field(
        default=None, description="Unit of the times; else what a file's header says, else s"
    )
    clock_rate: float = Field(
        default=1, ge=0.5, le=2, description="Seconds the sensor counts in one true second"
    )
    tick: float | None = Field(
        default=None, ge=0, le=1000, description="The clock's step in seconds; else it is learnt"
    )
    periods_per_event: float | None = Field(
        default=None, ge=0.5, le=1000, description="Periods between events; 0.5, 1 and 2 are learnt"
    )
    prior_mean: float = Field(default=10, ge=0.01, le=1000, description="Prior on g: mean, m/s²")
    prior_sd: float = Field(default=1, ge=1e-6, le=1000, description="Prior on g: sd")
    prior_min: float = Field(default=0, ge=0, le=1000, description="Prior on g: lower cut")
    prior_max: float = Field(default=20, ge=0.01, le=10_000, description="Prior on g: upper cut")
    angle_noise: float = Field(
        default=0.05, ge=1e-6, le=10, description="`angle` model: noise, in radians"
    )
    start_speed: float = Field(
        default=0, ge=-100, le=100, description="`angle` model: speed at release, rad/s, outwards"
    )
    method: Literal["smc", "sis"] = Field(default="smc", description="`sis` never resamples")
    particles: int = Field(
        default=500,
        ge=16,
        le=1_000_000,
        description=f"Number of particles; the `angle` model has {ANGLE_DEFAULTS['particles']}",
    )
    seed: int = Field(default=0, ge=0, le=2**32 - 1, description="Seed of the random numbers")
    ess_threshold: float = Field(
        default=0.5, ge=0, le=1, description="Resample below this ESS / particles; `angle` has 0.75"
    )
    resampling: Literal["systematic", "stratified", "multinomial"] = Field(
        default="systematic", description="Resampling scheme"
    )
    moves: int = Field(default=5, ge=0, le=100, description="Most Metropolis steps in a move")
    proposal: Literal["independent", "walk"] = Field(
        default="independent", description="Moves: fresh draws or a random walk; both adapt"
    )
    proposal_width: float | None = Field(
        default=None, ge=1e-9, le=100, description="A random walk of this fixed width in g instead"
    )
    move_always: bool = Field(
        default=False, description="Move after every update, not only after resampling"
    )

    @model_validator(mode="before")
    @classmethod
    def _defaults_suit_the_model(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {**ANGLE_DEFAULTS, **values} if values.get("model") == "angle" else values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model == "angle" and self.angle is None:
            raise ValueError("The angle model needs 'angle', the release angle in degrees.")
        if self.model == "angle" and not (self.angle or self.start_speed):
            raise ValueError("With 'angle' and 'start_speed' both 0, the pendulum hangs still.")
        if not self.prior_min < self.prior_mean < self.prior_max:
            raise ValueError("'prior_mean' must lie between 'prior_min' and 'prior_max'.")
        if self.length_sd > self.length / 4:
            raise ValueError(
                f"'length_sd' must be from 0 to {self.length / 4:g}, a quarter of 'length'. "
                "Both are in metres."
            )
        if self.string_mass and not self.string_mass <= (self.bob_mass or 0):
            raise ValueError(
                "'string_mass' needs a 'bob_mass' at least as large, both in kilograms."
            )
        if self.bob_diameter and self.bob_diameter > 2 * self.length:
            raise ValueError("'bob_diameter' is more than twice 'length'. Both are in metres.")
        if self.gate_width and self.gate_width > self.length / 2:
            raise ValueError("'gate_width' is more than half of 'length'. Both are in metres.")
        if self.bob_diameter and self.bob_mass:
            density = self.bob_mass / (math.pi / 6 * self.bob_diameter**3)
            if not MIN_DENSITY < density < MAX_DENSITY:
                raise ValueError(
                    f"'bob_mass' and 'bob_diameter' give a density of {density:.3g} kg/m³, which "
                    "no bob has. They are in kilograms and metres."
                )
        if self.periods_per_event and self.periods_per_event % 0.5:
            raise ValueError("'periods_per_event' must be a multiple of 0.5.")
        return self


def check_pendulum_name(name: str) -> str:
    """Returns the name if it is plain enough for topics, URLs and labels, or raises InputError."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name) or name == "daemon":
        raise InputError(
            f"{quoted(name)} cannot name a pendulum. Use 1 to 64 letters, digits, '_', '-' and "
            "'.', starting with a letter or digit; 'daemon' is taken."
        )
    return name
