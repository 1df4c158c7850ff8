"""The live page and the report, in Chromium."""

import json
import re
import signal
import sqlite3

import pytest
from playwright.sync_api import expect

from tests.rig import COMMAND, GARCHING, TABLE_1, Process, fit, penduwatch, until
from tests.swings import beats

SCRIPT = "<script>document.title='run'</script><img src=x>"


def chart(page, title):
    return page.locator("figure", has=page.get_by_role("heading", name=title))


def drawn(figure):
    paths = figure.locator("path").evaluate_all("all => all.map((each) => each.getAttribute('d'))")
    return figure.inner_text(), paths


def test_the_page_follows_mqtt_and_outlasts_a_restart(rig, page):
    broker = rig.mosquitto()
    daemon, client = rig.daemon(broker, *GARCHING, "--latitude", 48.25), rig.client(broker)
    page.goto(daemon.http)
    expect(page.locator("pre").first).to_have_text(
        f"mosquitto_pub -h 127.0.0.1 -p {broker.port} -q 1 -t penduwatch/pendulum/crossing -m 1.51"
    )
    expect(page.locator(".g")).to_contain_text("No result yet")

    client.send(*TABLE_1[:4])
    expect(page.locator(".g")).to_contain_text("9.57 ± 0.67")
    expect(page.locator("pre")).to_have_count(0)
    expect(chart(page, "Effective sample size").locator("circle")).to_have_count(1)
    trace = drawn(chart(page, "g over time"))
    assert page.errors == []

    daemon.kill()
    expect(page.locator("#offline")).to_contain_text("penduwatch is not answering")
    daemon.start()
    expect(page.locator("#offline")).to_be_hidden()
    expect(page.locator("dl")).to_contain_text("4 in 1 run")
    # The browser itself notes each request that found no daemon. Nothing else may appear.
    assert all("Failed to load resource: net::ERR_" in error for error in page.errors)
    page.errors.clear()
    page.reload()
    assert drawn(chart(page, "g over time")) == trace

    client.send(*TABLE_1[4:])
    expect(page.locator(".warnings")).to_contain_text("below local gravity")
    expect(page.locator(".g")).to_contain_text(re.compile(r"9\.1[01] ± 0\.2[34]"))
    expect(chart(page, "Posterior of g")).to_contain_text("local gravity 9.8091")
    broker.kill()
    expect(page.locator("main .alert")).to_contain_text("mqtt://127.0.0.1")
    assert page.errors == []
    assert {url[: len(daemon.http) + 1] for url in page.requested} == {daemon.http + "/"}


def test_a_run_name_stays_text_and_a_quiet_sensor_shows(rig, page, tmp_path):
    daemon = rig.daemon(None, "--length", 1)
    good = [{"t": crossing.t, "run": "good"} for crossing in beats(duration=100)]
    other = [{"t": 1.03 * crossing.t, "run": SCRIPT} for crossing in beats(duration=12)]
    rig.client(daemon, listen=None).send(good, other)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(daemon.http)
    expect(page.locator(".warnings")).to_contain_text("<script>document.title")
    expect(chart(page, "Timing residuals").locator("g.crosses svg")).to_have_count(len(other))
    assert page.locator("main script, img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    status, text = daemon.get("/?pendulum=%3Cimg%3E")
    assert (status, "<img>" in text) == (404, False)

    penduwatch("report", "--state", daemon.state, "--out", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".runs td:first-child")).to_have_text(["good", SCRIPT])
    expect(page.locator(".aside td:first-child")).to_have_text([SCRIPT] * len(other))
    assert page.locator("script, img").count() == 0

    # Ageing the journal saves waiting for the silence.
    page.goto("about:blank")
    assert daemon.stop() == 0
    with sqlite3.connect(daemon.state / "penduwatch.db") as database:
        database.execute("UPDATE journal SET arrival = arrival - 60")
    page.goto(daemon.start().ready().http)
    expect(page.locator(".status")).to_contain_text("The sensor is quiet")
    assert page.errors == []


def test_a_report_lists_every_run_and_every_crossing_set_aside(page, tmp_path):
    swing, report = tmp_path / "swing.csv", tmp_path / "report.html"
    penduwatch("simulate", "--runs", 2, "--duration", 300, "--stray", 0.1, "--out", swing)
    summary = fit(swing, "--length", 1, "--length-sd", 0.001, "--report", report)
    assert summary == fit(swing, "--length", 1, "--length-sd", 0.001)
    page.goto(report.as_uri())
    mean, sd = map(float, re.findall(r"\d+\.\d+", page.locator(".g").inner_text()))
    assert (mean, sd) == pytest.approx((summary["g"]["mean"], summary["g"]["sd"]), abs=sd / 20)
    assert page.locator(".runs tbody tr").count() == 2
    assert page.locator(".aside tbody tr").count() == summary["outliers"] > 30
    expect(page.locator("figure:visible h3")).to_have_text(
        [
            "Time against swing number",
            "Residuals from the line",
            "Period against amplitude",
            "Residuals from the curve",
            "Amplitude against time",
        ]
    )
    with page.expect_download() as download:
        chart(page, "Time against").get_by_role("link", name="CSV").click()
    assert download.value.path().read_text("utf-8-sig").startswith("Series,")
    expect(page.locator(".settings")).to_contain_text("length_sd0.001")
    assert (page.requested, page.errors) == ([report.as_uri()], [])

    before = swing.read_bytes()
    assert ".html" in penduwatch("fit", "--length", 1, "--report", swing, swing, status=2).stderr
    assert swing.read_bytes() == before


def test_the_served_demo_keeps_swinging_beside_the_paper(rig, page):
    demo = rig.own(Process([*COMMAND, "demo", "--serve"], rig.folder / "log")).start()
    page.goto(until(lambda: re.search(r"http://127\.0\.0\.1:\d+/", demo.log))[0])
    expect(page.locator(".caption")).to_contain_text("Simulated")
    expect(page.locator(".status")).to_have_text("Live")
    expect(page.locator(".g")).to_contain_text("9.")
    page.get_by_role("link", name="garching").click()
    expect(page.locator(".g")).to_contain_text("9.11 ± 0.24")
    assert len(json.loads(page.evaluate("fetch('api/pendulums').then(r => r.text())"))) == 2
    assert page.errors == []
    assert demo.stop(signal.SIGINT) == 0
