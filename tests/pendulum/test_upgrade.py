"""The bytes of a released `save()` restore, and carry on. They are never made again."""

import json

import pytest

from penduwatch import Crossing, Estimator, Settings
from tests.rig import ROOT

FOLDER = ROOT / "tests" / "released_states" / "saved-28bf675"
CASES = json.loads((FOLDER / "cases.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_saved_bytes_restore_and_carry_on(name):
    case = CASES[name]
    estimator = Estimator(Settings(**case["settings"]))
    estimator.restore((FOLDER / f"{name}.bin").read_bytes())
    for rest, then in (([], case["saved"]), (case["rest"], case["final"])):
        estimator.add([Crossing(**fields) for fields in rest])
        now = estimator.summary()
        assert [now[key] for key in then if key != "g"] == [then[key] for key in then if key != "g"]
        assert now["g"]["mean"] == pytest.approx(then["g"]["mean"], abs=0.6 * then["g"]["sd"])
        assert now["g"]["sd"] == pytest.approx(then["g"]["sd"], rel=0.4)
    again = Estimator(estimator.settings)
    again.restore(estimator.save())
    assert again.summary() == estimator.summary()


@pytest.mark.parametrize(
    ("change", "share"), [({"length": 2}, 1), ({"particles": 99}, 1), ({}, 0.9)]
)
def test_other_settings_and_cut_off_bytes_are_still_refused(change, share):
    saved = (FOLDER / "gate.bin").read_bytes()
    with pytest.raises(ValueError):
        Estimator(Settings(**CASES["gate"]["settings"] | change)).restore(
            saved[: int(share * len(saved))]
        )
