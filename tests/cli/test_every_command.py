"""Each command once. `make oldest` runs this with the lowest versions that we allow."""

import json

import openpyxl

from penduwatch.cli.main import app
from tests.rig import penduwatch

COMMANDS = [command.callback.__name__ for command in app.registered_commands]


def test_every_command_helps_and_works(rig, tmp_path, request):
    ran = {"run", "lab"}

    def do(name, *arguments):
        ran.add(name)
        return penduwatch(name, *arguments).stdout

    swing, daemon = tmp_path / "swing.csv", rig.daemon(None, "--length", 1)
    state = "--state", daemon.state
    do("simulate", "--duration", 20, "--out", swing)
    fitted = json.loads(
        do("fit", swing, "--length", 1, "--json", "--report", tmp_path / "fit.html")
    )
    book = openpyxl.Workbook()
    for row in (["length (m)", "T (s)"], [0.5, 1.42], [1, 2.01]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert "length offset" in do("fit", tmp_path / "table.xlsx")
    do("replay", swing, "--broker", daemon.url, "--speed", 0)
    assert daemon.summary(received=20) == fitted
    assert [daemon.get(path)[0] for path in ("/", "/metrics")] == [200, 200]
    assert daemon.stop() == 0
    assert "g = 9.8" in do("status", *state)
    assert do("export", *state).count("\n") == 41
    assert "Gravity from a pendulum" in do("report", *state)
    do("backup", tmp_path / "backup", *state)
    do("restore", tmp_path / "backup", *state)
    do("move", "pendulum", "--to", tmp_path / "moved", *state)
    lab = rig.lab("--public-url", "http://lab.test")
    lab.add("bench", length=1)
    assert "<svg" in lab.ask("GET", "/lab/benches", token=lab.token)[1]
    if request.config.getoption("every_command"):  # Else their own tests run them.
        assert "9.11 ± 0.24" in do("demo")
        do("reproduce", "--out", tmp_path / "paper")
        assert all("Usage" in penduwatch(name, "--help").stdout for name in COMMANDS)
    assert ran | {"demo", "reproduce"} == set(COMMANDS)
