"""A worn disk, a read-only one, and an estimator that fails once."""

import contextlib
import json
import shutil
import sqlite3
import subprocess
from pathlib import PureWindowsPath

import pytest

from penduwatch import Crossing, Estimator, Settings
from penduwatch.store import reader
from penduwatch.store.database import Store, sqlite_uri
from penduwatch.store.journal import Journal
from tests.rig import COMMAND, environment, need, penduwatch, until

COUNT = 3000
PAGE = 4096


def crossing(number):
    return {"t": round(1.0035 * number, 4), "run": "a", "seq": number}


@pytest.fixture
def state(tmp_path):
    with Journal(tmp_path / "state") as journal, journal.transaction():
        journal.register({"pendulum": Settings(length=1, particles=16)})
        for number in range(COUNT):
            journal.append(1, 1.7e9 + number, number, [Crossing(**crossing(number))])
    return tmp_path / "state"


def zero_page_with(state, number):
    """Returns the crossings that the page held."""
    data = bytearray((state / "penduwatch.db").read_bytes())
    start = data.rindex(b'"seq":%d}' % number) // PAGE * PAGE
    lost = [n for n in range(COUNT) if b'"seq":%d}' % n in data[start : start + PAGE]]
    data[start : start + PAGE] = bytes(PAGE)
    (state / "penduwatch.db").write_bytes(data)
    return lost


def exported(done):
    return [int(line.split(",")[1]) for line in done.stdout.splitlines()[1:]]


@pytest.mark.parametrize("numbers", [[1500], [700, 900, 2000], [COUNT - 1]])
def test_export_writes_all_that_is_left_and_says_what_is_not(state, numbers):
    lost = [n for number in numbers for n in zero_page_with(state, number)]
    done = penduwatch("export", "--state", state, status=1)
    assert exported(done) == [n for n in range(COUNT) if n not in lost]
    assert f"up to {len(lost)} messages could not be read" in done.stderr


def test_a_damaged_index_costs_the_export_nothing(state):
    with contextlib.closing(sqlite3.connect(state / "penduwatch.db")) as database:
        sql = "SELECT rootpage FROM sqlite_master WHERE name = 'journal_by_pendulum'"
        (page,) = database.execute(sql).fetchone()
    with (state / "penduwatch.db").open("r+b") as file:
        file.seek((page - 1) * PAGE)
        file.write(bytes(PAGE))
    assert exported(penduwatch("export", "--state", state)) == [*range(COUNT)]


def test_the_daemon_finds_damage_behind_its_checkpoint_and_repair_gives_a_working_state(rig, state):
    daemon = rig.daemon(None, "--length", 1, "--particles", 16, state=state)
    daemon.summary(received=COUNT)
    assert daemon.stop() == 0
    lost = zero_page_with(state, 1500)
    daemon.start()
    until(lambda: "state_damaged" in daemon.get("/api/pendulums/pendulum")[1])
    status, problem = daemon.get("/healthz")
    assert (status, "penduwatch repair" in problem) == (503, True)
    assert "Another penduwatch" in penduwatch("repair", "--state", state, status=1).stderr
    daemon.stop()

    said = penduwatch("repair", "--state", state).stderr
    assert f"Saved {COUNT - len(lost)} messages. But up to {len(lost)}" in said
    assert len([*state.glob("replaced-*/penduwatch.db")]) == 1
    daemon.start().ready()
    daemon.summary(received=COUNT - len(lost))
    rig.client(daemon).send([crossing(number) for number in (0, *lost, COUNT - 1)])
    summary = daemon.summary(received=COUNT)
    assert (summary["received"], summary["repeats"]) == (COUNT, 2)
    assert daemon.get("/healthz")[0] == 200


@pytest.mark.parametrize("with_log", [False, True], ids=["stopped", "killed"])
@pytest.mark.slow
def test_a_state_on_a_read_only_disk_is_read(state, tmp_path, with_log):
    disk = tmp_path / "disk"
    with Journal(state) as journal:
        with journal.transaction():
            journal.append(1, 1.8e9, 0, [Crossing(**crossing(COUNT))])
        if with_log:
            shutil.copytree(state, disk, ignore=shutil.ignore_patterns("*-shm"))
    if not with_log:
        shutil.copytree(state, disk)
    script = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"'
    read_only = [need("unshare"), "--map-root-user", "--mount", "sh", "-c", script, disk]
    if subprocess.run([*read_only, "true"], capture_output=True).returncode:
        pytest.skip("This machine lets no process have mounts of its own.")

    def run(*words):
        command = [*read_only, *COMMAND, *words, "--state", disk]
        return subprocess.run(
            command, capture_output=True, text=True, env=environment(), check=True
        )

    assert exported(run("export")) == [*range(COUNT + 1)]
    assert json.loads(run("status", "--json").stdout)[0]["received"] == COUNT + 1
    run("backup", tmp_path / "copy")
    assert exported(penduwatch("export", "--state", tmp_path / "copy")) == [*range(COUNT + 1)]


@pytest.mark.parametrize(("failures", "received"), [(1, 20), (3, 20), (99, 19)])
def test_an_entry_is_tried_again_before_it_is_skipped(state, monkeypatch, failures, received):
    add_arrivals, left = Estimator.add_arrivals, [failures]

    def failing(estimator, arrivals):
        add_arrivals(estimator, arrivals)
        if any(each.crossings[0].seq == 7 for each in arrivals) and left[0]:
            left[0] -= 1
            raise MemoryError

    monkeypatch.setattr(Estimator, "add_arrivals", failing)
    monkeypatch.setattr(reader, "RETRY_PAUSES", (0, 0, 0))
    with Store(state) as store:
        journal_reader = reader.JournalReader(store, store.segment("pendulum")._replace(end=21))
        journal_reader.advance()
        summary = journal_reader.summary()
    assert summary["received"] == received
    assert ("messages_skipped" in json.dumps(summary)) == (received < 20)


def test_a_windows_share_gets_a_uri_that_sqlite_takes():
    assert sqlite_uri(PureWindowsPath(r"\\nas\lab\p.db")) == "file:////nas/lab/p.db"
    assert sqlite_uri(PureWindowsPath(r"C:\lab\p.db")) == "file:///C:/lab/p.db"


def test_the_check_leaves_the_daemons_locks_so_that_a_reader_takes_no_log_away(rig):
    daemon = rig.daemon(None, "--length", 1, "--particles", 16)
    for count in range(1, 4):
        rig.client(daemon).send(count)
        daemon.summary(received=count)
        with contextlib.closing(sqlite3.connect(daemon.state / "penduwatch.db")) as database:
            assert database.execute("SELECT count(*) FROM journal").fetchone() == (count,)
