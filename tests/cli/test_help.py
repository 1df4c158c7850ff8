import re
import subprocess
import sys

import pytest
import typer

from penduwatch.cli.help import HEADING_OF_SETTING
from penduwatch.cli.main import app

COMMANDS = typer.main.get_command(app).commands


def flags_by_heading(text):
    sections = re.findall(r"^(\S.*):\n((?: .*\n)+)", text, re.MULTILINE)
    return {heading: re.findall(r"^  (--[\w-]+)", body, re.MULTILINE) for heading, body in sections}


def test_no_help_loads_numpy_or_scipy():
    script = (
        "import sys\n"
        "from penduwatch.cli.main import main\n"
        "for name in ['', *sys.argv[1:]]:\n"
        "    sys.argv[1:] = [*name.split(), '--help']\n"
        "    try: main()\n"
        "    except SystemExit as ending: assert ending.code == 0\n"
    )
    command = [sys.executable, "-X", "importtime", "-c", script, *COMMANDS]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.count("Usage") == 1 + len(COMMANDS)
    assert "scipy" not in done.stderr
    assert "numpy" not in done.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_is_listed_once_in_a_short_group_that_fits_80_columns(command, name):
    text = command(name, "--help", COLUMNS=80).out
    groups = flags_by_heading(text)
    options = [p.opts[0] for p in COMMANDS[name].params if p.param_type_name == "option"]
    listed = [flag for flags in groups.values() for flag in flags]
    assert sorted(listed) == sorted([*options, "--help"])
    assert next(heading for heading, flags in groups.items() if flags) == "Options"
    assert max(map(len, groups.values())) <= 12
    assert max(map(len, text.splitlines())) <= 80


def test_the_usual_flags_of_fit_come_first(command):
    groups = flags_by_heading(command("fit", "--help").out)
    assert groups["Options"][:3] == ["--length", "--length-sd", "--angle"]
    assert "--layout" in groups["Reading files"]
    assert "--particles" in groups["Particle filter"]


def test_every_setting_with_a_heading_is_a_flag():
    names = {parameter.name for command in COMMANDS.values() for parameter in command.params}
    assert set(HEADING_OF_SETTING) <= names
