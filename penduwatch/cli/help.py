"""Lays out a command's `--help`: its flags under headings, the usual ones first, and an example."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

ARGUMENTS = "Arguments"
USUAL = "Options"
SERIAL_PORT = "Serial port"
PENDULUM = "Pendulum"
SENSOR = "Sensor"
FAULTS = "Faults"
FILES = "Reading files"
COLUMNS = "Columns of a table"
PAGES = "Web pages"
BROKER = "Broker"
DAEMON = "Daemon"
MODEL = "Model and prior"
FILTER = "Particle filter"

# The headings in the order of showing, each with the settings that go below it. A setting that is
# not named here goes where its command's `flags` says.
SETTINGS_BY_HEADING = {
    ARGUMENTS: "",
    USUAL: "",
    SERIAL_PORT: "",
    PENDULUM: "",
    SENSOR: "time_unit periods_per_event clock_rate tick gate_width gate_offset jitter",
    FAULTS: "missed stray doubled late",
    FILES: "",
    COLUMNS: "column run_column signal_column length_column angle_column length_unit angle_unit",
    PAGES: "http public_url token_file",
    BROKER: "broker base username password_file ca_file cert_file key_file keepalive listen"
    " allow_anonymous client_id own_topics_only",
    DAEMON: "",
    MODEL: "model prior_mean prior_sd prior_min prior_max angle_noise start_speed",
    FILTER: "method particles seed ess_threshold resampling moves proposal proposal_width"
    " move_always",
}
HEADING_OF_SETTING = {
    name: heading for heading, names in SETTINGS_BY_HEADING.items() for name in names.split()
}


class GroupedCommand(TyperCommand):
    """A command that lists each flag below its `rich_help_panel`, and its epilog as an example.

    Typer itself groups flags only in boxed tables, which leave little of 80 columns for the text.
    The contexts and formatters are Click's, which some versions of Typer have their own copy of.
    """

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Writes one section for each heading that has flags."""
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if entry := parameter.get_help_record(ctx):
                default = ARGUMENTS if parameter.param_type_name == "argument" else USUAL
                heading = getattr(parameter, "rich_help_panel", None) or default
                sections[heading].append(entry)
        for heading in sorted(sections, key=list(SETTINGS_BY_HEADING).index):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        """Writes what the command does, and then its example, above a long list of flags."""
        super().format_help_text(ctx, formatter)
        with formatter.section("Example"):
            formatter.write_text(self.epilog)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Writes nothing, since the example is at the top."""
