"""A long journal is recomputed in blocks."""

import json
import shutil

import numpy as np
import pytest

from penduwatch import Crossing, Estimator, Settings
from penduwatch.pendulum.runs.corrections import Correction
from penduwatch.store import reader
from penduwatch.store.bodies import NewRun
from penduwatch.store.journal import Journal
from penduwatch.store.reader import JournalReader
from tests.rig import penduwatch, until
from tests.swings import beats, fed, gate, shifted

SETTINGS = Settings(length=1, angle=5)


def steady(count, first=0, run="a"):
    noise = np.random.default_rng(first).normal(0, 2e-4, count).tolist()
    return [Crossing(round(1.0035 * n + e, 6), run, n) for n, e in enumerate(noise, first)]


def write(state, messages):
    with Journal(state) as journal, journal.transaction():
        journal.register({"pendulum": SETTINGS})
        for number, message in enumerate(messages):
            is_crossing = isinstance(message, Crossing)
            journal.append(1, 1.7e9 + 1.0035 * number, 0, [message] if is_crossing else message)
    return state


def read(journal):
    return JournalReader(journal, journal.segment("pendulum"))


def save(journal, journal_reader):
    with journal.transaction():
        journal.save_checkpoint(1, journal_reader.checkpoint())


STREAMS = {
    "faulty gate": gate(duration=600, angle=25, missed=0.005, stray=0.005, doubled=0.005),
    "two releases": [*beats(duration=300), *shifted(beats(duration=300, seed=1), 300.4)],
    "a poll of 10 ms": [Crossing(round(each.t, 2)) for each in beats(duration=700, damping=0.001)],
}


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.slow
def test_a_block_numbers_the_swings_as_single_events_do(name):
    singly, at_once = (fed(STREAMS[name], batch, keep_all=True) for batch in (1, 10_000))
    assert [v.reason for v in at_once.verdicts()] == [v.reason for v in singly.verdicts()]
    expected, found = singly.summary(), at_once.summary()
    for key in ("runs", "used", "missed", "warnings"):
        assert found[key] == expected[key]
    assert found["mean_period"] == pytest.approx(expected["mean_period"], rel=1e-4)
    assert found["g"]["mean"] == pytest.approx(expected["g"]["mean"], abs=0.3 * expected["g"]["sd"])


def test_blocks_agree_with_live_and_do_not_depend_on_restarts(tmp_path):
    first, second = steady(1400, run=None), steady(1300, 2000, run=None)
    live = Estimator(SETTINGS)
    for crossings in (first, second):
        for crossing in crossings:
            live.add(crossing)
        live.new_run()

    with Journal(write(tmp_path, [*first, NewRun(), *second])) as journal:
        alone = read(journal)
        alone.advance_to_end()
        expected = alone.summary()
        assert len(alone.estimator.history()) > 20

        restarts = 0
        while (restarted := read(journal)).is_in_blocks:
            restarted.advance(seconds=0)
            save(journal, restarted)
            restarts += 1
        restarted.advance_to_end()
        assert restarted.summary() == expected
    assert 2 < restarts < 10
    g = live.summary()["g"]
    assert expected["g"]["mean"] == pytest.approx(g["mean"], abs=0.3 * g["sd"])
    assert (expected["runs"], expected["used"]) == (2, 2700)


def test_a_correction_gives_one_result_whenever_it_is_found(tmp_path):
    before = [*steady(2300), *steady(30, run="b")]
    with Journal(write(tmp_path, before)) as journal:
        following = read(journal)
        following.advance_to_end()
        save(journal, following)
        with journal.transaction():
            journal.append(1, 1.8e9, 0, Correction("b", dropped=True))
            for crossing in steady(300, run="c"):
                journal.append(1, 1.8e9 + crossing.t, 0, [crossing])
        following.advance()
        following.advance_to_end()
        restarted = read(journal)
        restarted.advance_to_end()
        assert restarted.summary() == following.summary()
        assert following.summary()["used"] == 2600


def test_one_entry_that_fails_costs_its_block_nothing_else(tmp_path, monkeypatch):
    add_arrivals = Estimator.add_arrivals

    def failing(estimator, arrivals):
        if any(each.crossings[0].seq == 77 for each in arrivals):
            raise MemoryError
        return add_arrivals(estimator, arrivals)

    monkeypatch.setattr(Estimator, "add_arrivals", failing)
    monkeypatch.setattr(reader, "RETRY_PAUSES", ())
    with Journal(write(tmp_path, steady(2200))) as journal:
        journal_reader = read(journal)
        journal_reader.advance_to_end()
        assert journal_reader.summary()["received"] == 2199


@pytest.mark.slow
def test_a_daemon_that_is_killed_while_it_recomputes_ends_as_one_left_alone(rig, tmp_path):
    count = 60_000
    state = write(tmp_path / "state", steady(count))
    copy = shutil.copytree(state, tmp_path / "copy")
    config = tmp_path / "two.toml"
    config.write_text(
        "[pendulums.pendulum]\nlength = 1\nangle = 5\n[pendulums.other]\nlength = 1\n"
    )
    daemon = rig.daemon(None, "--config", config, "--checkpoint-interval", 0.1, state=state)

    (warning,) = until(lambda: daemon.summary()["warnings"])
    assert warning["code"] == "recomputing" and f"of {count:,} messages" in warning["message"]
    rig.client(daemon, listen=None).send(1.5, to="other")
    assert daemon.summary("other", 1)["received"] == 1
    assert daemon.summary()["received"] < count
    assert "Recomputing from the journal" in daemon.log
    daemon.kill()

    ended = daemon.start().ready().summary(received=count)
    assert [ended] == json.loads(penduwatch("status", "--json", "--state", copy).stdout)
