"""The warnings about what the sensor sends."""

from penduwatch.pendulum.diagnostics.catalog import MESSAGES_LOST, UNPAIRED_EDGES, Notice
from penduwatch.pendulum.events.sensor import Sensor

# So many edges may lack a partner, or this share of all.
FREE_UNPAIRED, MAX_UNPAIRED_SHARE = 4, 0.2


def unpaired_edges(sensor: Sensor) -> Notice | None:
    """Warns if many of a gate's edges have no partner."""
    if sensor.unpaired_edges <= max(FREE_UNPAIRED, MAX_UNPAIRED_SHARE * sensor.edges):
        return None
    return UNPAIRED_EDGES.notice(
        f"{sensor.unpaired_edges} of {sensor.edges} gate edges have no partner. Send both "
        "'blocked' and 'clear', or leave 'edge' out."
    )


def messages_lost(sensor: Sensor) -> Notice | None:
    """Warns while `seq` has gaps."""
    if not sensor.seq_gaps:
        return None
    return MESSAGES_LOST.notice(
        f"Gaps in 'seq' show that {sensor.seq_gaps} messages never arrived. "
        "Check the broker's queue and the sensor's link."
    )
