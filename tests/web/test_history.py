"""A simulated month through the daemon: the route, the CSV, the page and the report."""

import csv
import io
import json
import math
import re
import sqlite3

import numpy as np
import pytest
from playwright.sync_api import expect

from tests import months
from tests.months import CYCLE, DAY, PERIOD, START
from tests.rig import penduwatch

# An event every 16 periods keeps a month quick. The benchmark sends every crossing.
PERIODS = 16
PATH = "/api/pendulums/hall/history"


@pytest.mark.slow
def test_a_daily_cycle_shows_on_the_page_and_matches_the_truth(rig, page, tmp_path):
    lab, times = rig.lab(TZ="UTC"), months.beats(30, PERIODS, noise=1e-3)
    lab.add("hall", **months.SETTINGS, periods_per_event=PERIODS, nominal_period=PERIOD)
    assert json.loads(lab.get(PATH)[1])["points"] == []
    lab.write("POST", "/hall/crossings", times[:9000].tolist())
    lab.write("POST", "/hall/crossings", times[9000:18_000].tolist())
    lab.write("POST", "/hall/crossings", times[18_000:].tolist())
    assert lab.summary("hall", times.size)["runs"] == 1

    answer = json.loads(lab.get(PATH)[1])
    points = answer["points"]
    assert (answer["resolution"], len(points)) == ("hour", 720)
    # A point covers its hour to within one knot of ten minutes, in which the period moves on.
    blur = PERIOD * CYCLE * math.tau * 300 / DAY
    truths = [months.true_period(p["time"], p["time"] + 3600) for p in points]
    errors = np.array([p["period"] for p in points]) - truths
    assert (abs(errors) < [4 * p["period_sd"] + blur for p in points]).all()
    assert np.median([p["period_sd"] for p in points]) < PERIOD * CYCLE / 10
    assert max(p["rate"] for p in points[1:-1]) == pytest.approx(DAY * CYCLE, rel=0.1)

    query = f"?from=2026-01-10&to={START + 10 * DAY}"
    assert json.loads(lab.get(PATH + query)[1])["points"][-24:] == points[9 * 24 : 10 * 24]
    rows = [*csv.DictReader(io.StringIO(text := lab.get(f"{PATH}.csv")[1]))]
    assert [float(row["period"]) for row in rows] == [p["period"] for p in points]
    assert len(json.loads(lab.get(f"{PATH}?resolution=day")[1])["points"]) == 30
    assert lab.get(f"{PATH}?from=2026-01-10T12:00+01:00")[0] == 200
    for bad in ("from=soon", "to=nan", "from=9&to=1", "resolution=week"):
        assert lab.get(f"{PATH}?{bad}")[0] == 400

    page.goto(lab.http)
    chart = page.locator("figure", has_text="Period as measured")
    expect(chart).to_contain_text("2026-01-30")
    for name, days in (("Week", 7), ("Month", 30)):
        page.get_by_role("link", name=name).click()
        expect(page.get_by_role("heading", name="Rate")).to_be_visible()
        path = chart.locator("svg.line path").get_attribute("d")
        heights = np.array(re.findall(r" ([\d.]+)", path), float)
        assert abs(np.fft.rfft(heights - heights.mean())).argmax() == days
        assert np.ptp(heights) > 70
    assert page.errors == []

    # As after an upgrade: the checkpoint is of no use, and the journal gives the same history.
    assert lab.stop() == 0
    with sqlite3.connect(lab.state / "penduwatch.db") as database:
        database.execute("DELETE FROM checkpoints")
    assert penduwatch("export", "--history", "--state", lab.state).stdout == text
    report = penduwatch("report", "--state", lab.state, TZ="UTC").stdout
    assert "Period as measured, each hour" in report and "<td>2026-01-01 00:0" in report
