"""The lab's pages in Chromium: from an empty state to a class that is measuring."""

import csv
import io
import json
import re
import sqlite3

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser import Finger
from tests.rig import until
from tests.web.lab import G, another_device, by_hand, shown_g

SCRIPT = "=1+1 <img src=x onerror=alert(1)> '\""


def add_by_form(page, label, length):
    form = page.locator("#add")
    form.get_by_label("Name").fill(label)
    form.get_by_label("Length").fill(str(length))
    form.get_by_label("Length").press("Enter")
    card = page.locator("article", has=page.get_by_role("heading", name=label, exact=True))
    expect(card).to_be_visible()
    return card


def journal(lab):
    with sqlite3.connect(f"file:{lab.state}/penduwatch.db?mode=ro", uri=True) as database:
        bodies = [json.loads(body) for (body,) in database.execute("SELECT body FROM journal")]
    return [crossing for body in bodies if isinstance(body, list) for crossing in body]


def test_from_nothing_to_g_through_a_cut_network_and_a_killed_daemon(rig, page):
    lab, times = rig.lab(), by_hand()
    page.goto(lab.link)
    card = add_by_form(page, "Bench 1", 1)
    assert lab.token not in page.url
    link = card.get_by_role("link", name="Tap").evaluate("link => link.href")
    page.goto(f"{lab.http}/class")
    phone = another_device(page)
    phone.goto(link)
    finger = Finger(phone)

    finger.tap(*times[:5])
    expect(phone.locator("#result")).to_contain_text("5 of 5 crossings used")
    early = shown_g(phone.locator(".g"))
    phone.context.set_offline(True)
    finger.tap(*times[5:9])
    expect(phone.locator("#sending")).to_contain_text("until they can be sent: 4")
    phone.context.set_offline(False)
    expect(phone.locator("#sending")).to_be_hidden()

    # The daemon stores these, but its answer never arrives.
    phone.route("**/crossings*", lambda route: (route.fetch(), route.abort()), times=2)
    finger.space(*times[9:12])
    expect(phone.locator("#sending")).to_be_visible()
    expect(phone.locator("#result")).to_contain_text("of 12 crossings")
    finger.tap(times[12])
    lab.kill()
    finger.tap(*times[13:17])
    expect(page.locator("#offline")).to_be_visible()
    lab.start().ready()
    finger.tap(*times[17:])

    expect(page.locator(".row")).to_have_attribute("data-received", "20")
    expect(phone.locator("#result")).to_contain_text("20 of 20 crossings used")
    mean, sd = shown_g(page.locator(".row .value"))
    assert abs(mean - G) < 2 * sd < 0.025 * G
    assert shown_g(phone.locator(".g")) == [mean, sd] and sd < early[1]
    stored = journal(lab)
    assert [crossing["seq"] for crossing in stored] == list(range(20))
    assert np.diff([c["t"] for c in stored]) == pytest.approx(np.diff(times), abs=0.003)
    assert lab.summary("Bench-1")["repeats"] > 0
    assert all("net::ERR_" in error or "WebSocket" in error for error in page.errors + phone.errors)
    assert all(url.startswith(lab.http) for url in page.requested + phone.requested)


def test_kept_taps_outlast_the_page(rig, page):
    lab = rig.lab()
    lab.add("a", length=1)
    page.goto(lab.bench_url("a"))
    page.route("**/crossings*", lambda route: route.abort())
    Finger(page).space(*by_hand(count=6))
    expect(page.locator("#sending")).to_contain_text("sent: 6")
    page.reload()
    page.unroute("**/crossings*")
    expect(page.locator("#result")).to_contain_text("6 of 6")


def test_new_runs_and_lengths_from_the_bench_and_from_the_teacher(rig, page):
    lab = rig.lab()
    page.goto(lab.link)
    card = add_by_form(page, "a", 1.05)
    phone = another_device(page)
    phone.goto(lab.bench_url("a"))
    finger, length = Finger(phone), phone.locator("#new-run").get_by_label("Length")

    def choose(action, **fields):
        card.get_by_role("button", name=action).press("Enter")
        for name, value in fields.items():
            page.locator(f"dialog[open] [name={name}]").fill(str(value))
        page.locator("dialog[open] .primary").press("Enter")

    finger.tap(*by_hand(count=40))
    expect(card).to_contain_text("too high")
    choose("Edit", length=1, length_sd="5 m")
    expect(page.locator("dialog[open] .error")).to_contain_text("a quarter of 'length'")
    page.keyboard.press("Escape")
    choose("Edit", length=1)
    expect(length).to_have_value("1")
    expect(card).not_to_contain_text("too high")

    length.fill("0.5")
    length.press("Enter")
    phone.get_by_role("button", name="I changed the string").click()
    expect(phone.locator("#tap")).to_be_focused()
    finger.space(*[100 + t for t in by_hand(0.5, 40, seed=1)])
    expect(card).to_contain_text("0.5 m, and before 1 m")
    choose("New run", length=1.5)
    expect(length).to_have_value("1.5")
    finger.tap(*[200 + t for t in by_hand(1.5, 40, seed=2)])
    summary = lab.summary("a", 120)
    assert (summary["runs"], summary["used"], summary["warnings"]) == (3, 120, [])
    assert summary["length_offset"] and abs(summary["g"]["mean"] - G) < 2 * summary["g"]["sd"]

    choose("Reset")
    expect(phone.locator(".g")).to_have_text("No result yet")
    expect(length).to_have_value("1")
    choose("Delete")
    expect(phone.locator("#result")).to_contain_text("deleted")
    expect(page.locator("article")).to_have_count(0)


