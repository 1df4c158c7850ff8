import contextlib
import json
import resource
import shutil
import sqlite3

import pytest

from tests.rig import ROOT, Daemon, Rig, penduwatch, until
from tests.swings import beats, result

TIMES = [crossing.t for crossing in beats()]
FIXTURES = sorted((ROOT / "tests" / "released_states").glob("format-*"))


def execute(state, sql):
    with contextlib.closing(sqlite3.connect(state / "penduwatch.db")) as database, database:
        return database.execute(sql).fetchall()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The state of a daemon that had TIMES and was stopped, and its last summary."""
    with contextlib.closing(Rig(tmp_path_factory.mktemp("original"))) as rig:
        broker = rig.mosquitto()
        daemon = rig.daemon(broker, "--length", 1)
        rig.client(broker).send(*TIMES)
        summary = daemon.summary(received=len(TIMES))
        assert daemon.stop() == 0
    return daemon.state, summary


@pytest.fixture
def filled(rig, original):
    """A daemon on a copy of that state, not yet started, and the summary."""
    state, summary = original
    daemon = rig.own(Daemon(rig.new_folder(), rig.mosquitto(), ["--length", 1], None))
    shutil.copytree(state, daemon.state)
    return daemon, summary


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="Needs Linux to limit a process.")
def test_while_writes_fail_it_acks_nothing_says_why_and_then_resumes(rig):
    broker = rig.mosquitto()  # The embedded one has tests of its own.
    daemon, client = rig.daemon(broker, "--length", 1), rig.client(broker)

    def limit_files(size):
        resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def fail_on(times):
        limit_files(0)
        client.send(*times)
        until(lambda: daemon.get("/healthz")[0] == 503)
        assert "full or read-only" in daemon.get("/healthz")[1]
        assert daemon.metric("penduwatch_storage_ok") == 0

    client.send(*TIMES[:10])
    daemon.summary(received=10)
    fail_on(TIMES[10:20])
    assert daemon.summary()["received"] == 10
    limit_files(resource.RLIM_INFINITY)
    daemon.ready().summary(received=20)

    fail_on(TIMES[20:])
    daemon.kill()  # Had it acked these unwritten, they would now be gone.
    assert daemon.start().summary(received=len(TIMES)) == result(TIMES, batch=1)


@pytest.mark.parametrize(
    "damage",
    ["state = substr(state, 1, 500)", "state = 'text'", "entry = entry - 5", "skipped = '['"],
)
def test_a_damaged_checkpoint_is_rebuilt_from_the_journal(filled, damage):
    daemon, summary = filled
    execute(daemon.state, f"UPDATE checkpoints SET {damage}")
    assert daemon.start().summary(received=len(TIMES)) == summary
    assert "Recomputing from the journal" in daemon.log


def test_a_restart_reads_no_entry_from_before_the_checkpoint(filled):
    daemon, summary = filled
    execute(daemon.state, "UPDATE journal SET body = 'unreadable'")
    assert daemon.start().summary() == summary


def test_a_second_daemon_and_a_newer_format_are_refused_untouched(filled):
    daemon, _ = filled
    second = ["run", "--length", 1, "--state", daemon.state, "--broker", daemon.url]
    daemon.start().ready()
    assert "Another penduwatch is using" in penduwatch(*second, status=1).stderr
    daemon.stop()
    execute(daemon.state, "PRAGMA user_version = 99")
    before = (daemon.state / "penduwatch.db").read_bytes()
    for command in (second, ["status", "--state", daemon.state]):
        assert "has format 99" in penduwatch(*command, status=1).stderr
    assert (daemon.state / "penduwatch.db").read_bytes() == before


def test_a_new_length_recomputes_everything(filled):
    daemon, _ = filled
    daemon.command += ["--length", "1.02"]
    assert daemon.start().summary(received=len(TIMES)) == result(TIMES, batch=1, length=1.02)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_state_directory_of_each_released_format_opens_whole(rig, tmp_path, fixture):
    state = shutil.copytree(fixture, tmp_path / "state")
    for name, archive in (("hall", []), ("bench", []), ("bench-1", ["--archive", 1])):
        chosen = ["--state", state, "--pendulum", name.removesuffix("-1"), *archive]
        assert penduwatch("export", *chosen).stdout == (fixture / f"{name}.csv").read_text()
    broker = rig.mosquitto()
    daemon = rig.daemon(broker, "--config", state / "settings.toml", state=state)
    for then in json.loads((fixture / "summaries.json").read_text()):
        rig.client(broker).send(9999.0, to=then["pendulum"])
        now = daemon.summary(then["pendulum"], then["received"] + 1)
        assert now["received"] == then["received"] + 1
        assert now["g"]["mean"] == pytest.approx(then["g"]["mean"], abs=then["g"]["sd"])
