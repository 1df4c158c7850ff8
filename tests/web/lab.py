"""What the tests of the lab's pages share."""

import re

from penduwatch.recordings.scenario import Scenario
from penduwatch.recordings.simulation import simulate
from tests.browser import with_logs

G = 9.81


def by_hand(length=1.0, count=20, seed=0, jitter=0.02):
    swing = Scenario(length=length, duration=90, sensor="stopwatch", jitter=jitter, seed=seed)
    return [crossing.t for crossing in simulate(swing)][:count]


def another_device(page, **options):
    phone = {"viewport": {"width": 390, "height": 750}, "has_touch": True}
    return with_logs(page.context.browser.new_context(**phone | options).new_page())


def shown_g(locator):
    return [float(number) for number in re.findall(r"\d+\.\d+", locator.inner_text())]
