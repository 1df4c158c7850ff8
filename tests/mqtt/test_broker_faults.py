"""The daemon and `replay` against a broker that is absent, restarts, freezes or refuses."""

import json
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import iotcore
import pytest

from tests.rig import (
    COMMAND,
    GARCHING,
    TABLE_1,
    TABLE_1_FILE,
    Embedded,
    Process,
    environment,
    fit,
    free_port,
    lacking,
    listening,
    penduwatch,
    until,
)

LAB = [*GARCHING, "--client-id", "lab"]
STATE, POSTERIOR = "penduwatch/daemon/lab/state", "penduwatch/pendulum/posterior"
CROSSING = "penduwatch/pendulum/crossing"
QUICK = ["--length", 1, "--particles", 32, "--moves", 1]


def assert_unhealthy(daemon, words):
    def health_says_so():
        status, text = daemon.get("/healthz")
        return status == 503 and words in text

    until(health_says_so)
    until(lambda: words in daemon.log)


def assert_recovers(rig, daemon, had):
    """Checks that a new client sees its state and summary, and that it takes one more crossing."""
    client = rig.client(daemon.ready())
    until(lambda: client.last(STATE) == "online" and client.last(POSTERIOR))
    until(lambda: json.loads(client.last(POSTERIOR))["received"] == had)
    client.send(TABLE_1[had])
    assert daemon.summary(received=had + 1)["received"] == had + 1
    assert "Traceback" not in daemon.log


def replay(rig, broker, *arguments):
    command = [*COMMAND, "replay", "--broker", broker.url, *arguments]
    return rig.own(Process(command, rig.new_folder() / "log")).start()


def assert_whole(daemon, sender, path):
    assert sender.child.wait(120) == 0, sender.log
    expected = fit(path, *QUICK)
    assert {**daemon.summary(received=expected["received"]), "repeats": 0} == expected


@pytest.fixture(scope="module")
def long_file(tmp_path_factory):
    """More messages than Mosquitto queues."""
    path = tmp_path_factory.mktemp("swing") / "swing.csv"
    penduwatch("simulate", "--duration", 700, "--damping", 0.001, "--out", path)
    return path


def test_the_daemon_outlasts_an_absent_a_restarted_and_a_frozen_broker(rig):
    broker = rig.mosquitto(start=False)
    daemon = rig.daemon(broker, *LAB, "--keepalive", 1, wait=False)
    assert_unhealthy(daemon, "Is the broker running?")
    assert daemon.metric("penduwatch_mqtt_connected") == 0
    broker.start()
    assert_recovers(rig, daemon, 0)

    broker.kill()  # With it go the session and all that was retained.
    until(lambda: daemon.get("/healthz")[0] == 503)
    broker.start()
    assert_recovers(rig, daemon, 1)

    broker.child.send_signal(signal.SIGSTOP)
    assert_unhealthy(daemon, "did not answer")
    broker.child.send_signal(signal.SIGCONT)
    assert_recovers(rig, daemon, 2)

    broker.child.send_signal(signal.SIGSTOP)
    assert daemon.stop() == 0


@pytest.mark.slow
def test_the_embedded_broker_is_restarted_may_freeze_and_ends_with_a_killed_daemon(rig):
    broker = Embedded()
    daemon = rig.daemon(broker, *LAB, "--keepalive", 1)
    assert_recovers(rig, daemon, 0)
    broker.restart()
    until(lambda: daemon.metric("penduwatch_mqtt_connections_total") == 2)
    assert "The embedded broker has died" in daemon.log
    assert_recovers(rig, daemon, 1)

    broker.signal(signal.SIGSTOP)
    assert_unhealthy(daemon, "did not answer")
    broker.signal(signal.SIGCONT)
    assert_recovers(rig, daemon, 2)

    daemon.kill()
    until(lambda: not listening(daemon.port))
    daemon.command.append("--own-topics-only")  # The new broker never knew the old subscriptions.
    earlier = len(daemon.log)
    assert_recovers(rig, daemon.start(), 3)
    assert "Lost the connection" not in daemon.log[earlier:]

    broker.signal(signal.SIGSTOP)
    assert daemon.stop() == 0


