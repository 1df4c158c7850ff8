"""What the tests of the firmware share: a swing, and how to judge its g."""

import pytest

from tests.deploy.shipped import DEPLOY
from tests.rig import ROOT, penduwatch

SENSORS, BOARDS = DEPLOY / "sensors", ROOT / "tests/deploy/boards"
TRUE_G = 9.79


def swing(seconds):
    """The microseconds of a 1 m pendulum's edges, the first of which blocks the gate."""
    flags = "--g", TRUE_G, "--duration", seconds, "--damping", 0.001
    rows = penduwatch("simulate", *flags).stdout.splitlines()[2:]
    return [round(float(row.split(",")[0]) * 1e6) for row in rows]


def assert_g_is_right(summary):
    assert summary["g"]["mean"] == pytest.approx(TRUE_G, abs=3 * summary["g"]["sd"])
    assert summary["g"]["sd"] < 0.02
