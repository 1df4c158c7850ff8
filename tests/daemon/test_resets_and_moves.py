"""What must, and must not, outlast a reset, a move, a backup and a change of the settings."""

import json
import resource
import socket

import pytest

from tests.raw_mqtt import RawClient
from tests.rig import Lab, penduwatch, until

TOKEN = "a-token-that-is-long-enough"
RESET = {"command": "reset"}


def run_of(count, start=0, **fields):
    return [{"t": 1.003 * n, "run": "boot", "seq": n + 5, **fields} for n in range(start, count)]


def after(daemon, total):
    """The summary once that many crossings are counted or dropped."""
    until(lambda: (s := daemon.summary())["received"] + s["repeats"] >= total)
    return daemon.summary()


@pytest.mark.parametrize(
    ("again", "counted"),
    [
        (run_of(200, start=72), 0),
        (run_of(203, start=72), 3),
        (run_of(200, resent=True), 0),
        (run_of(200), 200),
        (run_of(200, start=72, replay=True), 128),
    ],
    ids=["the latest", "and new ones", "marked", "from the start", "a replay"],
)
def test_after_a_reset_a_resend_does_not_count_but_a_whole_run_does(rig, again, counted):
    daemon = rig.daemon(None, "--length", 1, "--particles", 16)
    client = rig.client(daemon)
    client.send(run_of(200))
    daemon.summary(received=200)
    client.send(RESET, RESET, kind="command")
    until(lambda: daemon.summary()["received"] == 0)
    daemon.stop()
    daemon.start().ready()
    client = rig.client(daemon)
    client.send(again[:12], again[12:])
    summary = after(daemon, len(again))
    assert (summary["received"], summary["repeats"]) == (counted, len(again) - counted)


def test_a_move_takes_a_benchs_settings_and_its_pending_length_along(rig):
    old = rig.lab("--latitude", 48)
    old.add("one", length=1, label="By the window")
    old.write("POST", "/one/command", {"command": "new_run", "length_m": 0.6})
    old.stop()
    new = rig.own(Lab(rig.new_folder(), []))
    penduwatch("move", "one", "--state", old.state, "--to", new.state)
    values = new.start().ready().write("PATCH", "/one", {})
    assert (values["length"], values["label"], values["latitude"]) == (1, "By the window", 48)
    assert "0.6" in new.get("/bench/one")[1].partition("changed_length")[2][:20]
    assert json.loads(old.start().ready().get("/api/pendulums")[1]) == []


def test_a_backup_keeps_the_printed_codes_or_says_that_it_does_not(rig, tmp_path):
    old = rig.lab()
    token = old.add("one", length=1)["token"]
    assert "QR codes" in penduwatch("backup", tmp_path / "x.db", "--state", old.state).stderr
    assert "QR codes" not in penduwatch("backup", tmp_path / "copy", "--state", old.state).stderr
    new = rig.own(Lab(rig.new_folder(), []))
    penduwatch("restore", tmp_path / "copy", "--state", new.state)
    assert new.start().ready().ask("POST", "/api/pendulums/one/crossings", 1.5, token)[0] == 200
    assert (new.state / "token").stat().st_mode & 0o077 == 0


def test_an_edit_that_no_longer_suits_the_file_lapses_and_the_daemon_starts(rig, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text("[pendulums.hall]\nlength = 20\n")
    daemon = rig.daemon(None, "--config", config, PENDUWATCH_TOKEN=TOKEN)
    assert daemon.ask("PATCH", "/api/pendulums", {"length_sd": 0.3}, TOKEN)[0] == 200
    assert daemon.ask("PATCH", "/api/pendulums/hall", {"label": "Hall"}, TOKEN)[0] == 200
    daemon.stop()
    config.write_text("[pendulums.hall]\nlength = 1\n")
    values = json.loads(daemon.start().ready().ask("PATCH", "/api/pendulums/hall", {}, TOKEN)[1])
    assert (values["length"], values["label"], "length_sd" in values) == (1, "Hall", False)
    assert "hall: 'length_sd' was edited over HTTP" in daemon.log


def test_a_flag_that_does_not_suit_a_stored_bench_is_left_unset_for_it(rig):
    lab = rig.lab()
    lab.add("short", length=0.2)
    lab.stop()
    lab.command += ["--length-sd", "0.1", "--latitude", "48"]
    values = lab.start().ready().write("PATCH", "/short", {})
    assert (values["latitude"], "length_sd" in values) == (48, False)


def test_a_deleted_pendulums_summary_is_cleared_once_and_not_at_each_reconnect(rig):
    broker = rig.mosquitto()
    daemon = rig.daemon(broker, "--length", 1, "--client-id", "mine", PENDUWATCH_TOKEN=TOKEN)
    topic, client = "penduwatch/other/posterior", rig.client(broker)
    daemon.ask("POST", "/api/pendulums", {"name": "other", "length": 1}, TOKEN)
    until(lambda: client.last(topic))
    daemon.ask("DELETE", "/api/pendulums/other", None, TOKEN)
    until(lambda: client.last(topic) == "")
    client.publish(topic, "another daemon's", retain=True)
    states = client.messages["penduwatch/daemon/mine/pendulums"]
    before = len(states)
    RawClient(broker.port, "mine").kill()
    until(lambda: len(states) > before)
    client.send(1.0)
    until(lambda: '"received": 1' in client.last("penduwatch/pendulum/posterior"))
    assert client.last(topic) == "another daemon's"


@pytest.mark.slow
def test_a_daemon_with_few_files_allowed_serves_a_class_and_closes_idle_connections(rig):
    lab = rig.own(Lab(rig.new_folder(), []))
    lab.command = ["sh", "-c", 'ulimit -S -n 256 && exec "$@"', "sh", *lab.command]
    lab.start().ready()
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 1024), hard))
    address = "127.0.0.1", int(lab.http.rpartition(":")[2])
    sockets = [socket.create_connection(address, timeout=30) for _ in range(400)]
    for used in sockets[::2]:
        used.sendall(b"GET /healthz HTTP/1.1\r\nHost: here\r\n\r\n")
    assert lab.get("/healthz")[0] == 200
    assert "Too many open files" not in lab.log
    for each in sockets:
        with each:
            while each.recv(1000):
                pass