def test_a_client_id_in_use_is_named(rig):
    broker = rig.mosquitto()
    first, second = rig.daemon(broker, *LAB), rig.daemon(broker, *LAB, wait=False)
    assert_unhealthy(first, "client id 'lab' is probably in use elsewhere")
    second.kill()
    assert_recovers(rig, first, 0)


def test_a_refused_subscription_is_named(rig, tmp_path):
    plugins = [*Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")]
    if not plugins:
        lacking("Mosquitto's dynamic security plugin")
    rules = tmp_path / "rules.json"
    rules.write_text('{"defaultACLAccess": {"publishClientSend": true, "subscribe": false}}')
    broker = rig.mosquitto(f"plugin {plugins[0]}\nplugin_opt_config_file {rules}")
    daemon = rig.daemon(broker, *LAB, wait=False)
    assert_unhealthy(daemon, "refused the subscription to penduwatch/+/crossing")
    assert daemon.metric("penduwatch_mqtt_connections_total") == 0


@pytest.mark.parametrize("saves", [False, True])
@pytest.mark.slow
def test_replay_loses_nothing_when_it_is_back_before_the_daemon(rig, tmp_path, long_file, saves):
    broker = rig.mosquitto(f"persistence true\npersistence_location {tmp_path}/" if saves else "")
    daemon, client = rig.daemon(broker, *QUICK), rig.client(broker, listen=CROSSING)
    sender = replay(rig, broker, long_file, "--speed", 200)
    daemon.summary(received=10)
    daemon.child.send_signal(signal.SIGSTOP)
    sent = len(client.messages[CROSSING])
    until(lambda: len(client.messages[CROSSING]) > sent + 50)  # Confirmed, but only the broker's.
    broker.stop()
    broker.start()
    until(lambda: "penduwatch-replay" in broker.log.rpartition("running")[2])
    daemon.child.send_signal(signal.SIGCONT)
    assert_whole(daemon, sender, long_file)


@pytest.mark.slow
def test_replay_loses_nothing_when_the_embedded_broker_dies_with_a_queue(rig, long_file):
    broker = Embedded()
    daemon, client = rig.daemon(broker, *QUICK), rig.client(broker, listen=CROSSING)
    sender = replay(rig, broker, long_file, "--speed", 200)
    daemon.summary(received=10)
    daemon.child.send_signal(signal.SIGSTOP)
    sent = len(client.messages[CROSSING])
    until(lambda: len(client.messages[CROSSING]) > sent + 150)
    broker.signal(signal.SIGKILL)
    daemon.child.send_signal(signal.SIGCONT)
    assert_whole(daemon, sender, long_file)


@pytest.mark.slow
def test_bare_times_from_a_pipe_count_once_across_a_restart(rig, broker):
    daemon = rig.daemon(broker, *QUICK)
    lines = [f"{1.003 * i:.3f}\n" for i in range(1, 401)]
    command = [*COMMAND, "replay", "-", "--broker", broker.url]
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, env=environment()) as sender:
        print(*lines[:350], sep="", end="", file=sender.stdin, flush=True)
        daemon.summary(received=350)
        broker.signal(signal.SIGSTOP)
        print(*lines[350:], sep="", end="", file=sender.stdin, flush=True)
        broker.restart()
    assert sender.returncode == 0
    summary = daemon.summary(received=400)
    assert (summary["received"], summary["runs"]) == (400, 1)


