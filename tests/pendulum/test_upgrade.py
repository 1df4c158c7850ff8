"""The bytes of a released `save()` restore, and carry on. They are never made again."""

import json

import pytest

from penduwatch import Crossing, Estimator, Settings
from tests.rig import ROOT

RELEASED = ROOT / "tests" / "released_states"
CASES = {
    folder / f"{name}.bin": case
    for folder in sorted(RELEASED.glob("saved-*"))
    for name, case in json.loads((folder / "cases.json").read_text()).items()
}
GATES = [path for path in CASES if path.stem == "gate"]


def release_and_name(path):
    return f"{path.parent.name}/{path.stem}"


@pytest.mark.parametrize("path", CASES, ids=release_and_name)
def test_saved_bytes_restore_and_carry_on(path):
    case = CASES[path]
    estimator = Estimator(Settings(**case["settings"]))
    estimator.restore(path.read_bytes())
    for rest, then in (([], case["saved"]), (case["rest"], case["final"])):
        estimator.add([Crossing(**fields) for fields in rest])
        now = estimator.summary()
        assert [now[key] for key in then if key != "g"] == [then[key] for key in then if key != "g"]
        assert now["g"]["mean"] == pytest.approx(then["g"]["mean"], abs=now["g"]["sd"])
        # Unlike today's model, the releases took an angle with no sd to be right to 5%.
        may_be_misjudged = estimator.settings.model == "timing" and estimator.settings.angle
        assert 0.6 < now["g"]["sd"] / then["g"]["sd"] < (6 if may_be_misjudged else 1.4)
    again = Estimator(estimator.settings)
    again.restore(estimator.save())
    assert again.summary() == estimator.summary()


@pytest.mark.parametrize(
    ("change", "share"), [({"length": 2}, 1), ({"particles": 99}, 1), ({}, 0.9)]
)
@pytest.mark.parametrize("path", GATES, ids=release_and_name)
def test_other_settings_and_cut_off_bytes_are_still_refused(path, change, share):
    saved = path.read_bytes()
    estimator = Estimator(Settings(**CASES[path]["settings"] | change))
    with pytest.raises(ValueError):
        estimator.restore(saved[: int(share * len(saved))])
