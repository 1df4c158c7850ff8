"""The estimator as a script meets it."""

import numpy as np
import pytest

from penduwatch import Estimator, InputError, Settings


def estimator_after(*times):
    estimator = Estimator(Settings(length=1))
    estimator.add(times)
    return estimator


@pytest.mark.parametrize("bad", ["12", b"12", True, None, [9, "10"], {9: 10}, np.ones((2, 2))])
def test_what_is_no_time_is_refused_whole(bad):
    estimator = estimator_after(1, 2, 3)
    before = estimator.save()
    with pytest.raises(InputError, match="'t' must be"):
        estimator.add(bad)
    assert estimator.save() == before


@pytest.mark.parametrize("kind", [np.int64, np.float32, np.float64])
def test_numpy_numbers_count_like_plain_ones(kind):
    estimator = Estimator(Settings(length=1))
    assert estimator.add(np.arange(1, 6, dtype=kind)) == 5
    assert estimator.summary() == estimator_after(1, 2, 3, 4, 5).summary()


@pytest.mark.parametrize("share", [0, 0.001, 0.02, 0.5, 0.999])
def test_a_cut_off_state_is_refused_and_changes_nothing(share):
    estimator, saved = estimator_after(1, 2, 3), estimator_after(*range(40)).save()
    before = estimator.summary()
    with pytest.raises(ValueError):
        estimator.restore(saved[: int(share * len(saved))])
    assert estimator.summary() == before
