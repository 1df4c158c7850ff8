"""The live page and the report: HTML from the same templates, in which all text is escaped."""

import base64
import hashlib
import math
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary
from penduwatch.views import plots, text

LIVE_RESIDUALS = 200
SETTINGS_ALWAYS_SHOWN = ("length", "length_sd", "model", "prior_mean", "prior_sd", "particles")

_FOLDER = Path(__file__).with_name("templates")
_SCRIPT = (_FOLDER / "live.js").read_text("utf-8")
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_FOLDER),
    autoescape=True,
    auto_reload=False,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(text=text, math=math)


class Listing(NamedTuple):
    """A pendulum on the live page. `silence` is the seconds since its last crossing."""

    name: str
    settings: Settings
    caption: str
    summary: Summary | None
    silence: float | None

    @property
    def is_quiet(self) -> bool:
        period = self.summary["period"]["mean"] if self.summary else 0
        patience = max(10, 3 * period * (self.settings.periods_per_event or 2))
        return self.silence is None or self.silence > patience


def result(estimator: Estimator, summary: Summary, whole: bool = False) -> Markup:
    """The figures and charts of one pendulum. Unless `whole`, only its latest residuals."""
    history, verdicts = estimator.history(), estimator.verdicts()
    if not whole:
        verdicts = [v for v in verdicts[-LIVE_RESIDUALS:] if v.run == verdicts[-1].run]
    charts = [
        plots.density(summary, estimator.posterior),
        plots.interval(summary, history),
        plots.residuals(verdicts, summary["received"]),
        plots.amplitude(history),
        plots.ess(summary, history),
        plots.acceptance(history),
    ]
    return Markup(_render("result.html", summary=summary, charts=charts))


def live(
    listings: Sequence[Listing],
    chosen: Listing | None,
    shown: Markup | None,
    problems: Sequence[str],
    commands: Sequence[str],
) -> str:
    """`shown` is the `result` of `chosen`, and `commands` would send it crossings."""
    digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    return _render(
        "live.html",
        listings=listings,
        chosen=chosen,
        shown=shown,
        problems=problems,
        commands=commands,
        script=Markup(_SCRIPT),
        policy=f"connect-src 'self'; script-src 'sha256-{digest}'",
    )


def report(results: Sequence[tuple[Estimator, Summary]], sources: Sequence[str]) -> str:
    """The estimators must have been made with `keep_all`."""
    sections = [
        {
            "name": estimator.name,
            "result": result(estimator, summary, whole=True),
            "length": estimator.settings.length,
            "settings": _settings(estimator.settings),
            "runs": estimator.runs(),
            "names": _plain_names({run.name for run in estimator.runs()}),
            "set_aside": [verdict for verdict in estimator.verdicts() if verdict.reason],
        }
        for estimator, summary in results
    ]
    return _render("report.html", sections=sections, sources=sources, version=version("penduwatch"))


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
    return _TEMPLATES.get_template(template).render(values)
