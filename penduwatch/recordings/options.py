"""How to read a recording, for the files where that cannot be told from the file."""

from typing import Literal

from pydantic import Field

from penduwatch.pendulum.settings import Checked


class ReadOptions(Checked):
    layout: Literal["times", "periods", "rows"] | None = Field(
        default=None,
        description="A column of times, a column of periods or lap durations, or a run per row",
    )
    column: str | None = Field(
        default=None,
        description="The column (or JSON field) with the times: name, or number from 1",
    )
    run_column: str | None = Field(
        default=None, description="The column that names the run: name, number from 1, or 'none'"
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark of the numbers"
    )
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1251")
    blocked_level: Literal["0", "1"] | None = Field(
        default=None, description="The value of a 0/1 edge column that means the beam is blocked"
    )
