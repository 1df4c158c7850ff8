"""A lesson on phones, with the mistakes that pupils make, each mended from the page."""

import csv
import io
import os
import re

import pytest
from playwright.sync_api import expect

from tests.browser import Finger
from tests.rig import until
from tests.web.lab import G, another_device, by_hand, shown_g

TAPS = 26
JARGON = re.compile(r"length_m|length_sd|prior|posterior|new_run|#[0-9a-f]{8}")


class Group:
    """Pupils at a bench, with its page on their phone."""

    def __init__(self, page, lab, name, length=1):
        lab.add(name, length=length, length_sd=0.005)
        self.lab, self.name = lab, name
        self.page = another_device(page)
        self.page.goto(lab.bench_url(name))
        self.finger = Finger(self.page)
        self.length = self.page.locator("#new-run").get_by_label("Length")
        self.rows = self.page.locator("#runs tbody")
        self.clock = self.taps = 0

    def time(self, length, snag=0.0):
        times = by_hand(length, TAPS, seed=self.taps + len(self.name))
        times = [t + snag * max(t - times[TAPS // 2], 0) for t in times]
        self.finger.tap(*[self.clock + t for t in times])
        self.clock += times[-1] + 20.3
        self.taps += TAPS
        expect(self.page.locator("#result")).to_have_attribute("data-received", str(self.taps))

    def type(self, text, answer=None):
        self.length.fill(text)
        self.length.press("Enter")
        if answer:
            self.press(answer)

    def press(self, button):
        self.page.get_by_role("button", name=button, exact=True).click()

    def photograph(self, name):
        assert not JARGON.search(self.page.locator("main").inner_text())
        assert self.page.evaluate("document.documentElement.scrollWidth") == 390
        if folder := os.environ.get("PENDUWATCH_SCREENSHOTS"):
            self.page.screenshot(path=f"{folder}/{name}.png", full_page=True)


@pytest.mark.slow
def test_every_mistake_is_mended_from_the_page(rig, page):
    lab = rig.lab()
    lab.write("PATCH", "", {"latitude": 49})

    off = Group(page, lab, "three-percent-off", 1.03)
    off.time(1)
    expect(off.page.locator("#result")).to_contain_text("Measure the length again")
    off.photograph("off")
    off.type("1.00", "I measured it wrong")
    expect(off.page.locator("#result .notice")).to_have_count(0)
    expect(off.rows.locator("td").first).to_have_text("1")

    centimetres = Group(page, lab, "centimetres")
    centimetres.type("75")
    centimetres.photograph("question")
    centimetres.press("75 cm")
    expect(centimetres.length).to_have_value("0.75")
    centimetres.time(0.75)

    comma = Group(page, lab, "comma")
    comma.type("0,90")
    expect(comma.length).to_have_value("0.9")
    comma.time(0.9)

    five = Group(page, lab, "five-lengths")
    five.time(1)
    for typed, length in (("80 cm", 0.8), ("0.6", 0.6), ("0.4", 0.4), ("1.5", 1.2)):
        five.type(typed, "I changed the string")
        expect(five.length).to_have_value("0.8" if "cm" in typed else typed)
        five.time(length)
    expect(five.page.locator("#result .notice").first).to_be_visible()
    five.photograph("five")
    five.rows.last.get_by_role("button", name="Correct").click()
    five.page.get_by_label("It was really").fill("1,2")
    five.press("Save")
    expect(five.page.locator("#result .notice")).to_have_count(0)
    expect(five.length).to_have_value("1.2")

    snagged = Group(page, lab, "snagged")
    snagged.time(1, snag=-0.06)
    snagged.press("Drop")
    expect(snagged.page.locator(".g")).to_have_text("No result yet")
    snagged.press("New run")
    snagged.time(1)
    snagged.photograph("snagged")

    forgetful = Group(page, lab, "forgetful")
    forgetful.time(1)
    forgetful.time(1)
    expect(forgetful.rows).to_have_count(2)

    groups = off, centimetres, comma, five, snagged, forgetful
    page.goto(f"{lab.http}/class")
    expect(page.locator(".hero")).to_contain_text("From 6 of 6 benches")
    expect(page.locator(".counts")).to_have_text(["✓ counts"] * 6)
    mean, sd = shown_g(page.locator(".hero .g"))
    assert abs(mean - G) < 2.5 * sd
    for group in groups:
        summary = lab.summary(group.name)
        assert summary["warnings"] == [], group.name
        assert abs(summary["g"]["mean"] - G) < 2.5 * summary["g"]["sd"] < 0.4, group.name
        assert group.page.errors == []
    rows = csv.DictReader(io.StringIO(lab.get("/class.csv")[1][1:]))
    lengths = [row["length_m"] for row in rows if row["bench"] == "five-lengths"]
    assert sorted(map(float, lengths)) == [0.4, 0.6, 0.8, 1, 1.2]


def test_a_stopwatch_time_is_typed_and_a_mistyped_one_dropped(rig, page):
    lab = rig.lab()
    group = Group(page, lab, "a")
    group.page.get_by_role("link", name="Stopwatch").click()
    for count, typed in enumerate(("20,1", "0:20.05", "2.01", "20.12 s"), 1):
        group.page.get_by_label("Time (s)").fill(typed)
        group.press("Add")
        expect(group.rows).to_have_count(count)
    expect(group.rows.nth(2)).to_contain_text("does not suit")
    group.photograph("stopwatch")
    group.rows.nth(2).get_by_role("button", name="Drop").click()
    expect(group.rows.nth(2)).to_contain_text("Dropped")
    summary = lab.summary("a")
    assert summary["mean_period"]["mean"] == pytest.approx(2.009)
    assert summary["warnings"] == []

    group.page.get_by_label("Time (s)").fill("soon")
    group.press("Add")
    expect(group.page.locator("#stopwatch .error")).to_contain_text("such as 20.15")
    group.page.get_by_role("link", name="Tap").click()
    expect(group.page.locator("#tap")).to_be_visible()
    expect(group.page.locator("#sending")).to_be_hidden()


@pytest.mark.parametrize("ending", ["delete", "new class"])
@pytest.mark.slow
def test_queued_taps_never_reach_a_bench_that_was_started_afresh(rig, page, ending):
    lab = rig.lab()
    group = Group(page, lab, "a")
    group.page.route("**/crossings*", lambda route: route.abort())
    group.finger.tap(*by_hand(count=8))
    expect(group.page.locator("#sending")).to_contain_text("sent: 8")
    group.page.goto("about:blank")
    if ending == "delete":
        lab.write("DELETE", "/a")
        lab.add("a", length=0.9)
    else:
        page.goto(lab.link)
        page.get_by_role("button", name="New class").first.click()
        page.locator("dialog[open] .primary").click()
        until(lambda: lab.get("/api/pendulums/a/crossings.csv?archive=1")[0] == 200)

    group.page.unroute("**/crossings*")
    group.page.goto(lab.bench_url("a"))
    expect(group.page.locator("#sending")).to_contain_text("started afresh")
    Finger(group.page).tap(1)
    assert lab.summary("a", 1)["received"] == 1


def test_the_teacher_corrects_one_of_several_lengths_and_sees_the_place(rig, page):
    lab = rig.lab()
    lab.add("a", length=1)
    for run, length, told in (("x", 1, {}), ("y", 0.5, {"length_m": 0.55})):
        lab.write("POST", "/a/crossings", [{"t": t, "run": run, **told} for t in by_hand(length)])
    lab.summary("a", 40)
    page.goto(lab.link)
    page.get_by_role("button", name="Edit").click()
    page.get_by_label("Length 2").fill("50")
    page.get_by_label("Length 2").press("Enter")
    page.get_by_role("button", name="50 cm").click()
    expect(page.locator("article")).to_contain_text("1 m, and before 0.5 m")

    page.get_by_role("button", name="Set the place").click()
    page.get_by_label("Latitude").fill("48,5")
    page.get_by_label("Latitude").press("Enter")
    expect(page.locator("#place-set")).to_contain_text("Latitude 48.5°")
    page.get_by_role("button", name="Set the place").click()
    expect(page.get_by_label("Latitude")).to_have_value("48.5")
    assert page.errors == []
