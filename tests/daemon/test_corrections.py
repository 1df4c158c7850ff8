"""Dropping, keeping and correcting runs, against a real daemon."""

import json

import pytest

from tests.rig import BROKERS, fit, penduwatch, until
from tests.swings import clicks, codes, result, shifted

FIRST, SECOND = ([c.t for c in clicks(seed=seed, jitter=0.02)] for seed in (1, 2))
SHORT = [c.t for c in clicks(seed=3, jitter=0.02, length=0.5)]
SNAGGED = [c.t for c in clicks(seed=4, jitter=0.02, length=0.995)]


def named(run, times, **fields):
    return [{"t": t, "run": run, **fields} for t in times]


def runs_of(daemon, name="pendulum"):
    def listed():
        status, text = daemon.get(f"/api/pendulums/{name}/runs")
        return status == 200 and [json.loads(text)]

    return until(listed)[0]


def statuses(daemon, name="pendulum"):
    return [run["status"] for run in runs_of(daemon, name)]


def assert_same_g(summary, expected):
    g = expected["g"]
    assert summary["g"]["mean"] == pytest.approx(g["mean"], abs=0.3 * g["sd"])
    assert summary["g"]["sd"] == pytest.approx(g["sd"], rel=0.2)
    assert codes(summary) == codes(expected)


def without_mistakes():
    long, short = clicks(seed=1, jitter=0.02), clicks(seed=3, jitter=0.02, length=0.5)
    return result([*shifted(long, run="a"), *shifted(short, run="c", length_m=0.5)], angle=5)


@pytest.mark.parametrize("kind", BROKERS)
def test_corrections_outlast_a_kill_a_recomputation_a_backup_a_move_and_an_export(
    rig, kind, tmp_path
):
    broker = rig.broker(kind)
    daemon = rig.daemon(broker, "--length", 1, "--angle", 5)
    client = rig.client(broker, listen=None)
    client.send(named("a", FIRST), named("b", SNAGGED), named("c", SHORT, length_m=0.55))
    total = len(FIRST + SNAGGED + SHORT)
    spoilt = daemon.summary(received=total)
    expected = without_mistakes()
    assert abs(spoilt["g"]["mean"] - expected["g"]["mean"]) > expected["g"]["sd"]

    client.send(
        {"command": "drop_run", "run": "b"},
        {"command": "correct_run", "run": "c", "length_m": 0.5},
        kind="command",
    )
    until(lambda: [run["length_m"] for run in runs_of(daemon)] == [1, 1, 0.5])
    assert statuses(daemon) == ["used", "dropped", "used"]
    corrected = daemon.summary(received=total)
    assert_same_g(corrected, expected)

    daemon.kill()
    daemon.start().ready()
    until(lambda: daemon.summary(received=total) == corrected)
    _, exported = daemon.get("/api/pendulums/pendulum/crossings.csv")
    assert daemon.stop() == 0

    export, backup, moved = tmp_path / "export.csv", tmp_path / "backup", tmp_path / "moved"
    penduwatch("export", "--state", daemon.state, "--out", export)
    assert export.read_text().splitlines() == exported.splitlines()
    assert len(exported.splitlines()) == 1 + total
    assert_same_g(fit(export, "--length", 1, "--angle", 5), expected)
    penduwatch("backup", backup, "--state", daemon.state)
    penduwatch("move", "pendulum", "--state", daemon.state, "--to", moved)
    for state in (backup, moved):
        (summary,) = json.loads(penduwatch("status", "--json", "--state", state).stdout)
        assert summary["g"] == corrected["g"]
    reseeded = rig.daemon(None, "--length", 1, "--angle", 5, "--seed", 7, state=moved)
    assert statuses(reseeded) == ["used", "dropped", "used"]
    assert_same_g(reseeded.summary(received=total), expected)


