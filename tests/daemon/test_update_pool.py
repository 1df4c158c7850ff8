import asyncio
import threading

import pytest

from penduwatch.daemon.update_pool import UpdatePool


async def test_jobs_pass_a_stuck_one_and_each_gets_its_own_result_or_error():
    pool, release = UpdatePool(), threading.Event()
    try:
        stuck = pool.submit(release.wait)
        failing, others = pool.submit(lambda: 1 / 0), [pool.submit(n.__neg__) for n in range(200)]
        assert await asyncio.wait_for(asyncio.gather(*others), 30) == [-n for n in range(200)]
        with pytest.raises(ZeroDivisionError):
            await failing
        assert not stuck.done()
        release.set()
        assert await asyncio.wait_for(stuck, 30) is True
    finally:
        release.set()
        pool.close(wait=True)
