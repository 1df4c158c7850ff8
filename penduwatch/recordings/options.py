"""How to read a recording, for the files where that cannot be told from the file."""

import math
from typing import Literal

from pydantic import Field

from penduwatch.settings_model import SettingsModel


class ReadOptions(SettingsModel):
    """The flags that say how to read a file. What is None is detected."""

    layout: (
        Literal["times", "periods", "rows", "columns", "lengths", "trials", "trace", "peaks"] | None
    ) = Field(
        default=None,
        description="What the table holds, if that cannot be told",
    )
    column: str | None = Field(
        default=None,
        description="The column (or JSON field) with the times: name, or number from 1",
    )
    run_column: str | None = Field(
        default=None, description="The column that names the run: name, number from 1, or 'none'"
    )
    signal_column: str | None = Field(
        default=None, description="The column of a trace that swings, or of the sizes of peaks"
    )
    length_column: str | None = Field(
        default=None, description="The column with the lengths: name, or number from 1"
    )
    angle_column: str | None = Field(
        default=None, description="The column with the angles: name, or number from 1"
    )
    angle_unit: Literal["deg", "rad"] | None = Field(
        default=None, description="The unit of angles, where the header does not say"
    )
    frame_rate: float | None = Field(
        default=None,
        ge=0.01,
        le=100_000,
        description="The times count frames, so many a second; for a film, its true rate",
    )
    lengths: str | None = Field(
        default=None, description="One length in metres for each file, in their order: A,B,..."
    )
    sheet: str | None = Field(
        default=None, description="The sheet of a workbook, or the file in a zip archive"
    )
    length_unit: Literal["m", "cm", "mm", "in"] | None = Field(
        default=None, description="The unit of a column of lengths"
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        default=None, description="Whether 01/02/2025 has the day or the month first"
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark of the numbers"
    )
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1251")
    blocked_level: Literal["0", "1", "none"] | None = Field(
        default=None,
        description="The level in an edge column that means blocked; 'none' ignores the column",
    )

    @property
    def degrees_per_unit(self) -> float | None:
        """The degrees in `angle_unit`, if that is given."""
        return {"deg": 1.0, "rad": 180 / math.pi, None: None}[self.angle_unit]
