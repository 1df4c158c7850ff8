"""Writing over HTTP: what it changes, what lasts, and every refusal."""

import http.client
import json
import socket
import stat
from types import SimpleNamespace

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from penduwatch.daemon.registry import MAX_ADDED
from penduwatch.web import addresses, feeds, guard
from penduwatch.web.server import handle_errors
from tests.rig import COMMAND, TABLE_1, Process, free_port, penduwatch, until

TOKEN = "a-token-of-the-user's-own"
WRITES = [
    ("POST", "/api/pendulums", {"name": "new", "length": 1}),
    ("PATCH", "/api/pendulums", {"latitude": 1}),
    ("PATCH", "/api/pendulums/a", {"length": 2}),
    ("DELETE", "/api/pendulums/a", None),
    ("POST", "/class/new", {}),
    ("POST", "/api/pendulums/a/command", {"command": "reset"}),
    ("POST", "/api/pendulums/a/command", {"command": "new_run"}),
    ("POST", "/api/pendulums/a/crossings", {"t": 1.5, "run": "r"}),
    ("POST", "/api/pendulums/a/command", {"command": "drop_run", "run": "r"}),
    ("POST", "/api/pendulums/a/command", {"command": "keep_run", "run": "r"}),
    ("POST", "/api/pendulums/a/command", {"command": "correct_run", "run": "r", "length_m": 2}),
]


def statuses(daemon, token, **headers):
    return [daemon.ask(method, path, body, token, **headers)[0] for method, path, body in WRITES]


def names(daemon):
    return [summary["pendulum"] for summary in json.loads(daemon.get("/api/pendulums")[1])]


def test_run_is_read_only_without_a_token(rig):
    daemon = rig.daemon(None, "--pendulum", "a", "--length", 1)
    assert statuses(daemon, None) == statuses(daemon, TOKEN) == [403] * len(WRITES)
    assert [daemon.get(path)[0] for path in ("/lab", "/bench/a", "/class")] == [404, 404, 200]


def test_who_may_write(rig):
    lab = rig.lab()
    own, other = (lab.add(name, length=1)["token"] for name in "ab")
    assert statuses(lab, None) == [401] * len(WRITES)
    for wrong in (other, lab.token[:-1], lab.token + "x", "é"):
        assert statuses(lab, wrong) == [403] * len(WRITES)
    assert lab.ask("POST", f"/api/pendulums/a/crossings?token={lab.token}", 1)[0] == 401
    assert statuses(lab, lab.token, Origin="http://elsewhere.test") == [403] * len(WRITES)
    assert statuses(lab, lab.token, Sec_Fetch_Site="same-site") == [403] * len(WRITES)
    assert (names(lab), lab.summary("a")["received"]) == (["a", "b"], 0)

    assert statuses(lab, own, Origin=lab.http) == [403] * 6 + [200] * 5
    for disguised in (b'{"command": "reset"}\0', '{"command": "reset"}'.encode("utf-16")):
        assert lab.ask("POST", "/api/pendulums/a/command", disguised, own)[0] == 403
    assert [lab.ask("GET", "/lab/benches", None, t)[0] for t in (None, own)] == [401, 403]
    assert lab.summary("a", 1)["received"] == 1

    lab.write("DELETE", "/a")
    lab.add("a", length=1)
    assert lab.ask("POST", "/api/pendulums/a/crossings", 1, own)[0] == 403


