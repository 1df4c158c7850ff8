import contextlib
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Else every new interpreter would compile penduwatch again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

from tests.rig import BROKERS, Rig, forking

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def fork_server(pytestconfig):
    """Only on Linux: macOS's libraries do not survive a fork, and Windows has none."""
    is_wanted = sys.platform == "linux" and not pytestconfig.getoption("--no-fork")
    with forking() if is_wanted else contextlib.nullcontext():
        yield


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.close()


@pytest.fixture(params=BROKERS)
def broker(request, rig):
    """Each in turn. The embedded one runs once a daemon has been given it."""
    return rig.broker(request.param)


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: a long test, which only `make test-slow` runs")


def pytest_addoption(parser):
    parser.addoption(
        "--every-command", action="store_true", help="Slow ones too, in the smoke test"
    )
    parser.addoption(
        "--no-fork", action="store_true", help="Start a new interpreter for every process"
    )
