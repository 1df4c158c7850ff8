"""The alerts and the dashboard, against a real Prometheus and the real daemon."""

import http.client
import json
import math
import re
import shutil
from pathlib import Path
from urllib.parse import urlencode

import pytest

from tests.deploy.shipped import DEPLOY, output, replaced
from tests.rig import Process, free_port, need, penduwatch, until

PROMETHEUS = DEPLOY / "prometheus"
ALERTS = (PROMETHEUS / "alerts.yml").read_text()
ALERT_TESTS = Path(__file__).with_name("alerts.yml")
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/penduwatch.json").read_text("utf-8"))


class Prometheus(Process):
    def __init__(self, folder, daemon):
        self.port = free_port()
        here = {
            "penduwatch:9807": daemon.http.removeprefix("http://"),
            "scrape_interval: 5s": "scrape_interval: 500ms",
        }
        (folder / "config").write_text(replaced(PROMETHEUS / "prometheus.yml", here))
        shutil.copy(PROMETHEUS / "alerts.yml", folder)
        flags = [f"--config.file={folder}/config", f"--storage.tsdb.path={folder}/data"]
        address = f"--web.listen-address=127.0.0.1:{self.port}"
        super().__init__([need("prometheus"), *flags, address], folder / "log")

    def ask(self, route, **parameters):
        """None while it starts."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        try:
            connection.request("GET", f"/api/v1/{route}?{urlencode(parameters)}")
            response = connection.getresponse()
            text = response.read()
        except ConnectionError:
            assert self.child.poll() is None, self.log
            return None
        finally:
            connection.close()
        assert response.status in (200, 503), text
        return json.loads(text)["data"] if response.status == 200 else None

    def values(self, query):
        data = self.ask("query", query=query)
        return [float(series["value"][1]) for series in data["result"]] if data else []


def test_the_configuration_is_valid():
    assert "10 rules" in output(need("promtool"), "check", "config", PROMETHEUS / "prometheus.yml")


def test_each_alert_fires_and_holds_its_fire():
    assert "SUCCESS" in output(need("promtool"), "test", "rules", ALERT_TESTS)
    tested = re.findall(r"alertname: (\w+)", ALERT_TESTS.read_text())
    assert set(tested) == set(re.findall(r"alert: (\w+)", ALERTS))


def test_the_dashboard_uses_the_provisioned_source_and_labels_its_axes():
    source = (DEPLOY / "grafana/provisioning/datasources/penduwatch.yml").read_text()
    for part in (*DASHBOARD["panels"], *DASHBOARD["templating"]["list"]):
        assert f"uid: {part['datasource']['uid']}\n" in source
        if part["type"] == "timeseries":
            defaults = part["fieldConfig"]["defaults"]
            assert defaults["unit"] and defaults["custom"]["axisLabel"]


@pytest.mark.slow
def test_every_query_finds_data_from_the_real_daemon(rig):
    # A g far from the local one, so that there is a warning to show.
    swing = rig.folder / "swing.csv"
    penduwatch("simulate", "--g", 9.5, "--duration", 60, "--out", swing)
    broker = rig.mosquitto()
    daemon = rig.daemon(
        broker, "--pendulum", "lab.1", "--length", 1, "--latitude", 48, "--nominal-period", 2
    )
    prometheus = rig.own(Prometheus(rig.new_folder(), daemon)).start()
    until(lambda: prometheus.values("penduwatch_particles"))  # A rate needs a sample from before.
    penduwatch("replay", swing, "--pendulum", "lab.1", "--speed", 0, "--broker", broker.url)
    until(lambda: prometheus.values("penduwatch_crossings_total >= 58"))

    (selector,) = DASHBOARD["templating"]["list"]
    metric, label = re.fullmatch(r"label_values\((.+), (\w+)\)", selector["query"]).groups()
    assert prometheus.ask(f"label/{label}/values", **{"match[]": metric}) == ["lab.1"]
    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    assert queries
    for query in queries:
        filled = query.replace(f"${selector['name']}", "lab.1").replace("$__rate_interval", "5m")
        values = prometheus.values(filled)
        assert values and all(map(math.isfinite, values)), query
    # The alerts' unit tests make up their series, so they would not notice a renamed metric.
    assert not [m for m in re.findall(r"penduwatch_\w+", ALERTS) if not prometheus.values(m)]
    assert output(need("promtool"), "check", "metrics", stdin=daemon.get("/metrics")[1]) == ""