def test_the_class_view_flags_a_bench_that_is_off_and_names_stay_text(rig, page):
    lab = rig.lab("--public-url", "http://lab.test/")
    page.goto(lab.link)
    card = add_by_form(page, SCRIPT, 1.03)
    (odd,) = [summary["pendulum"] for summary in json.loads(lab.get("/api/pendulums")[1])]
    link = f"http://lab.test/bench/{odd}#{lab.bench_token(odd)}"
    expect(card.locator(".qr")).to_have_attribute("href", link)
    page.get_by_role("button", name="Set the place").click()
    page.get_by_label("Latitude").fill("49")
    page.get_by_label("Latitude").press("Enter")
    until(lambda: lab.summary(odd)["local_gravity"])
    lab.write("POST", f"/{odd}/crossings", by_hand(count=60))
    for number in range(11):
        length = 0.5 + number / 10
        lab.add(f"b{number}", length=length, length_sd=0.003)
        lab.write("POST", f"/b{number}/crossings", by_hand(length, 60, seed=number))
        assert lab.summary(f"b{number}", 60)["local_gravity"]

    phone = another_device(page, color_scheme="dark")
    for path in ("/class", "/", f"/bench/{odd}", lab.link.removeprefix(lab.http)):
        phone.goto(lab.http + path)
        expect(phone.locator("main")).to_contain_text(SCRIPT)
        expect(phone.locator("main")).to_contain_text(re.compile(r"[23]\.\d% too high"))
        assert phone.locator("img").count() == 0
        assert phone.evaluate("document.documentElement.scrollWidth") == 390
    phone.goto(lab.http)
    expect(phone.locator("nav a").last).to_be_in_viewport()
    expect(phone.locator("nav .doubted")).to_have_text([SCRIPT])

    page.goto(f"{lab.http}/class")
    expect(page.locator(".row").last).to_be_in_viewport()
    expect(page.locator(".flag")).to_have_count(1)
    expect(page.locator("figure circle")).to_have_count(11)
    # Beside errors of 0.8%, 3% is only just an outlier. 10% plainly is.
    lab.write("PATCH", f"/{odd}", {"length": 1.1})
    expect(page.locator(".hero")).to_contain_text("From 11 of 12 benches")
    expect(page.locator(".flag")).to_contain_text(re.compile(r"(9|10)\.\d% too high"))
    mean, sd = shown_g(page.locator(".hero .g"))
    # The unknown angle, which all may share, is most of the error.
    assert abs(mean - G) < 2 * sd < 0.012 * G

    first, *others, whole = csv.DictReader(io.StringIO(lab.get("/class.csv")[1][1:]))
    assert (first["label"], first["in_class_g"]) == (f"'{SCRIPT}", "no")
    assert [float(row["g"]) for row in others] == pytest.approx(
        [lab.summary(f"b{number}")["g"]["mean"] for number in range(11)], abs=0.005
    )
    assert float(whole["g"]) == pytest.approx(mean, abs=sd / 10)
    assert page.errors == phone.errors == []


def test_without_its_token_a_page_says_so_and_another_site_cannot_write(rig, page):
    lab, other = rig.lab(), rig.lab()
    lab.add("a", length=1)
    page.goto(f"{lab.http}/bench/a")
    expect(page.locator("#sending")).to_contain_text("QR code")
    page.goto(f"{lab.http}/lab")
    expect(page.locator("#add")).to_be_hidden()
    page.get_by_label("Token").fill(lab.token)
    page.keyboard.press("Enter")
    expect(page.locator("article")).to_have_count(1)

    # The browser now holds the token, and visits a site that even knows it.
    page.goto(f"{other.http}/healthz")
    attempts = """async ([url, token]) => {
        const body = "[1, 2, 3]", headers = { Authorization: `Bearer ${token}` };
        const sent = [{ headers }, { mode: "no-cors", credentials: "include" }].map((more) =>
            fetch(`${url}/api/pendulums/a/crossings`, { method: "POST", body, ...more }));
        await Promise.allSettled(sent);
        const feed = new WebSocket(url.replace("http", "ws") + "/class/feed");
        const frame = Object.assign(document.createElement("iframe"), { src: `${url}/lab` });
        await new Promise((done) => (document.body.appendChild(frame).onload = done));
        if (feed.readyState === feed.CLOSED) return "refused";
        return new Promise((done) => {
            feed.onmessage = () => done("received");
            feed.onerror = () => done("refused");
        });
    }"""
    assert page.evaluate(attempts, [lab.http, lab.token]) == "refused"
    assert any("X-Frame-Options" in error for error in page.errors)
    assert journal(lab) == []
