"""A chart as an SVG file and as CSV, inside a link, so that the report stays one file."""

import base64
import csv
import io
import re
from itertools import zip_longest
from typing import NamedTuple

from penduwatch.views.chart import Chart, Frame
from penduwatch.views.pages import render

FRAME = Frame(left=100, top=60, width=550, height=320)
COLOURS = {"main": "#1663be", "faint": "#1663be", "reference": "#b45d00", "alert": "#c8283c"}
SYMBOLS = {"line": "─", "area": "■", "dots": "●", "crosses": "✕"}


class File(NamedTuple):
    """A file's name, what its link says, and its content as a URL."""

    name: str
    kind: str
    url: str


def data_url(media_type: str, content: bytes) -> str:
    """Return a URL that holds the content itself."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def files_of(chart: Chart) -> list[File]:
    """Return the chart's numbers as CSV, and its drawing as SVG."""
    stem = re.sub(r"[^a-z0-9]+", "-", chart.title.lower().replace("²", "2")).strip("-")
    drawing = render("report/chart.svg", chart=chart, frame=FRAME, colours=COLOURS, symbols=SYMBOLS)
    numbers = _as_csv(chart).encode("utf-8-sig", "replace")  # The mark is for Excel.
    return [
        File(f"{stem}.csv", "CSV", data_url("text/csv", numbers)),
        File(f"{stem}.svg", "SVG", data_url("image/svg+xml", drawing.encode(errors="replace"))),
    ]


def _as_csv(chart: Chart) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(["Series", chart.x.label, chart.y.label, "sd"])
    for layer in chart.layers:
        series = layer.label or ("fitted" if layer.style == "reference" else "measured")
        for (x, y), sd in zip_longest(layer.points, layer.sds):
            if y is not None:
                writer.writerow([series, f"{x:.12g}", f"{y:.12g}", f"{sd:.4g}" if sd else ""])
    return stream.getvalue()
