import contextlib

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser import launch, with_logs

expect.set_options(timeout=60_000)


# No wider than a module: Playwright holds the thread's event loop, which async tests need.
@pytest.fixture(scope="module")
def playwright():
    with sync_playwright() as playwright:
        yield playwright


@pytest.fixture(scope="module")
def browser(playwright):
    return launch(playwright)


@pytest.fixture
def page(browser):
    """A page with empty storage. It is closed after the test, with any others that it opened."""
    yield with_logs(browser.new_context().new_page())
    for context in browser.contexts:
        context.close()


@pytest.fixture
def browser_with(playwright):
    """Launches a Chromium of the test's own with further flags, and gives a page."""
    with contextlib.ExitStack() as stack:

        def new_page(*flags):
            browser = launch(playwright, *flags)
            stack.callback(browser.close)
            return with_logs(browser.new_context().new_page())

        yield new_page
