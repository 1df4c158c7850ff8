"""The manual's examples run, and its links lead somewhere."""

import re

import numpy as np
import pytest
from scipy.stats import norm

from tests.rig import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUMOUR, PENDULUM = re.findall(
    r"```python\n(.*?)```\s+```text\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL
)


@pytest.mark.parametrize(("code", "printed"), [TUMOUR, PENDULUM], ids=["tumour", "pendulum"])
def test_an_example_prints_what_the_page_says(code, printed, capsys):
    exec(code, {})
    assert capsys.readouterr().out == printed


def test_the_tumour_posterior_is_that_of_the_closed_form_on_a_grid():
    names = {}
    exec(TUMOUR[0], names)
    rate, capacity = np.meshgrid(np.linspace(0.15, 0.4, 400), np.linspace(700, 2200, 400))
    log_density = norm.logpdf(rate, 0.3, 0.2)
    for day, volume in re.findall(r"\((\d+), (\d+)\)(?=, \(|\])", TUMOUR[0]):
        predicted = capacity / (1 + (capacity / 50 - 1) * np.exp(-rate * int(day)))
        log_density += norm.logpdf(np.log(int(volume) / predicted), 0, 0.1)
    weights = np.exp(log_density - log_density.max())
    for name, grid in (("rate", rate), ("capacity", capacity)):
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert names["posterior"].mean(name) == pytest.approx(mean, abs=0.1 * sd)
        assert names["posterior"].sd(name) == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`(\S+\.py)`", (ROOT / "docs/architecture.md").read_text())
    assert named
    assert [name for name in named if not (ROOT / "penduwatch" / name).exists()] == []
