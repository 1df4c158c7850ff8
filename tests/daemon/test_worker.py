import asyncio
import json

from penduwatch import Settings
from penduwatch.daemon import worker as worker_module
from penduwatch.daemon.update_pool import UpdatePool
from penduwatch.daemon.worker import Worker
from penduwatch.store.journal import Journal
from tests.swings import beats, codes, result


async def summaries_until(journal, received):
    """Runs a worker until it has counted that many crossings, and returns all it published."""
    summaries = []

    async def save(pendulum, checkpoint):
        with journal.transaction():
            journal.save_checkpoint(pendulum, checkpoint)

    def publish(_name, text):
        summary = json.loads(text)
        summaries.append(summary)
        if summary["received"] >= received:
            worker.stop()

    pool = UpdatePool()
    worker = Worker(
        "pendulum",
        journal,
        pool,
        checkpoint_interval=3600,
        save=save,
        publish=publish,
        observe=lambda _seconds: None,
        daemon_warnings=list,
    )
    try:
        await asyncio.wait_for(worker.run(), 60)
    finally:
        pool.close(wait=True)
    return summaries


async def test_recomputing_shows_its_progress_and_resumes_after_a_stop(tmp_path, monkeypatch):
    # One entry to a slice and a report after each, whatever the speed of the machine.
    monkeypatch.setattr(worker_module, "SLICE_SECONDS", 0)
    monkeypatch.setattr(worker_module, "PROGRESS_SECONDS", -1)
    crossings = beats()
    with Journal(tmp_path) as journal:
        with journal.transaction():
            journal.register({"pendulum": Settings(length=1)})
        pendulum = journal.segment("pendulum").pendulum
        with journal.transaction():
            for crossing in crossings:
                journal.append(pendulum, crossing.t, 0, [crossing])
        before_stop = await summaries_until(journal, 10)
        after_stop = await summaries_until(journal, len(crossings))

    *partial, final = before_stop + after_stop
    assert [summary["received"] for summary in partial] == list(range(1, len(crossings)))
    assert all(codes(summary)[0] == "recomputing" for summary in partial)
    assert f"10 of {len(crossings)} messages" in before_stop[-1]["warnings"][0]["message"]
    assert final == result(crossings, batch=1)
