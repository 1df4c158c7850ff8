"""The report, and a pendulum's result for it and for the live page. All text is escaped."""

import math
import re
from collections.abc import Sequence
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from penduwatch.pendulum.analysis import Verdict
from penduwatch.pendulum.bob import corrections, equivalent_length
from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary
from penduwatch.pendulum.timeline import FIRST_DATE
from penduwatch.views import plots, text, trends
from penduwatch.views.chart import Chart
from penduwatch.views.date_axis import local

LIVE_RESIDUALS = 200
SETTINGS_ALWAYS_SHOWN = ("length", "length_sd", "model", "prior_mean", "prior_sd", "particles")

FOLDER = Path(__file__).with_name("templates")
TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(FOLDER),
    autoescape=True,
    auto_reload=False,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals.update(text=text, math=math, local=local, FIRST_DATE=FIRST_DATE)


def result(estimator: Estimator, summary: Summary, range_name: str | None = None) -> Markup:
    """The figures of one pendulum, with its latest charts or else those of a range of dates."""
    if range_name:
        return _result(summary, _trends(estimator, range_name), [])
    latest = estimator.verdicts()[-LIVE_RESIDUALS:]
    charts = _charts(estimator, summary, [v for v in latest if v.run == latest[-1].run])
    return _result(summary, _trends(estimator, most=1), charts)


def report(results: Sequence[tuple[Estimator, Summary]], sources: Sequence[str]) -> str:
    """The estimators must have been made with `keep_all`."""
    sections = [_section(estimator, summary) for estimator, summary in results]
    return _render("report.html", sections=sections, sources=sources, version=version("penduwatch"))


def _section(estimator: Estimator, summary: Summary) -> dict[str, object]:
    runs, verdicts, settings = estimator.run_details(), estimator.verdicts(), estimator.settings
    lengths = [run.length for run in runs]
    offset = summary["length_offset"]["mean"] if summary["length_offset"] else 0
    each = sorted({*lengths} or [settings.length])
    return {
        "name": estimator.name,
        "result": _result(summary, _trends(estimator), _charts(estimator, summary, verdicts)),
        "swinging_lengths": [equivalent_length(settings, length)[0] + offset for length in lengths],
        "has_lengths": each != [settings.length],
        "corrections": [
            (length, found, equivalent_length(settings, length))
            for length in each
            if (found := corrections(settings, length))
        ],
        "settings": _settings(estimator.settings),
        "runs": runs,
        "names": _plain_names({run.result.name for run in runs}),
        "set_aside": [verdict for verdict in verdicts if verdict.reason],
    }


def _result(summary: Summary, dated: Sequence[Chart], charts: Sequence[Chart]) -> Markup:
    return Markup(_render("result.html", summary=summary, dated=dated, charts=charts))


def _trends(estimator: Estimator, range_name: str = "all", most: int | None = None) -> list[Chart]:
    excerpt = trends.latest(estimator.timeline(), range_name)
    return [*islice(trends.charts(excerpt, estimator.settings), most)]


def _charts(estimator: Estimator, summary: Summary, verdicts: Sequence[Verdict]) -> list[Chart]:
    history = estimator.history()
    return [
        plots.density(summary, estimator.posterior),
        plots.interval(summary, estimator.measured_history()),
        *plots.lengths(estimator.length_points()),
        plots.residuals(verdicts, summary["received"]),
        plots.amplitude(history, estimator.relative_amplitudes()),
        plots.ess(summary, history),
        plots.acceptance(history),
    ]


def _plain_names(names: set[str]) -> dict[str, str]:
    """Without the hash that a run from a file carries, unless only that tells two apart."""
    plain = {name: re.sub(r"#[0-9a-f]{8}\b", "", name) for name in names}
    return plain if len({*plain.values()}) == len(names) else {name: name for name in names}


def _settings(settings: Settings) -> list[tuple[str, object, str | None]]:
    return [
        (key, value, field.description)
        for key, field in Settings.model_fields.items()
        if (value := getattr(settings, key)) != field.default or key in SETTINGS_ALWAYS_SHOWN
    ]


def _render(template: str, **values: Any) -> str:
    return TEMPLATES.get_template(template).render(values)
