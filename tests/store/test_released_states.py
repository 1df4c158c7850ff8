"""The state of format 2 that commit 65cdac7 wrote opens whole. It is never made again.

It holds three pendulums, all simulated, and all given a latitude over HTTP:

- `hall`, from the settings file, has the angle model.
- `bench`, from the settings file, has a gate. It was reset once, and its length and label were
  edited over HTTP.
- `group` was added over HTTP. It has runs at two lengths, and trials at two more.
"""

import csv
import json
import shutil

import pytest

from tests.rig import ROOT, fit, penduwatch

FIXTURE = ROOT / "tests" / "released_states" / "format-2"
SUMMARIES = {
    summary["pendulum"]: summary for summary in json.loads((FIXTURE / "summaries.json").read_text())
}
OWNER_TOKEN = "the-owner-token-of-the-fixture"
CROSSING_COUNTS = ("runs", "received", "used", "outliers", "missed", "seq_gaps")
# An export holds no message that was dropped, so only a state has these.
MESSAGE_COUNTS = ("repeats", "rejected", "ignored", "waiting")
# The model may be refined, so g need not be the same to the last digit.
MEAN_TOLERANCE_SDS, SD_TOLERANCE = 0.6, 0.4


@pytest.fixture
def state(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(FIXTURE / "penduwatch.db", tmp_path / "state")
    return tmp_path / "state"


def assert_agrees(now, released, counts=CROSSING_COUNTS + MESSAGE_COUNTS):
    assert {key: now[key] for key in counts} == {key: released[key] for key in counts}
    assert now["model"] == released["model"]
    for quantity in ("g", "length_offset"):
        if then := released[quantity]:
            tolerance = MEAN_TOLERANCE_SDS * then["sd"]
            assert now[quantity]["mean"] == pytest.approx(then["mean"], abs=tolerance)
            assert now[quantity]["sd"] == pytest.approx(then["sd"], rel=SD_TOLERANCE)


def assert_all_agree(summaries):
    assert sorted(summary["pendulum"] for summary in summaries) == sorted(SUMMARIES)
    for now in summaries:
        released = SUMMARIES[now["pendulum"]]
        assert_agrees(now, released)
        assert now["local_gravity"]["g"] == pytest.approx(released["local_gravity"]["g"])


def status(state, *flags):
    return json.loads(penduwatch("status", "--json", "--state", state, *flags).stdout)


def test_status_gives_each_pendulum_and_the_archive(state):
    assert_all_agree(status(state))
    archive = status(state, "--pendulum", "bench", "--archive", 1)
    assert_agrees(archive, json.loads((FIXTURE / "bench-1.json").read_text()))


def test_the_backup_restores(tmp_path):
    backup = shutil.copy(FIXTURE / "backup.db", tmp_path)
    penduwatch("restore", backup, "--state", tmp_path / "state")
    assert_all_agree(status(tmp_path / "state"))


def test_the_export_of_lengths_and_trials_is_as_released(state):
    exported = penduwatch("export", "--state", state, "--pendulum", "group").stdout
    assert exported == (FIXTURE / "group.csv").read_text()


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("hall", ["--model", "angle", "--length", 7.4, "--angle", 5]),
        ("bench", ["--length", 1.02, "--length-sd", 0.001]),
        ("group", ["--length-sd", 0.002, "--angle", 5]),
    ],
)
def test_fit_reads_a_released_export(name, flags):
    assert_agrees(fit(FIXTURE / f"{name}.csv", *flags), SUMMARIES[name], CROSSING_COUNTS)


def test_a_daemon_keeps_the_edits_the_added_bench_and_its_token_and_carries_on(rig, state):
    settings = ["--config", FIXTURE / "settings.toml"]
    daemon = rig.daemon(None, *settings, state=state, PENDUWATCH_TOKEN=OWNER_TOKEN)
    assert_all_agree([daemon.summary(name, then["received"]) for name, then in SUMMARIES.items()])
    assert len(json.loads(daemon.get("/api/pendulums")[1])) == len(SUMMARIES)

    def settings_of(name):
        return json.loads(daemon.ask("PATCH", f"/api/pendulums/{name}", {}, OWNER_TOKEN)[1])

    bench, group = settings_of("bench"), settings_of("group")
    assert (bench["length"], bench["label"]) == (1.02, "Gate by the window")
    assert (group["length_sd"], group["label"]) == (0.002, "Group Ä")

    def post(crossing):
        """With the token that the bench was given by the release, as on a printed QR code."""
        token = (FIXTURE / "group.token").read_text().strip()
        return json.loads(daemon.ask("POST", "/api/pendulums/group/crossings", crossing, token)[1])

    with (FIXTURE / "group.csv").open() as export:
        *_, last_row = csv.DictReader(export)
    last_trial = {key: json.loads(last_row[key]) for key in ("t", "seq")}
    last_trial |= {"length_m": 1.4, "trial_periods": 10}
    assert post(last_trial)["outcome"] == "duplicate"
    assert post(last_trial | {"seq": last_trial["seq"] + 1})["outcome"] == "accepted"
    released = SUMMARIES["group"]
    now = daemon.summary("group", released["received"] + 1)
    assert (now["used"], now["runs"]) == (released["used"] + 1, released["runs"])
