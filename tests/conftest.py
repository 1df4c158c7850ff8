import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from tests.rig import BROKERS, Rig

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
    config.addinivalue_line("markers", "slow: a long sweep, which only `make test-slow` runs")


def pytest_addoption(parser):
    parser.addoption(
        "--every-command", action="store_true", help="Slow ones too, in the smoke test"
    )