def test_runs_with_no_name_keep_their_ids_and_a_bench_corrects_its_own(rig):
    lab = rig.lab()
    own, other = (lab.add(name, length=1)["token"] for name in "ab")

    def command(token, **body):
        status, text = lab.ask("POST", "/api/pendulums/a/command", body, token)
        return status, json.loads(text).get("error")

    lab.write("POST", "/a/crossings", FIRST)
    lab.write("POST", "/a/crossings", [100.4 + t for t in SECOND])  # With no new_run between.
    before = lab.summary("a", len(FIRST + SECOND))
    first, second = runs_of(lab, "a")
    assert first.keys() >= {"id", "length_m", "crossings", "mean_period", "g", "status", "reason"}
    assert (first["crossings"], second["crossings"]) == (len(FIRST), len(SECOND))
    assert second["mean_period"] == before["mean_period"]

    assert command(other, command="drop_run", run=first["id"])[0] == 403
    assert command(own, command="drop_run", run=first["id"]) == (200, None)
    assert statuses(lab, "a") == ["dropped", "used"]
    assert lab.summary("a")["used"] == len(SECOND)
    assert command(own, command="keep_run", run=first["id"]) == (200, None)
    assert lab.summary("a")["g"]["mean"] == pytest.approx(before["g"]["mean"], abs=0.005)

    assert command(own, command="correct_run", run=second["id"], length_m=40, angle_deg=8)[0] == 200
    now = runs_of(lab, "a")
    assert [run["id"] for run in now] == [first["id"], second["id"]]
    assert (now[1]["length_m"], now[1]["angle_deg"], now[1]["status"]) == (40, 8, "set_aside")
    assert now[1]["reason"]

    for body, cause in [
        ({"command": "drop_run", "run": "<b>"}, "no run '<b>'"),
        ({"command": "drop_run"}, "'run'"),
        ({"command": "correct_run", "run": first["id"]}, "length_m"),
        ({"command": "correct_run", "run": first["id"], "length_m": -1}, "'length_m'"),
        ({"command": "correct_run", "run": first["id"], "angle_deg": 200}, "'angle_deg'"),
    ]:
        status, error = command(own, **body)
        assert status == 400 and cause in error, error
    assert runs_of(lab, "a") == now


def test_an_unknown_run_over_mqtt_is_warned_of(rig):
    daemon = rig.daemon(None, "--length", 1)
    rig.client(daemon, listen=None).send({"command": "drop_run", "run": "none"}, kind="command")
    (warning,) = until(lambda: daemon.summary()["warnings"])
    assert warning["code"] == "messages_rejected" and "no run 'none'" in warning["message"]


def test_a_new_class_archives_every_bench_and_keeps_the_cards(rig):
    lab = rig.lab()
    tokens = {name: lab.add(name, length=1, label=f"Bench {name}")["token"] for name in "abc"}
    for name in tokens:
        lab.write("POST", f"/{name}/crossings", FIRST)
        lab.summary(name, len(FIRST))
    lab.write("DELETE", "/c")
    shown = penduwatch("status", "--state", lab.state).stdout
    assert [f"Bench {name}: g" in shown for name in "abc"] == [True, True, False]
    by_label = penduwatch("report", "--state", lab.state, "--pendulum", "bench b").stdout
    assert "<h1>Gravity from a pendulum: Bench b</h1>" in by_label
    assert lab.get("/api/pendulums/b/report.html") == (200, by_label)
    assert lab.get("/class/report.html")[1] == penduwatch("report", "--state", lab.state).stdout

    assert lab.ask("POST", "/class/new", {}, lab.token)[0] == 200
    until(lambda: [lab.summary(name)["received"] for name in "ab"] == [0, 0])
    assert lab.ask("POST", "/api/pendulums/a/crossings", SECOND, tokens["a"])[0] == 200
    assert lab.summary("a", len(SECOND))["runs"] == 1
    _, archived = lab.get("/api/pendulums/b/crossings.csv?archive=1")
    assert len(archived.splitlines()) == 1 + len(FIRST)
    paths = ("b/crossings.csv?archive=9", "b/report.html?archive=x", "c/runs")
    assert [lab.get(f"/api/pendulums/{path}")[0] for path in paths] == [404, 400, 404]
    assert lab.ask("GET", "/class/report.html", Origin="http://elsewhere.test")[0] == 403
