import asyncio
import threading

import pytest

from penduwatch.daemon.crew import Crew


async def test_jobs_pass_a_stuck_one_and_each_gets_its_own_result_or_error():
    crew, release = Crew(), threading.Event()
    try:
        stuck = crew.submit(release.wait)
        failing, others = crew.submit(lambda: 1 / 0), [crew.submit(n.__neg__) for n in range(200)]
        assert await asyncio.wait_for(asyncio.gather(*others), 30) == [-n for n in range(200)]
        with pytest.raises(ZeroDivisionError):
            await failing
        assert not stuck.done()
        release.set()
        assert await asyncio.wait_for(stuck, 30) is True
    finally:
        release.set()
        crew.close(wait=True)
