"""Whatever comes in whatever order: no crash, no NaN, and a restored state goes on the same."""

import json

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from penduwatch import Crossing, Estimator, Settings

steps = st.one_of(
    st.sampled_from([1.0, 1.0, 1.003, 2.0, 4.0, 0.01, 0.0, -1.0, -7.5, 40.0]),
    st.floats(0.9, 1.1),
    st.floats(-1e12, 1e12),
)
extras = st.one_of(
    st.just({}),
    st.just({"blocked": 0.02}),
    st.fixed_dictionaries({"blocked": st.floats(1e-300, 1e18)}),
    st.fixed_dictionaries({"edge": st.sampled_from(["blocked", "clear"])}),
    st.fixed_dictionaries(
        {},
        optional={
            "run": st.sampled_from("ab"),
            "seq": st.integers(0, 2**63 - 1),
            "unit": st.sampled_from(["s", "ms", "us", "ns"]),
            "release": st.floats(-1e18, 1e18),
        },
    ),
)
stretches = st.lists(st.tuples(steps, extras, st.integers(0, 30)), max_size=12)
options = st.sampled_from(
    [
        {},
        {"angle": 0},
        {"angle": 170},
        {"angle": 5, "angle_sd": 0, "length_sd": 0.25},
        {"method": "sis", "periods_per_event": 1},
        {"model": "angle", "angle": 5},
    ]
)


@pytest.mark.slow
@settings(max_examples=120)
@given(stretches, options)
@example([(8738010371.0, {"blocked": 1.0}, 30), (4.0, {}, 16)], {})
def test_any_stream_is_survived_and_resumes_exactly(stream, chosen):
    setup = Settings(length=1, particles=64, **chosen)
    unbroken, resumed, t = Estimator(setup, keep_all=True), Estimator(setup), 0.0
    for step, extra, count in stream:
        batch = [Crossing(t + step * n, **extra) for n in range(1, count + 1)]
        t += step * count
        saved, resumed = resumed.save(), Estimator(setup)
        resumed.restore(saved)
        for estimator in (unbroken, resumed):
            estimator.add(batch, arrival=t) if batch else estimator.new_run()
        summary = unbroken.summary()
        assert json.dumps(summary, allow_nan=False) == json.dumps(resumed.summary())
        assert 0 <= summary["used"] <= summary["received"]
    verdicts = unbroken.verdicts()
    assert len(verdicts) == unbroken.summary()["received"]
    assert sum(verdict.reason is None for verdict in verdicts) == unbroken.summary()["used"]
    json.dumps([verdicts, unbroken.run_table(), unbroken.timeline().tiers], allow_nan=False)
