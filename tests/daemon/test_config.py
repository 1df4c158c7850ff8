import pytest

from penduwatch import InputError, Settings
from penduwatch.daemon.config import Configuration


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({}, "'length' is required"),
        ({"length": -1}, "'length' must be a number from 0.001 to 10000, not -1"),
        ({"length": "nan"}, "'length' must be a number from"),
        ({"length": True}, "'length' cannot be true or false"),
        ({"length": 1, "particles": 10**9}, "'particles' must be a whole number from 16 to"),
        ({"length": 1, "model": "x"}, "'model' must be 'timing' or 'angle'"),
        ({"length": 1, "lenght_sd": 1}, "Did you mean 'length_sd'"),
        ({"length": 1, "model": "angle"}, "needs 'angle'"),
    ],
)
def test_bad_settings_name_the_key_and_what_it_allows(values, words):
    with pytest.raises(InputError, match=words):
        Settings(**values)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_one_file_holds_many_pendulums_and_flags_beat_it(tmp_path, encoding):
    path = tmp_path / "lab.toml"
    text = 'state = "here"\n[pendulums.a]\nlength = 1\nseed = 4\n[pendulums.b]\nlength = 2\n'
    path.write_text(text, encoding, newline="\r\n")
    configuration = Configuration(path, {"seed": "9"})
    found = [(p.name, p.settings.length, p.settings.seed) for p in configuration.pendulums()]
    assert found == [("a", 1, 9), ("b", 2, 9)]
    assert configuration.daemon.state_directory == tmp_path / "here"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("length = 1", "belongs under"),
        ("brokr = 'x'", "Did you mean 'broker'"),
        ("[pendulums.a]\nlength = 0", r"\[pendulums.a\]: 'length' must"),
        ("[pendulums.'a/#']\nlength = 1", "cannot name a pendulum"),
        ("[pendulums.a]\nlength = 1,5", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(tmp_path, text, words):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        Configuration(tmp_path / "bad.toml", {}).pendulums()