def test_no_token_reaches_a_log_a_page_an_export_or_the_database(rig, tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", "utf-8-sig")
    lab = rig.lab("--token-file", tmp_path / "token")
    added = lab.ask("POST", "/api/pendulums", {"name": "a", "length": 7.4}, TOKEN)
    tokens = TOKEN, json.loads(added[1])["token"]
    for token in tokens:
        assert lab.ask("POST", "/api/pendulums/a/crossings", TABLE_1, token)[0] == 200
        assert lab.ask("POST", "/api/pendulums/a/crossings", b"{", token)[0] == 400
        with socket.create_connection(("127.0.0.1", int(lab.http.rpartition(":")[2]))) as raw:
            raw.sendall(f"GET / HTTP/1.1\r\nAuthorization: Bearer {token}\0\r\n\r\n".encode())
            assert b" 400 " in raw.recv(100)
    pages = ("/", "/lab", "/bench/a", "/class", "/class.csv", "/metrics", "/api/pendulums")
    pages += ("/bench/a/runs", "/class/report.html")
    pages += tuple(f"/api/pendulums/a/{each}" for each in ("runs", "crossings.csv", "report.html"))
    texts = [lab.get(path)[1] for path in pages]
    texts += [penduwatch(verb, "--state", lab.state).stdout for verb in ("export", "report")]
    assert lab.stop() == 0
    texts += [lab.log, *(path.read_text("latin-1") for path in lab.state.iterdir())]
    assert not [text for text in texts for token in tokens if token in text]


def test_changes_take_effect_at_once_and_outlast_a_kill(rig, broker, tmp_path):
    config = tmp_path / "lab.toml"
    config.write_text("[pendulums.filed]\nlength = 2\nlatitude = 10\n")
    daemon = rig.daemon(broker, "--config", config, "--own-topics-only", PENDUWATCH_TOKEN=TOKEN)
    client = rig.client(broker)

    def write(method, path, body=None):
        status, text = daemon.ask(method, f"/api/pendulums{path}", body, TOKEN)
        return status, json.loads(text)

    assert write("POST", "", {"name": "a", "length": 7, "topic": "own/gate"})[0] == 201
    until(lambda: client.last("penduwatch/a/posterior"))
    until(lambda: client.publish("own/gate", TABLE_1[0]) or daemon.summary("a")["received"])
    client.send(*TABLE_1[1:5], to="a")
    daemon.summary("a", 5)
    assert write("POST", "/a/crossings", TABLE_1) == (200, {"outcome": "accepted"})
    assert write("POST", "/a/crossings", TABLE_1) == (200, {"outcome": "duplicate"})
    assert write("PATCH", "/a", {"length": 7.4, "model": "angle", "angle": 5})[0] == 200
    assert write("PATCH", "/filed", {"length": 3, "latitude": None})[0] == 200
    before = daemon.summary("a", 10)
    assert before["g"]["mean"] == pytest.approx(9.106, abs=0.03)

    daemon.kill()
    config.write_text("[pendulums.filed]\nlength = 4\nlatitude = 10\n")
    daemon.start().ready()
    assert daemon.summary("a", 10) == before
    filed = write("PATCH", "/filed", {})[1]
    assert (filed["length"], "latitude" in filed) == (4, False)

    assert write("DELETE", "/filed")[0] == 409
    assert write("DELETE", "/a")[0] == 200
    assert names(daemon) == ["filed"]
    assert 'pendulum="a"' not in daemon.get("/metrics")[1]
    archived = penduwatch("status", "--state", daemon.state, "--pendulum", "a", "--archive", 1)
    assert "10 in 1 run" in archived.stdout
    late = rig.client(broker)
    until(lambda: late.last("penduwatch/filed/posterior"))
    until(lambda: not late.last("penduwatch/a/posterior"))


def test_bad_input_is_refused_with_its_cause_and_changes_nothing(rig):
    lab = rig.lab()
    lab.add("a", length=1, topic="gate")
    for path, body, status, cause in [
        ("", {"name": "a", "length": 1}, 409, "already"),
        ("", {"name": "b"}, 400, "'length' is required"),
        ("", {"length": 1}, 400, "'name'"),
        ("", {"name": "../b", "length": 1}, 400, "cannot name"),
        ("", {"name": "b", "length": -1}, 400, "'length' must"),
        ("", {"name": "b", "length": 1, "lenght_sd": 1}, 400, "Did you mean"),
        ("", {"name": "b", "length": 1, "label": "x\ny"}, 400, "one line"),
        ("", {"name": "b", "length": 1, "topic": "gate"}, 400, "in use"),
        ("", b'{"name": "b", "length": NaN}', 400, "'length' must"),
        ("", b'{"name": "b", "length": 1, "label": "\\ud800"}', 400, "'label'"),
        ("", [], 400, "an object"),
        ("", b"\xff", 400, "Not JSON"),
        ("/b/crossings", 1, 404, "no pendulum"),
        ("/a/crossings", {"t": "soon"}, 400, "ISO 8601"),
        ("/a/command", {"command": "new_run", "length_m": 0}, 400, "'length_m'"),
    ]:
        answer = lab.ask("POST", f"/api/pendulums{path}", body, lab.token)
        assert answer[0] == status and cause in json.loads(answer[1])["error"], answer
    for path, body in [("/a", {"name": "b"}), ("/a", {"length": None}), ("", {"latitude": 99})]:
        assert lab.ask("PATCH", f"/api/pendulums{path}", body, lab.token)[0] == 400
    assert (names(lab), lab.write("PATCH", "/a", {})["length"]) == (["a"], 1)
    assert "Traceback" not in lab.log


def test_bodies_rates_and_the_number_of_benches_are_limited(rig):
    lab, path = rig.lab(), "/api/pendulums/b0/crossings"
    token, neighbour = [lab.add(f"b{n}", length=1)["token"] for n in range(MAX_ADDED)][:2]
    status, text = lab.ask("POST", "/api/pendulums", {"name": "more", "length": 1}, lab.token)
    assert (status, f"Up to {MAX_ADDED}" in text) == (409, True)

    def answer_to_headers(bearer, body=b"", **headers):
        connection = http.client.HTTPConnection(lab.http.removeprefix("http://"), timeout=30)
        headers = {key.replace("_", "-"): value for key, value in headers.items()}
        connection.request("POST", path, body, {"Authorization": f"Bearer {bearer}", **headers})
        return connection.getresponse().status

    assert answer_to_headers(lab.token, Content_Length=guard.OWNER.body + 1) == 413
    assert answer_to_headers(token, Content_Length=guard.BENCH.body + 1) == 413
    assert answer_to_headers(token, iter([b" " * (guard.BENCH.body + 1)])) == 413

    padded = b"1".ljust(guard.BENCH.body)
    answers = [lab.ask("POST", path, padded, token)[0] for _ in range(8)]
    assert (answers[0], 429 in answers) == (200, True)
    assert lab.ask("POST", path.replace("b0", "b1"), padded, neighbour)[0] == 200
    assert until(lambda: lab.ask("POST", path, 2, token)[0] == 200)


async def test_a_stalled_body_and_one_page_too_many_are_refused(monkeypatch):
    monkeypatch.setattr(guard, "BODY_SECONDS", 0.05)
    monkeypatch.setattr(feeds, "MAX_OPEN", 1)
    gate, open_feeds = guard.Guard(SimpleNamespace(), TOKEN), feeds.Feeds()

    async def text():
        return "news"

    async def post(request):
        return await gate.body(request, guard.OWNER)

    async def feed(request):
        return await open_feeds.serve(request, text, 1)

    app = web.Application(middlewares=[handle_errors])
    app.add_routes([web.post("/", post), web.get("/", feed)])
    async with TestClient(TestServer(app)) as client, client.ws_connect("/") as first:
        assert await first.receive_str() == "news"
        with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
            await client.ws_connect("/")
        assert (await client.post("/", data=b"1", headers={"Content-Length": "9"})).status == 408


def test_lab_needs_no_settings_and_keeps_its_token_private(rig, tmp_path):
    command = [*COMMAND, "lab", "--http", f"127.0.0.1:{free_port()}"]
    lab = rig.own(Process(command, tmp_path / "log", XDG_STATE_HOME=str(tmp_path))).start()
    until(lambda: "start with --room" in lab.log)
    token = tmp_path / "penduwatch" / "token"
    assert lab.log.count(token.read_text()) == 1
    assert stat.S_IMODE(token.stat().st_mode) == 0o600
    assert lab.stop() == 0


def test_the_room_gets_the_address_of_its_own_network(monkeypatch):
    found = {
        "lo": ["127.0.0.1", ("::1", 0, 0)],
        "docker0": ["172.17.0.1"],
        "vboxnet0": ["192.168.56.1"],
        "eth0": ["169.254.3.4"],
        "wlan0": [("fe80::1", 0, 3), "10.4.0.7"],
    }
    adapters = [
        SimpleNamespace(nice_name=name, ips=[SimpleNamespace(ip=ip) for ip in ips])
        for name, ips in found.items()
    ]
    monkeypatch.setattr(addresses.ifaddr, "get_adapters", lambda: adapters)
    settings = SimpleNamespace(public_url=None)
    assert addresses.room_url("http://0.0.0.0:9807", settings) == "http://10.4.0.7:9807"
    assert addresses.room_url("http://127.0.0.1:9807", settings) is None
    assert "http://127.0.0.1:9807/lab#t\n" in addresses.welcome(
        "http://0.0.0.0:9807", settings, "t"
    )
    del adapters[1:]
    assert addresses.room_url("http://0.0.0.0:9807", settings) is None
