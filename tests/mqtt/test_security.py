"""TLS, passwords, and that no secret gets out. Everything listens on loopback."""

import re
import subprocess
from urllib.parse import quote

import pytest

from penduwatch.daemon.config import DaemonSettings
from penduwatch.errors import InputError
from penduwatch.mqtt.embedded import EmbeddedBroker
from penduwatch.mqtt.endpoint import Endpoint
from tests.rig import GARCHING, ROOT, TABLE_1_FILE, need, penduwatch, until

# MARK survives any escaping, so a search for it finds the password in every form.
MARK = "Zq7xSecret"
USER, PASSWORD = "Lab.Sensor", f'{MARK} "p@ss":/#\\é'
REPLAY = ["replay", TABLE_1_FILE, "--speed", 0]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
    extras = {
        "ca": "",
        "other": "",
        "client": signed,
        "server": f"{signed} -addext subjectAltName=IP:127.0.0.1",
    }
    for name, extra in extras.items():
        words = (
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
            f"-subj /CN={name} -keyout {name}.key -out {name}.crt {extra}"
        )
        subprocess.run([need("openssl"), *words.split()], cwd=folder, check=True)
    add_user = [need("mosquitto_passwd"), "-c", "-b", folder / "users", USER, PASSWORD]
    subprocess.run(add_user, check=True)
    (folder / "password").write_text(f"{PASSWORD}\n", "utf-8")
    return folder


def secured_broker(rig, keys, tls=False):
    lines = ["allow_anonymous false", f"password_file {keys}/users"]
    if tls:
        lines += [f"cafile {keys}/ca.crt", "require_certificate true"]
        lines += [f"certfile {keys}/server.crt", f"keyfile {keys}/server.key"]
    broker = rig.mosquitto("\n".join(lines))
    broker.url = broker.url.replace("mqtt:", "mqtts:") if tls else broker.url
    return broker


def assert_no_secret(daemon, *more, secret=MARK):
    pages = [daemon.get(path)[1] for path in ("/", "/healthz", "/metrics", "/api/pendulums")]
    files = [path.read_text("latin-1") for path in daemon.state.rglob("*") if path.is_file()]
    assert files
    assert not [text for text in (*pages, *files, daemon.log, *more) if secret in text]


@pytest.mark.parametrize("source", ["variable", "file", "url"])
def test_a_password_from_each_source_works_and_stays_secret(rig, keys, source):
    broker = secured_broker(rig, keys)
    flags = [] if source == "url" else ["--username", USER]
    variables = {"PENDUWATCH_PASSWORD": PASSWORD} if source == "variable" else {}
    if source == "file":
        flags += ["--password-file", keys / "password"]
    if source == "url":
        broker.url = broker.url.replace("//", f"//{USER}:{quote(PASSWORD, safe='')}@")
    daemon = rig.daemon(broker, *GARCHING, *flags, **variables)
    client = rig.client(broker, login=(USER, PASSWORD))
    done = penduwatch(*REPLAY, "--broker", broker.url, *flags, **variables)
    assert daemon.summary(received=10)["received"] == 10
    until(lambda: client.last("penduwatch/pendulum/posterior"))
    assert_no_secret(daemon, done.stdout, done.stderr, *map(client.last, list(client.messages)))


def test_a_refused_password_is_named_but_not_shown(rig, keys):
    broker, words = secured_broker(rig, keys), "refused the user name or password"
    broker.url = broker.url.replace("//", f"//{USER}:{MARK}@")
    daemon = rig.daemon(broker, *GARCHING, wait=False)
    done = penduwatch(*REPLAY, "--broker", broker.url, status=1)
    until(lambda: words in daemon.get("/healthz")[1] and words in daemon.log)
    assert words in done.stderr
    assert_no_secret(daemon, done.stderr)


