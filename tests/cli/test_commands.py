import json

import pytest

from tests.rig import GARCHING, ROOT, TABLE_1_FILE, penduwatch


def test_fit_says_how_it_read_the_file_and_what_it_found():
    text = penduwatch("fit", TABLE_1_FILE, "--config", ROOT / "data" / "garching.toml").stdout
    assert "Read 10 times" in text
    assert "g = 9.1" in text
    assert "gravity_mismatch" in text


def test_flags_beat_the_environment_which_beats_the_file(command, tmp_path):
    config = tmp_path / "p.toml"
    config.write_text("[pendulums.p]\nlength = 7.4\nparticles = 100\n")
    common = "fit", TABLE_1_FILE, "--config", config
    assert "of 100 particles" in command(*common).out
    assert "of 200 particles" in command(*common, PENDUWATCH_PARTICLES="200").out
    both = command(*common, "--particles", 300, PENDUWATCH_PARTICLES="200")
    assert "of 300 particles" in both.out


def test_a_file_given_twice_counts_once(command):
    once = command("fit", "--json", TABLE_1_FILE, *GARCHING).out
    twice = command("fit", "--json", TABLE_1_FILE, TABLE_1_FILE, *GARCHING).out
    assert json.loads(twice) == json.loads(once)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", TABLE_1_FILE], "'length' is required"),
        (["fit", TABLE_1_FILE, "--length", "0"], "from 0.001 to 10000"),
        (["fit", "absent.csv", "--length", "1"], "absent.csv"),
        (["status", "--state", "absent"], "holds no penduwatch state"),
        (["replay", TABLE_1_FILE, "--broker", "ftp://127.0.0.1"], "must look like mqtt://"),
        (["replay", TABLE_1_FILE, "--patience", "-1"], "--patience must be 0 or more"),
    ],
)
def test_bad_input_exits_2_with_its_cause(command, arguments, words):
    printed = command(*arguments, status=2)
    assert words in printed.err
    assert printed.out == ""
