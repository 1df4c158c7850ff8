"""Each command's example. `make oldest` runs this with the lowest versions that we allow."""

import json

import openpyxl

from penduwatch.cli.main import app
from tests.rig import penduwatch

COMMANDS = [command.callback.__name__ for command in app.registered_commands]


def test_the_example_of_every_command_works(rig, command, example, tmp_path, request):
    daemon = rig.daemon(None, *example("run"), wait=False)
    lab = rig.lab(*example("lab"), "--public-url", "http://lab.test")
    state = {"PENDUWATCH_STATE": daemon.state}
    ran = {"run", "lab", "replay"}

    def run_example(name, *more):
        ran.add(name)
        return command(name, *example(name), *more, **state).out

    run_example("simulate")
    fitted = json.loads(run_example("fit", "--json"))
    assert "Gravity from a pendulum" in (tmp_path / "fit.html").read_text("utf-8")
    book = openpyxl.Workbook()
    for row in (["length (m)", "T (s)"], [0.5, 1.42], [1, 2.01]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert "length offset" in command("fit", "table.xlsx").out

    daemon.ready()
    penduwatch("replay", *example("replay"), PENDUWATCH_BROKER=daemon.url)
    assert daemon.summary(received=20) == fitted
    assert [daemon.get(path)[0] for path in ("/", "/metrics")] == [200, 200]
    assert daemon.stop() == 0

    assert "g = 9.8" in run_example("status")
    run_example("export")
    assert command("export", **state).out == (tmp_path / "crossings.csv").read_text()
    assert (tmp_path / "crossings.csv").read_text().count("\n") == 41
    run_example("report")
    assert "Gravity from a pendulum" in (tmp_path / "report.html").read_text("utf-8")
    assert "Gravity from a pendulum" in command("report", **state).out
    run_example("backup")
    run_example("restore")
    run_example("repair")
    command("backup", "folder", **state)
    command("restore", "folder", **state)
    run_example("move")
    assert "g = 9.8" in command("status", "--state", "other-state").out

    lab.add("bench", length=1)
    assert "<svg" in lab.ask("GET", "/lab/benches", token=lab.token)[1]
    assert example("demo") == []  # As its own test runs it.
    if request.config.getoption("every_command"):  # Else their own tests run them.
        assert "9.11 ± 0.24" in penduwatch("demo").stdout
        run_example("reproduce")
    assert ran | {"demo", "reproduce"} == set(COMMANDS)
