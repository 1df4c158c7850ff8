"""The templates, and a pendulum's result for the live page. All text is escaped."""

from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.runs.run import plain_label
from penduwatch.pendulum.summary import Summary
from penduwatch.views import plots, text, trends
from penduwatch.views.chart import Chart
from penduwatch.views.date_axis import local

LIVE_RESIDUALS = 200
# Seconds of swinging. A shorter history is a few points that say nothing new.
MIN_LIVE_HISTORY = 600

FOLDER = Path(__file__).with_name("templates")
TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(FOLDER),
    autoescape=True,
    auto_reload=False,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals.update(text=text, local=local, plain_label=plain_label)


def render(template: str, **values: Any) -> str:
    """Fill in one of this package's templates."""
    return TEMPLATES.get_template(template).render(values)


def result(estimator: Estimator, summary: Summary, range_name: str | None = None) -> Markup:
    """Return one pendulum's result as HTML, for the live page.

    It has the latest charts, or with a `range_name` from `trends.RANGES`, the history's.
    """
    excerpt = trends.latest(estimator.timeline(), range_name or "all")
    history = trends.charts(excerpt, estimator.settings)
    if range_name:
        return Markup(render("result.html", summary=summary, charts=[*history], is_history=True))
    is_long = trends.duration(excerpt) >= MIN_LIVE_HISTORY
    period_history = islice(history, 1) if is_long else ()
    trace = estimator.history()
    charts = [
        *posterior_charts(estimator, summary),
        *period_history,
        *_latest_charts(estimator, summary),
        plots.ess(summary, trace),
        plots.acceptance(trace),
    ]
    return Markup(render("result.html", summary=summary, charts=charts, is_history=False))


def posterior_charts(estimator: Estimator, summary: Summary) -> list[Chart]:
    """Return the charts of g's posterior and of how it went, once it is no longer the prior."""
    if not summary["error_budget"]:
        return []
    density = plots.density(summary, estimator.posterior)
    trace = estimator.measured_history()
    return [density, plots.interval(summary, trace)] if len(trace) > 1 else [density]


def with_data(charts: Iterable[Chart]) -> list[Chart]:
    """Return those that have something to draw."""
    return [chart for chart in charts if chart.visible_layers()]


def _latest_charts(estimator: Estimator, summary: Summary) -> Sequence[Chart]:
    latest = estimator.verdicts()[-LIVE_RESIDUALS:]
    of_run = [verdict for verdict in latest if verdict.run == latest[-1].run]
    charts = plots.lengths(estimator.length_points(), summary, estimator.settings)
    if len(of_run) > 1:
        charts.append(plots.residuals(of_run, summary["received"]))
    charts.append(plots.amplitude(estimator.history(), estimator.relative_amplitudes()))
    return with_data(charts)
