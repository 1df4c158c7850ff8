"""From a tap to its result, with a class tapping at once and every page open in Chromium."""

import time

import numpy as np
from playwright.sync_api import sync_playwright

from tests.benchmarks.live import in_a_rig
from tests.browser import launch

BENCHES, SECONDS = 30, 60
# Notes when each count of crossings first stands on the page, by the machine's clock.
WATCH = """(selector) => {
    window.shownAt = {};
    new MutationObserver(() => {
        for (const { dataset } of document.querySelectorAll(selector))
            for (let n = +dataset.received; n > 0; n--)
                (shownAt[dataset.bench ?? ""] ??= [])[n - 1] ??= Date.now();
    }).observe(document.body, { subtree: true, attributeFilter: ["data-received"] });
}"""
TAP = """(times) => {
    window.tapped = [];
    const press = () => {
        tapped.push(Date.now());
        const event = new PointerEvent("pointerdown", { isPrimary: true });
        document.getElementById("tap").dispatchEvent(event);
    };
    for (const due of times) setTimeout(press, due - Date.now());
}"""


def tapping(rig):
    """All bobs are let go within one second, which is when updates cost the most."""
    lab, random = rig.lab(), np.random.default_rng(0)
    lengths = {f"b{n}": length for n, length in enumerate(np.linspace(0.6, 1.4, BENCHES))}
    with sync_playwright() as playwright:
        browser, phones = launch(playwright), {}
        for name, length in lengths.items():
            lab.add(name, length=length, length_sd=0.005)
            phones[name] = browser.new_page(viewport={"width": 390, "height": 750})
            # A real phone draws with its own processor, not with the daemon's.
            phones[name].emulate_media(reduced_motion="reduce")
            phones[name].goto(lab.bench_url(name))
            phones[name].evaluate(WATCH, "#result")
        projector = browser.new_page(viewport={"width": 1920, "height": 1080})
        projector.goto(f"{lab.http}/class")
        projector.evaluate(WATCH, ".row")
        start = time.time() + 5
        for name, length in lengths.items():
            passes = np.arange(random.random(), SECONDS, np.pi * np.sqrt(length / 9.81))
            times = start + passes + random.normal(0, 0.03, passes.size)
            phones[name].evaluate(TAP, (1e3 * times).tolist())
        projector.wait_for_timeout(1e3 * (start + SECONDS + 5 - time.time()))
        tapped = np.concatenate([phone.evaluate("tapped") for phone in phones.values()])
        board = projector.evaluate("shownAt")
        for place, shown_at in (
            ("its own page", [phone.evaluate("shownAt['']") for phone in phones.values()]),
            ("the class view", [board[name] for name in phones]),
        ):
            median, p99 = np.percentile(np.concatenate(shown_at) - tapped, (50, 99))
            print(f"{tapped.size} taps, to {place}: median {median:.0f} ms, p99 {p99:.0f} ms")


if __name__ == "__main__":
    in_a_rig(tapping)
