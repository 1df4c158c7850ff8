"""Reads a date with its time, as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import iso_seconds

DateOrder = Literal["dmy", "mdy"]

_MONTHS = (
    "jan janv ene gen|feb fév fev febr|mar mär mrz mars|apr avr abr|may mai mag mei|jun juin giu|"
    "jul juil lug|aug aoû ago|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTH_OF = {start: n for n, starts in enumerate(_MONTHS.split("|"), 1) for start in starts.split()}
_NAME = r"[^\W\d_]{3,9}\.?"
_DATE_TIME = re.compile(
    rf"(?:{_NAME},? (?=\w+\.? \w))??"  # A day of the week.
    r"(?:(?P<y1>\d{4})[-/.](?P<m1>\d\d?)[-/.](?P<d1>\d\d?)"
    r"|(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<y2>\d{4}|\d\d)"
    rf"|(?P<d3>\d\d?)\.?[- ]?(?P<m3>{_NAME})[- ]?(?P<y3>\d{{4}}|\d\d)"
    rf"|(?P<m4>{_NAME}) (?P<d4>\d\d?),? (?P<y4>\d{{4}}))"
    r"(?:[Tt]|,? +)(?P<hour>\d\d?)(?P<rest>:\S*?)(?: ?(?P<half>[AaPp])\.?[Mm]\.?)?(?: UTC)?"
)


def date_seconds(cell: str, order: DateOrder | None) -> float | None:
    """Converts a date and time to Unix seconds, or gives None if the cell is none.

    It also gives None for a date such as 01/02/2025, unless `order` says which number is the day.
    """
    if not (found := _DATE_TIME.fullmatch(cell)):
        return None
    year = int(found["y1"] or found["y2"] or found["y3"] or found["y4"])
    day = found["d1"] or found["d3"] or found["d4"]
    month = found["m1"]
    if name := (found["m3"] or found["m4"] or "").casefold():
        month = str(_MONTH_OF.get(name[:4]) or _MONTH_OF.get(name[:3], 0))
    elif found["a"]:
        order = "dmy" if found["mark"] == "." or int(found["a"]) == int(found["b"]) else order
        if not order:
            return None
        day, month = (found["a"], found["b"]) if order == "dmy" else (found["b"], found["a"])
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] in "Pp" else 0)
    if year < 100:
        year += 2000
    date = f"{year}-{int(month):02}-{int(day):02}"
    try:
        return iso_seconds(f"{date}T{hour:02}{found['rest']}")
    except InputError:
        return None


def detect_order(cells: Iterable[str]) -> DateOrder | None:
    """Finds whether the day or the month comes first, or gives None if nothing shows it.

    The day is the number that exceeds 12, or else the one that goes up by one at midnight.
    """
    matches = (_DATE_TIME.fullmatch(cell) for cell in cells if ":" in cell)
    pairs = [(int(m["a"]), int(m["b"])) for m in matches if m and m["a"] and m["mark"] != "."]
    steps = {(abs(c - a), abs(d - b)) for (a, b), (c, d) in pairwise(pairs)}
    first_exceeds_12 = any(first > 12 for first, _ in pairs)
    second_exceeds_12 = any(second > 12 for _, second in pairs)
    if first_exceeds_12 != second_exceeds_12:
        return "dmy" if first_exceeds_12 else "mdy"
    first_goes_up = (1, 0) in steps
    second_goes_up = (0, 1) in steps
    if first_goes_up != second_goes_up:
        return "dmy" if first_goes_up else "mdy"
    return None