def test_tls_with_client_certificates_and_each_way_to_get_it_wrong(rig, keys):
    broker = secured_broker(rig, keys, tls=True)
    login = ["--username", USER, "--password-file", keys / "password"]
    ca, other_ca = (["--ca-file", keys / f"{name}.crt"] for name in ("ca", "other"))
    certificate, untrusted = (
        ["--cert-file", keys / f"{name}.crt", "--key-file", keys / f"{name}.key"]
        for name in ("client", "other")
    )
    daemon = rig.daemon(broker, *GARCHING, *login, *ca, *certificate)
    misled = rig.daemon(broker, *GARCHING, *login, *other_ca, *certificate, wait=False)
    for url, flags, words in [
        (broker.url, [*other_ca, *certificate], "certificate verify failed"),
        (broker.url.replace("127.0.0.1", "localhost"), [*ca, *certificate], "mismatch"),
        (broker.url, ca, "--cert-file"),
        (broker.url, [*ca, *untrusted], "--cert-file"),
        (broker.url.replace("mqtts:", "mqtt:"), [], "want mqtts://"),
    ]:
        assert words in penduwatch(*REPLAY, "--broker", url, *login, *flags, status=1).stderr
    until(lambda: "Check --ca-file" in misled.get("/healthz")[1])
    assert daemon.summary()["received"] == 0

    broker.kill()
    broker.start()
    until(lambda: daemon.metric("penduwatch_mqtt_connections_total") == 2)
    done = penduwatch(*REPLAY, "--broker", broker.url, *login, *ca, *certificate)
    assert daemon.summary(received=10)["received"] == 10
    for secret in (MARK, (keys / "client.key").read_text().splitlines()[2]):
        assert_no_secret(daemon, done.stderr, misled.log, secret=secret)
    assert "Traceback" not in daemon.log + misled.log


def test_the_embedded_broker_takes_only_its_password(rig):
    daemon = rig.daemon(None, *GARCHING, "--username", USER, PENDUWATCH_PASSWORD=PASSWORD)
    command = [*REPLAY, "--broker", daemon.url]
    for flags, password in [([], ""), (["--username", USER], MARK)]:
        done = penduwatch(*command, *flags, status=1, PENDUWATCH_PASSWORD=password)
        assert "refused the user name or password" in done.stderr
    assert daemon.summary()["received"] == 0
    penduwatch(*command, "--username", USER, PENDUWATCH_PASSWORD=PASSWORD)
    assert daemon.summary(received=10)["received"] == 10
    assert_no_secret(daemon)


@pytest.mark.parametrize("listen", ["0.0.0.0:1883", "[::]:1883", "192.0.2.1:1883"])
def test_the_embedded_broker_serves_a_network_only_with_a_password_or_consent(listen):
    """None of these is started, so nothing listens."""
    without_password, with_password = Endpoint("", 0, USER), Endpoint("", 0, USER, PASSWORD)
    with pytest.raises(InputError, match="--allow-anonymous"):
        EmbeddedBroker(DaemonSettings(listen=listen), without_password)
    assert (
        EmbeddedBroker(DaemonSettings(listen=listen), with_password).endpoint.password == PASSWORD
    )
    consent = DaemonSettings(listen=listen, allow_anonymous=True)
    assert EmbeddedBroker(consent, without_password).endpoint.port == 1883


@pytest.mark.parametrize(
    ("flags", "password"),
    [
        ([], f"{MARK}\udcff"),
        ([], f"{MARK}\x7f"),
        (["--broker", f"mqtt://{USER}:{MARK}/@127.0.0.1"], ""),
    ],
    ids=["not UTF-8", "control character", "broken URL"],
)
def test_an_unusable_password_is_refused_without_being_quoted(tmp_path, flags, password):
    own = ["--state", tmp_path, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
    command = ["run", *GARCHING, *own, "--username", USER, *flags]
    done = penduwatch(*command, status=2, PENDUWATCH_PASSWORD=password)
    assert "password" in done.stderr
    assert MARK not in done.stderr


def test_the_source_has_no_pickle():
    loaders = re.compile(r"(import|from) .*\b(pickle|shelve|marshal|dill|joblib)\b|pickle=True")
    sources = [*(ROOT / "penduwatch").rglob("*.py")]
    assert sources
    assert not [path for path in sources if loaders.search(path.read_text("utf-8"))]
