import asyncio
import json
import logging
import shutil
import signal
from types import SimpleNamespace

import pytest

from penduwatch.daemon import disk
from tests.rig import until
from tests.swings import codes

MORE_THAN_ANY_DISK = 10**9


async def test_the_warning_comes_once_and_clears_above_a_margin(tmp_path, monkeypatch, caplog):
    megabytes, changes = [300, 250, 199, 150, 201, 199, 211, 205, None], []
    read, done = [], asyncio.Event()

    def disk_usage(_path):
        read.append(free := megabytes.pop(0) if megabytes else None)
        if free is None:
            loop.call_soon_threadsafe(done.set)
            raise OSError
        return SimpleNamespace(total=1, free=free * 1_000_000)

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    monkeypatch.setattr(disk, "CHECK_SECONDS", 0)
    caplog.set_level(logging.WARNING)
    loop = asyncio.get_running_loop()
    watch = disk.DiskWatch(tmp_path, lambda: changes.append((read[-1], len(watch.warnings()))))
    watch.set_reserve(200)
    task = asyncio.create_task(watch.run())
    await asyncio.wait_for(done.wait(), 30)
    assert not task.done()
    task.cancel()
    assert changes == [(199, 1), (211, 0)]
    assert [line.message.endswith("has 199 MB.") for line in caplog.records] == [True]


def test_every_summary_warns_while_the_daemon_stays_healthy(rig):
    path, tables = rig.folder / "settings.toml", "\npendulums = {a.length = 1, quiet.length = 1}"
    path.write_text(f"disk_reserve = {MORE_THAN_ANY_DISK}{tables}")
    daemon = rig.daemon(None, "--config", path)
    client = rig.client(daemon)

    def published(name):
        return codes(json.loads(until(lambda: client.last(f"penduwatch/{name}/posterior"))))

    client.send(1, 2, to="a")
    assert codes(daemon.summary("a", received=2)).count("disk_low") == 1
    assert published("quiet") == ["disk_low"]
    assert "Free some space" in daemon.get("/")[1]
    assert daemon.get("/healthz")[0] == 200
    assert daemon.log.count("Free some space") == 1
    free = shutil.disk_usage(daemon.state).free
    assert daemon.metric("penduwatch_disk_free_bytes") == pytest.approx(free, rel=0.5)
    assert daemon.metric("penduwatch_disk_reserve_bytes") == MORE_THAN_ANY_DISK * 1e6

    path.write_text(f"disk_reserve = 0{tables}")
    daemon.child.send_signal(signal.SIGHUP)
    until(lambda: published("quiet") == [] and "disk_low" not in published("a"))
