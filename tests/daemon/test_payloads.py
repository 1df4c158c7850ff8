"""Any payload is either refused with a reason, or comes back from the journal as it went in."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from penduwatch import InputError
from penduwatch.daemon.config import Source
from penduwatch.daemon.payloads import decode
from penduwatch.mqtt.connection import Delivery
from penduwatch.pendulum.events.crossing import identity
from penduwatch.store.bodies import from_body, to_body

KEYS = ["t", "run", "seq", "release", "edge", "blocked", "unit", "replay", "command", "a", "b"]
WORDS = ["blocked", "ms", "reset", "2025-02-07T15:36:44Z", "0001-01-01T00:00+23:00", "\ud800"]
leaves = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.sampled_from(WORDS)
)
values = st.recursive(
    leaves, lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(KEYS), inner)
)
crossings = st.builds(
    lambda t, rest: {"t": t, **rest}, st.floats(), st.dictionaries(st.sampled_from(KEYS), leaves)
)
payloads = st.binary() | (values | crossings).map(lambda value: json.dumps(value).encode())
sources = st.sampled_from([Source(), Source(time_field="a.b"), Source(clock="arrival")])


@settings(max_examples=600)
@given(payloads, st.sampled_from(["crossing", "crossing", "command"]), sources)
def test_any_payload_is_refused_or_stored_faithfully(payload, kind, source):
    try:
        message = decode(Delivery("topic", payload, 1.7e9), kind, source)
    except InputError as error:
        assert 0 < len(str(error).encode()) < 1000
        return
    assert from_body(to_body(message).encode().decode()) == message
    if isinstance(message, list):
        assert all(identity(crossing).encode() for crossing in message)
