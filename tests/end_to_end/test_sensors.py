"""Sensors with firmware of their own: their topic, their field, or no clock at all."""

import datetime
import json
import time

from tests.rig import fit, penduwatch, until
from tests.swings import assert_finds_g, beats


def test_a_sensors_own_topic_and_field_with_iso_times(rig, broker):
    source = ["--topic", "tele/gate/RESULT", "--time-field", "data.Time", "--angle-sd", 0.25]
    daemon, client = rig.daemon(broker, "--length", 1, "--angle", 5, *source), rig.client(broker)
    crossings = beats()
    for crossing in crossings:
        moment = datetime.datetime.fromtimestamp(1.7e9 + crossing.t, datetime.UTC)
        client.publish("tele/gate/RESULT", {"data": {"Time": moment.isoformat()}})
    assert_finds_g(daemon.summary(received=len(crossings)), 0.005)


def test_the_arrival_clock_times_on_messages_but_not_off_or_retained_ones(rig):
    broker = rig.mosquitto()  # The embedded one can hold nothing before its daemon listens.
    client = rig.client(broker)
    client.publish("gate", "ON", retain=True)
    daemon = rig.daemon(broker, "--length", 1, "--topic", "gate", "--clock", "arrival")
    before = time.time()
    for word in ("ON", "OFF", "ON", "OFF"):
        client.publish("gate", word)
    until(lambda: daemon.metric("penduwatch_messages_total", outcome="ignored") == 3)
    assert daemon.summary(received=2)["received"] == 2
    rows = penduwatch("export", "--state", daemon.state).stdout.splitlines()[1:]
    assert [before < float(row.split(",")[2]) < time.time() for row in rows] == [True, True]


def test_simulate_writes_what_fit_reads(tmp_path):
    path = tmp_path / "swing.csv"
    penduwatch("simulate", "--g", 9.7, "--runs", 2, "--duration", 60, "--late", 0.05, "--out", path)
    summary = fit(path, "--length", 1)
    assert_finds_g(summary, 0.003, g=9.7)
    assert summary["runs"] == 2
    by_hand = penduwatch("simulate", "--sensor", "stopwatch", "--missed", 0.1).stdout
    piped = penduwatch("fit", "-", "--json", "--length", 1, "--angle", 10, stdin=by_hand)
    assert_finds_g(json.loads(piped.stdout), 0.02)
