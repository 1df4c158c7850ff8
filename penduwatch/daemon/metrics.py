"""Prometheus metrics, read from the daemon's state at each scrape."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from penduwatch.daemon.disk import DiskWatch
from penduwatch.daemon.intake import Outcome
from penduwatch.daemon.worker import Worker
from penduwatch.mqtt.reconnecting_client import ReconnectingClient
from penduwatch.pendulum.summary import Summary

_SUMMARY_GAUGES: dict[str, tuple[str, Callable[[Summary], float | None]]] = {
    "effective_sample_size": ("ESS of the latest update, before resampling", lambda s: s["ess"]),
    "particles": ("Number of particles", lambda s: s["particles"]),
    "acceptance_ratio": ("Acceptance rate of the latest move", lambda s: s["acceptance_rate"]),
    "g_mean": ("Posterior mean of g in m/s^2", lambda s: s["g"]["mean"]),
    "g_sd": ("Posterior standard deviation of g in m/s^2", lambda s: s["g"]["sd"]),
    "g_lower": ("Lower end of the 95% interval of g in m/s^2", lambda s: s["g"]["ci95"][0]),
    "g_upper": ("Upper end of the 95% interval of g in m/s^2", lambda s: s["g"]["ci95"][1]),
    "has_result": ("0 while g is still the prior", lambda s: s["error_budget"] is not None),
    "g_local": (
        "Local gravity in m/s^2",
        lambda s: local["g"] if (local := s["local_gravity"]) else None,
    ),
    "period_seconds": ("Period at zero amplitude", lambda s: s["period"]["mean"]),
    "amplitude_degrees": ("Amplitude of the latest swing", lambda s: s["amplitude"]),
    "relative_amplitude": (
        "Amplitude as a share of the run's first",
        lambda s: s["relative_amplitude"],
    ),
    "measured_period_seconds": (
        "Period as measured over the last minute",
        lambda s: period["mean"] if (period := s["measured_period"]) else None,
    ),
    "measured_period_sd_seconds": (
        "Its timing error",
        lambda s: period["sd"] if (period := s["measured_period"]) else None,
    ),
    "rate_seconds_per_day": ("Gain against the nominal period", lambda s: s["rate"]),
    "quality_factor": ("Q of the latest run", lambda s: s["quality_factor"]),
    "noise_seconds": ("Timing noise of the latest run", lambda s: s["noise"]),
    "runs": ("Runs in the posterior", lambda s: s["runs"]),
    "waiting_edges": ("Gate edges that have no partner yet", lambda s: s["waiting"]),
    "seq_gaps": ("Messages that gaps in seq show to be missing", lambda s: s["seq_gaps"]),
}
_SUMMARY_COUNTERS: dict[str, tuple[str, Callable[[Summary], float | None]]] = {
    "crossings": ("Distinct crossings since the last reset", lambda s: s["received"]),
    "repeats": ("Crossings dropped as repeats since the last reset", lambda s: s["repeats"]),
    "rejected": ("Messages refused since the last reset", lambda s: s["rejected"]),
    "ignored": ("Messages that were no crossing, since the last reset", lambda s: s["ignored"]),
    "resamples": ("Resampling steps since the last reset", lambda s: s["resamples"]),
}
_WORKER_GAUGES: dict[str, tuple[str, Callable[[Worker], float | None]]] = {
    "backlog_messages": ("Messages stored but not yet in the posterior", lambda w: w.backlog),
    "checkpoint_age_seconds": (
        "Age of the oldest update that no checkpoint holds; 0 if there is none",
        lambda w: w.checkpoint_age,
    ),
    "last_crossing_timestamp_seconds": (
        "When the last crossing arrived",
        lambda w: w.last_crossing,
    ),
}


class Metrics(Collector):
    """The Prometheus collector of the daemon. `registry` holds all that /metrics shows."""

    def __init__(
        self,
        workers: Mapping[str, Worker],
        client: ReconnectingClient,
        disk: DiskWatch,
        can_store: Callable[[], bool],
    ) -> None:
        self._workers = workers
        self._client = client
        self._disk = disk
        self._can_store = can_store
        # Names that no pendulum has share one label, or a typo could flood Prometheus.
        self.unknown_names: Counter[str] = Counter()
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self.update_seconds = Histogram(
            "penduwatch_update_duration_seconds",
            "Time per message; a backlog is observed once per slice",
            ["pendulum"],
            buckets=(0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 1, 10),
            registry=self.registry,
        )

    def collect(self) -> Iterator[Metric]:
        """Yields the metrics as they are now. It runs outside the event loop."""
        client = self._client
        workers = dict(self._workers)  # The event loop may add one meanwhile.
        yield GaugeMetricFamily(
            "penduwatch_mqtt_connected", "1 while connected and subscribed", not client.problem
        )
        yield CounterMetricFamily(
            "penduwatch_mqtt_connections", "Connections made to the broker", client.connections
        )
        yield GaugeMetricFamily(
            "penduwatch_storage_ok", "1 while writes succeed", self._can_store()
        )
        for key, text, size in (
            ("free", "Free space on the disk of the state directory", self._disk.free),
            ("reserve", "Free space below which the daemon warns", self._disk.reserve),
        ):
            if size is not None:
                yield GaugeMetricFamily(f"penduwatch_disk_{key}_bytes", text, size)
        summaries = {name: w.summary for name, w in workers.items() if w.summary}
        for kind, table in (
            (GaugeMetricFamily, _SUMMARY_GAUGES),
            (CounterMetricFamily, _SUMMARY_COUNTERS),
        ):
            for key, (text, read) in table.items():
                yield _family(kind, key, text, {(name,): read(s) for name, s in summaries.items()})
        for key, (text, probe) in _WORKER_GAUGES.items():
            values = {(name,): probe(worker) for name, worker in workers.items()}
            yield _family(GaugeMetricFamily, key, text, values)

        verdicts = {
            (name, outcome): count
            for name, s in summaries.items()
            for outcome, count in (
                ("used", s["used"]),
                ("outlier", s["outliers"]),
                ("missed", s["missed"]),
            )
        }
        text = "Crossings by verdict; a gauge, because recent verdicts can change"
        yield _family(GaugeMetricFamily, "verdicts", text, verdicts, "outcome")
        warnings = {(name, w["code"]): 1 for name, s in summaries.items() for w in s["warnings"]}
        yield _family(GaugeMetricFamily, "warning", "1 while the summary warns", warnings, "code")
        messages = {
            (name, outcome): worker.outcomes[outcome]
            for name, worker in workers.items()
            for outcome in get_args(Outcome)
        }
        messages["", "rejected"] = self.unknown_names["rejected"]
        text = "Messages since the start, by outcome"
        yield _family(CounterMetricFamily, "messages", text, messages, "outcome")


def _family(
    kind: type[GaugeMetricFamily] | type[CounterMetricFamily],
    key: str,
    text: str,
    values: Mapping[Any, float | None],
    *labels: str,
) -> Metric:
    family = kind(f"penduwatch_{key}", text, labels=["pendulum", *labels])
    for label_values, value in values.items():
        if value is not None:
            family.add_metric(label_values, value)
    return family
