import subprocess
import sys

import pytest

from tests.rig import GARCHING, ROOT, TABLE_1_FILE, fit, penduwatch


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"], ["run", "--help"]])
def test_help_loads_no_scipy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "penduwatch", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Usage" in done.stdout
    assert "scipy" not in done.stderr
    assert "numpy" not in done.stderr


def test_fit_says_how_it_read_the_file_and_what_it_found():
    text = penduwatch("fit", TABLE_1_FILE, "--config", ROOT / "data" / "garching.toml").stdout
    assert "Read 10 times" in text
    assert "g = 9.1" in text
    assert "gravity_mismatch" in text


def test_flags_beat_the_environment_which_beats_the_file(tmp_path):
    config = tmp_path / "p.toml"
    config.write_text("[pendulums.p]\nlength = 7.4\nparticles = 100\n")
    common = "fit", TABLE_1_FILE, "--config", config
    assert "of 100 particles" in penduwatch(*common).stdout
    assert "of 200 particles" in penduwatch(*common, PENDUWATCH_PARTICLES="200").stdout
    both = penduwatch(*common, "--particles", 300, PENDUWATCH_PARTICLES="200")
    assert "of 300 particles" in both.stdout


def test_a_file_given_twice_counts_once():
    assert fit(TABLE_1_FILE, TABLE_1_FILE, *GARCHING) == fit(TABLE_1_FILE, *GARCHING)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", TABLE_1_FILE], "'length' is required"),
        (["fit", TABLE_1_FILE, "--length", "0"], "from 0.001 to 10000"),
        (["fit", "absent.csv", "--length", "1"], "absent.csv"),
        (["status", "--state", "absent"], "holds no penduwatch state"),
        (["replay", TABLE_1_FILE, "--broker", "ftp://127.0.0.1"], "must look like mqtt://"),
    ],
)
def test_bad_input_exits_2_with_its_cause(arguments, words):
    done = penduwatch(*arguments, status=2)
    assert words in done.stderr
    assert done.stdout == ""