@pytest.mark.parametrize(
    ("fault", "words"),
    [("killed", "Not all crossings"), ("frozen", "Not all crossings"), ("signal", "Stopped after")],
)
@pytest.mark.slow
def test_a_replay_cut_short_fails(rig, broker, fault, words):
    host = rig.daemon(broker, *LAB) if isinstance(broker, Embedded) else broker
    client = rig.client(broker)
    sender = replay(rig, broker, TABLE_1_FILE, "--patience", 0.5, "--keepalive", 1)
    until(lambda: client.messages[CROSSING])
    if fault == "signal":
        sender.child.terminate()
    elif fault == "killed":
        host.kill()
    else:
        broker.signal(signal.SIGSTOP)
    assert sender.child.wait(60) == 1
    assert words in sender.log
    assert "Traceback" not in sender.log
    if fault == "frozen":
        broker.signal(signal.SIGCONT)


def test_replay_does_not_overflow_the_queue_of_an_absent_daemon(rig, long_file):
    broker = rig.mosquitto()
    daemon, flat_out = rig.daemon(broker, *QUICK), ["--broker", broker.url, "--speed", 0]
    refused = penduwatch("replay", TABLE_1_FILE, *flat_out, "--pendulum", "typo", status=2)
    assert "Unknown pendulum" in refused.stderr
    daemon.stop()
    assert "is away" in penduwatch("replay", long_file, *flat_out, "--patience", 0, status=1).stderr


def test_replay_fails_if_the_daemon_missed_its_beginning(rig):
    broker = rig.mosquitto()
    client = rig.client(broker)
    command = [*COMMAND, "replay", "-", "--broker", broker.url]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, text=True, env=environment()) as sender:
        print(TABLE_1[0], file=sender.stdin, flush=True)
        until(lambda: client.messages[CROSSING])
        rig.daemon(broker, *LAB)
        assert "came after the first crossings" in sender.communicate(f"{TABLE_1[1]}\n", 60)[1]
    assert sender.returncode == 1


def test_replay_notices_an_acl_that_drops_its_crossings(rig, tmp_path):
    acl = tmp_path / "acl"
    acl.write_text(
        "topic readwrite #\nuser viewer\ntopic read #\n"
        f"user sensor\ntopic write {CROSSING}\ntopic read {POSTERIOR}\n"
    )
    daemon = rig.daemon(rig.mosquitto(f"acl_file {acl}"), *LAB)
    command = ["replay", TABLE_1_FILE, "--broker", daemon.url, "--speed", 0, "--username"]
    # No echo will come, so there is no use in waiting for one.
    without_the_wait = (
        "from penduwatch.cli.main import main; from penduwatch.mqtt import replay; "
        "replay.ECHO_SECONDS = 0.1; main()"
    )
    viewer_command = [sys.executable, "-c", without_the_wait, *command, "viewer"]
    viewer = rig.own(Process(viewer_command, rig.new_folder() / "log")).start()
    assert viewer.child.wait(60) == 1
    assert "ACL" in viewer.log.splitlines()[-1]
    assert "Traceback" not in viewer.log
    assert daemon.summary()["received"] == 0
    penduwatch(*command, "sensor")
    assert daemon.summary(received=10)["received"] == 10


def test_an_acl_that_forbids_our_summaries_is_named(rig, tmp_path):
    acl = tmp_path / "acl"
    acl.write_text("topic read #\ntopic write penduwatch/+/crossing\n")
    broker = rig.mosquitto(f"acl_file {acl}")
    daemon = rig.daemon(broker, *LAB, wait=False)
    assert_unhealthy(daemon, POSTERIOR)
    assert "ACL" in daemon.get("/healthz")[1]
    acl.write_text("topic readwrite #\n")
    broker.signal(signal.SIGHUP)
    until(lambda: "Reloading" in broker.log)
    rig.client(broker).send(TABLE_1[0])
    daemon.ready()


def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(rig):
    with iotcore.Broker(port=free_port(), listen="127.0.0.1") as plain:
        broker = SimpleNamespace(port=plain.port, url=f"mqtt://127.0.0.1:{plain.port}")
        daemon = rig.daemon(broker, *GARCHING)
        rig.client(broker).send(*TABLE_1)
        assert daemon.summary(received=10)["received"] == 10
