"""How to read a recording, for the files where that cannot be told from the file."""

from typing import Literal

from pydantic import Field

from penduwatch.pendulum.settings import Checked


class ReadOptions(Checked):
    layout: Literal["times", "periods", "rows", "columns"] | None = Field(
        default=None,
        description="One column of times or of periods, or a run in each of the rows or columns",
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
    blocked_level: Literal["0", "1", "none"] | None = Field(
        default=None,
        description="The level in an edge column that means blocked; 'none' ignores the column",
    )
