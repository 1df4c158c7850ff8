"""The manual's examples run, and its links lead somewhere."""

import re
from collections import Counter

import numpy as np
import pytest
from scipy.stats import norm

from penduwatch.pendulum.diagnostics.catalog import WARNINGS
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


@pytest.mark.parametrize("page", ["architecture.md", "contributing.md", "models.md"])
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`([a-z_/]+\.py)`", (ROOT / "docs" / page).read_text())
    sources = [
        path.as_posix() for path in [*ROOT.glob("penduwatch/**/*.py"), *ROOT.glob("tests/*.py")]
    ]
    assert named
    assert [name for name in named if not any(s.endswith(f"/{name}") for s in sources)] == []


def test_the_table_of_warnings_is_that_of_the_catalog():
    text = (ROOT / "docs/operations.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| ([^|]+) \| (Yes|No) \|", text, re.MULTILINE)
    assert [(code, words, doubts == "Yes") for code, words, doubts in rows] == list(WARNINGS)


def test_no_folder_has_too_many_source_files_to_take_in():
    sources = [path for path in (ROOT / "penduwatch").rglob("*.py") if path.name != "__init__.py"]
    assert max(Counter(path.parent for path in sources).values()) <= 14
