import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser import launch, watched

expect.set_options(timeout=60_000)


@pytest.fixture
def browser_with():
    """Launches Chromium with further flags, and gives a page."""
    with sync_playwright() as playwright:
        yield lambda *flags: watched(launch(playwright, *flags).new_context().new_page())


@pytest.fixture
def page(browser_with):
    return browser_with()
