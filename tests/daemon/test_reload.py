"""SIGHUP, sent to the real daemon."""

import json
import os
import pty
import signal
import subprocess

import pytest

from penduwatch.cli.terminal import ReloadRequests
from tests.rig import Daemon, Embedded, environment, need, until
from tests.swings import beats

TIMES = [crossing.t for crossing in beats(duration=20)]


def reload(daemon, path, text):
    """Rewrites the settings, signals the daemon, and returns what it logs about it."""
    path.write_text(text)
    before = len(daemon.log)
    daemon.child.send_signal(signal.SIGHUP)
    until(lambda: "reloaded" in daemon.log[before:].lower())
    return daemon.log[before:]


def tables(**lengths):
    return "".join(f"[pendulums.{name}]\nlength = {length}\n" for name, length in lengths.items())


def served(daemon):
    return sorted(summary["pendulum"] for summary in json.loads(daemon.get("/api/pendulums")[1]))


def test_pendulums_come_change_and_go_and_a_bad_file_changes_nothing(rig, broker):
    path = rig.folder / "settings.toml"
    path.write_text(tables(a=1, b=1))
    daemon = rig.daemon(broker, "--config", path, "--own-topics-only")
    sensor = rig.client(broker)
    sensor.send(TIMES, to="a")
    sensor.send(TIMES, to="b")
    a, b = (daemon.summary(name, len(TIMES)) for name in "ab")

    for text, cause in (
        ("[pendulums.a", "not valid TOML"),
        (tables(c=1, a=-1), "[pendulums.a]: 'length' must"),
        (tables(c=1) + "topic = 'penduwatch/a/command'", "already in use"),
        ("state = '~nobody-at-all/x'\n" + tables(c=1), "'state' names a home"),
        ("", "'length' is required"),
    ):
        logged = reload(daemon, path, text)
        assert "the old ones stay" in logged and cause in logged
        assert served(daemon) == ["a", "b"]

    logged = reload(daemon, path, "base = 'other'\nkeepalive = 9\n" + tables(a=1.01, c=1))
    assert "Added c. Changed a. Removed b." in logged
    assert "'base', 'keepalive' needs a restart" in logged
    assert daemon.summary("a", len(TIMES))["g"]["mean"] / a["g"]["mean"] == pytest.approx(
        1.01, abs=0.003
    )
    until(lambda: sensor.last("penduwatch/b/posterior") == "")
    until(lambda: sensor.send(1, to="c") or daemon.summary("c")["received"])
    assert served(daemon) == ["a", "c"]

    assert "restart" not in reload(daemon, path, tables(b=1))
    assert daemon.summary("b", len(TIMES)) == b
    assert daemon.metric("penduwatch_mqtt_connections_total") == 1


def test_a_lab_keeps_what_was_added_and_edited_over_http(rig):
    path = rig.folder / "settings.toml"
    path.write_text(tables(a=1))
    lab = rig.lab("--config", path)
    bench = lab.add("bench", length=2)
    lab.write("PATCH", "/a", {"length_sd": 0.1})
    assert "restart" not in reload(lab, path, tables(a=1.5))
    assert lab.write("PATCH", "/a", {}).items() >= {"length": 1.5, "length_sd": 0.1}.items()
    reload(lab, path, tables(a=0.2))
    assert "a: 'length_sd' was edited over HTTP" in lab.log
    assert "length_sd" not in lab.write("PATCH", "/a", {})
    assert "Removed a." in reload(lab, path, "")
    assert lab.write("PATCH", "/bench", {}) == bench


def test_a_signal_during_the_start_is_kept_and_the_broker_outlives_one(rig):
    path, broker = rig.folder / "settings.toml", Embedded()
    os.mkfifo(path)
    daemon = rig.own(Daemon(rig.new_folder(), broker, ["--config", path], None))
    daemon.command[:0] = [need("setsid")]
    daemon.start()
    with path.open("w") as first:  # Opens once the daemon does, which then waits for the text.
        path.unlink()
        path.write_text(tables(late=1))
        daemon.child.send_signal(signal.SIGHUP)
        first.write(tables(early=1))
    daemon.ready().summary("late")

    pid = broker.pid
    broker.signal(signal.SIGHUP)
    os.killpg(daemon.child.pid, signal.SIGHUP)
    until(lambda: "Nothing has changed" in daemon.log)
    rig.client(broker).send(1, to="late")
    daemon.summary("late", received=1)
    assert broker.pid == pid
    assert daemon.stop() == 0


def test_a_closed_terminal_stops_the_daemon_cleanly(rig):
    daemon = rig.own(Daemon(rig.new_folder(), None, ["--length", 1], None))
    window, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    command = [need("setsid"), "--ctty", *daemon.command]
    daemon.child = subprocess.Popen(command, env=environment(), **streams)
    os.close(terminal)
    daemon.ready().child.send_signal(signal.SIGHUP)
    shown = b""
    while b"no settings to reload" not in shown:
        shown += os.read(window, 1000)
    os.close(window)
    assert daemon.child.wait(60) == 0


def test_a_system_with_no_such_signal_gets_no_handler(monkeypatch):
    number = signal.SIGHUP
    before = signal.getsignal(number)
    monkeypatch.delattr(signal, "SIGHUP")
    ReloadRequests()
    assert signal.getsignal(number) == before
