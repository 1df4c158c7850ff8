import gc
import os
import shlex
import sys

import pytest

from penduwatch.cli import main as cli


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs the real `main` in this process and in `tmp_path`, which saves starting Python."""
    for name in [name for name in os.environ if name.startswith("PENDUWATCH_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    # These two would outlast the test.
    monkeypatch.setattr(cli, "start_logging", lambda: None)
    monkeypatch.setattr(gc, "set_threshold", lambda *_: None)

    def command(*arguments, status=0, **variables):
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ending:
            patch.setattr(sys, "argv", ["penduwatch", *map(str, arguments)])
            for name, value in variables.items():
                patch.setenv(name, str(value))
            cli.main()
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        return printed

    return command


@pytest.fixture
def example(command):
    """Gives the arguments of the example that a command's `--help` prints."""

    def example(name):
        text = command(name, "--help", COLUMNS=80).out
        line = text.partition("\nExample:\n")[2].splitlines()[0]
        program, verb, *arguments = shlex.split(line)
        assert (program, verb) == ("penduwatch", name)
        return arguments

    return example
