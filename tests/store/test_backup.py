import contextlib
import json
import re
import shutil
import sqlite3
import sys

import pytest

from tests.rig import COMMAND, Daemon, Rig, penduwatch, until

TIMES = [0.5 + 1.0035 * n for n in range(400)]
QUICK = ["--length", 1, "--particles", 16, "--moves", 1]


def status(state):
    return json.loads(penduwatch("status", "--json", "--state", state).stdout)[0]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The state of a daemon that was backed up, went on, and was killed.

    With it come the backup, and the summary at that time.
    """
    folder = tmp_path_factory.mktemp("original")
    backup = folder / "backup"
    with contextlib.closing(Rig(folder)) as rig:
        daemon = rig.daemon(None, *QUICK)
        client = rig.client(daemon, listen=None)
        client.send(*TIMES[:20])
        then = daemon.summary(received=20)
        penduwatch("backup", backup, "--state", daemon.state)
        refused = penduwatch("restore", backup, "--state", daemon.state, status=1)
        assert "Another penduwatch" in refused.stderr
        client.send(*TIMES[20:])
        daemon.summary(received=len(TIMES))
        daemon.kill()
    return daemon.state, backup, then


@pytest.fixture
def killed(rig, tmp_path, original):
    """A daemon on a copy of that state, not yet started, and the summary at the backup."""
    state, backup, then = original
    daemon = rig.own(Daemon(rig.new_folder(), None, QUICK, None))
    shutil.copytree(state, daemon.state)
    shutil.copytree(backup, tmp_path / "backup")
    assert (daemon.state / "penduwatch.db-wal").stat().st_size
    return daemon, then


def test_a_restore_brings_the_backup_back_and_keeps_what_it_replaces(killed, tmp_path):
    daemon, then = killed
    done = penduwatch("restore", tmp_path / "backup", "--state", daemon.state)
    assert status(re.search(r"is in (.*)\.$", done.stderr)[1])["received"] == len(TIMES)
    assert daemon.start().summary() == then == status(tmp_path / "backup")


def test_a_backup_copied_over_the_database_by_hand_is_not_wrecked(rig, killed, tmp_path):
    daemon, then = killed
    shutil.copy(tmp_path / "backup" / "penduwatch.db", daemon.state)
    assert status(daemon.state) == then == daemon.start().summary()
    rig.client(daemon.ready()).send(TIMES[20])
    assert daemon.summary(received=21)["received"] == 21
    assert "replaced by a copy" in daemon.log


def test_nothing_is_overwritten_and_no_foreign_file_is_restored(killed, tmp_path):
    daemon, _ = killed
    state = ["--state", daemon.state]
    assert "exists already" in penduwatch("backup", tmp_path / "backup", *state, status=2).stderr
    whole = (tmp_path / "backup" / "penduwatch.db").read_bytes()
    (tmp_path / "cut.db").write_bytes(whole[: len(whole) // 2])
    with contextlib.closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE notes (text)")
    for name, code in (("cut.db", 1), ("other.db", 2), ("absent", 2)):
        penduwatch("restore", tmp_path / name, *state, status=code)
    assert status(daemon.state)["received"] == len(TIMES)

    penduwatch("backup", tmp_path / "one.db", *state)
    (daemon.state / "penduwatch.db").write_text("ruined")
    penduwatch("restore", tmp_path / "one.db", *state)
    assert status(daemon.state)["received"] == len(TIMES)


def test_a_locked_database_is_not_called_a_full_disk(rig):
    # SQLite would wait five seconds for the lock.
    without_the_wait = (
        "import functools, sqlite3; from penduwatch.cli.main import main; "
        "sqlite3.connect = functools.partial(sqlite3.connect, timeout=0.1); main()"
    )
    daemon = rig.own(Daemon(rig.new_folder(), None, ["--length", 1], None))
    daemon.command[: len(COMMAND)] = [sys.executable, "-c", without_the_wait]
    daemon.start().ready()
    with contextlib.closing(sqlite3.connect(daemon.state / "penduwatch.db")) as viewer:
        viewer.execute("BEGIN IMMEDIATE")
        rig.client(daemon).send(1.0)
        until(lambda: "Another program has it locked" in daemon.get("/healthz")[1])
    assert daemon.summary(received=1)["received"] == 1
    assert "disk full" not in daemon.log
