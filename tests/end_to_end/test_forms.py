"""Tables, traces and several lengths, through `fit` and through the daemon."""

import pytest

from penduwatch.pendulum.events.crossing import to_json
from tests.rig import fit, penduwatch, recording
from tests.swings import assert_finds_g, codes, gate

# The flags, then the range of g or the period, and the range of its sd.
FORMS = {
    "lengths-gate.csv": ([], "g", 9.76, 9.86, 0, 0.08),
    "lengths-ten-swings.csv": (["--periods-per-event=10"], "g", 9.3, 10.4, 0, 0.7),
    "lengths-five-swings.csv": (
        ["--periods-per-event=5", "--length-unit=cm"],
        "g",
        8.9,
        9.3,
        0,
        0.2,
    ),
    "angles-five-swings.txt": (["--periods-per-event=5"], "period", 3.04, 3.075, 0, 0.02),
    "separate-trials.csv": ([], "period", 1.005, 1.035, 0.009, 0.025),
    "trace-phone-gyroscope.csv": ([], "period", 1.26, 1.305, 0, 0.02),
    "trace-video-angle.txt": ([], "period", 1.407, 1.412, 0, 0.002),
    "trace-video-xy.txt": ([], "period", 2.412, 2.417, 0, 0.002),
    "peaks.txt": ([], "period", 2.412, 2.417, 0, 0.002),
}
# With the lengths that their owners state, these give 9.07, 10.15 and 9.92.
NO_EARTHLY_G = ("lengths-five-swings.csv", "trace-phone-gyroscope.csv", "trace-video-angle.txt")
LENGTHS = dict(zip(list(FORMS)[3:], (2.355, 0.26, 0.412, 0.5, 1.45, 1.45), strict=True))


@pytest.mark.slow
def test_each_real_form_gives_its_answer_by_fit_and_by_replay(rig, tmp_path):
    config, paths = tmp_path / "lab.toml", [recording(name) for name in FORMS]
    config.write_text("".join(f'[pendulums."{n}"]\nlength = {LENGTHS.get(n, 1)}\n' for n in FORMS))
    daemon = rig.daemon(None, "--config", config)
    for path, (name, (flags, key, low, high, least, most)) in zip(
        paths, FORMS.items(), strict=True
    ):
        length = [f"--length={LENGTHS[name]}"] if name in LENGTHS else []
        summary = fit(path, "--pendulum", name, *flags, *length)
        assert low < summary[key]["mean"] < high, name
        assert least < summary[key]["sd"] < most, name
        assert codes(summary) == ["gravity_mismatch"] * (name in NO_EARTHLY_G), name
        penduwatch("replay", path, "--pendulum", name, *flags, "--broker", daemon.url, "--speed", 0)
        assert daemon.summary(name, summary["received"]) == summary


def test_a_reversible_pendulum_is_refused_with_the_reason():
    done = penduwatch("fit", recording("kater.txt"), "--length", 0.65, status=2)
    assert "reversible" in done.stderr


@pytest.mark.slow
def test_five_lengths_that_are_all_stated_short(rig, tmp_path):
    daemon = rig.daemon(None, "--length", 1, "--length-sd", 0.0005)
    client, count = rig.client(daemon), 0
    errors = (4e-4, -5e-4, 1e-4, 3e-4, -4e-4)
    for seed, (length, error) in enumerate(zip((0.3, 0.6, 1.0, 1.4, 1.8), errors, strict=True)):
        client.send({"command": "new_run", "length_m": length - 0.031 + error}, kind="command")
        edges = gate(length=length, angle=5, duration=90, seed=seed)
        client.send([to_json(edge) for edge in edges])
        count += len(edges) // 2
    summary = daemon.summary(received=count)
    assert_finds_g(summary, 0.01)
    assert summary["g"]["mean"] == pytest.approx(9.81, abs=0.01)
    assert summary["length_offset"]["mean"] == pytest.approx(0.031, abs=0.002)
    assert all(words in daemon.get("/")[1] for words in ("T² against length", "<dt>Q</dt>"))
    assert daemon.metric("penduwatch_quality_factor") == summary["quality_factor"] > 100

    penduwatch("export", "--state", daemon.state, "--out", tmp_path / "all.csv")
    again = fit(tmp_path / "all.csv", "--length-sd", 0.0005)
    assert again["g"]["mean"] == pytest.approx(summary["g"]["mean"], abs=0.2 * summary["g"]["sd"])
