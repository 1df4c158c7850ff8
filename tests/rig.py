"""Real processes for tests: Mosquitto, the daemon and MQTT clients, all on loopback."""

import contextlib
import itertools
import json
import os
import queue
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
from collections import defaultdict
from pathlib import Path

import paho.mqtt.client as paho
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.fork_server import ForkServer

ROOT = Path(__file__).parent.parent
TABLE_1 = [1.51, 4.06, 7.06, 9.90, 12.66, 15.40, 15.58, 18.56, 21.38, 24.36]
TABLE_1_FILE = ROOT / "data" / "garching.csv"
GARCHING = ["--model", "angle", "--length", "7.4", "--angle", "5"]
BROKERS = ("mosquitto", "embedded")
COMMAND = [sys.executable, "-m", "penduwatch"]
# Most waits are short. In a long one, each poll takes time from the process that is awaited.
MIN_POLL_SECONDS, MAX_POLL_SECONDS = 0.003, 0.05
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_fork_server = None


def lacking(what):
    outcome = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    outcome(f"This test needs {what}; .ci/run installs it on Debian.")


def need(program):
    path = shutil.which(program, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        lacking(f"the program {program}")
    return path


def recording(name):
    if not (folder := os.environ.get("PENDUWATCH_RECORDINGS")):
        pytest.skip("Set PENDUWATCH_RECORDINGS to a folder of the public recordings.")
    return Path(folder, name)


def environment(**extra):
    kept = {key: value for key, value in os.environ.items() if not key.startswith("PENDUWATCH_")}
    return {**kept, **extra}


@contextlib.contextmanager
def forking():
    """Within it, `COMMAND` starts through the fork server wherever that makes no difference."""
    global _fork_server
    with contextlib.closing(ForkServer(environment(), ROOT)) as _fork_server:
        yield
    _fork_server = None


def _start(command, variables, stdout, stderr):
    """Starts a process with no input, and with its output in two open files."""
    program, arguments = command[: len(COMMAND)], command[len(COMMAND) :]
    if program == COMMAND and _fork_server and _fork_server.can_start(variables):
        return _fork_server.start(arguments, variables, stdout, stderr)
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, env=variables
    )


def _run(command, variables, stdin, timeout):
    """Runs a process to its end. One that is given input has pipes, and a new interpreter."""
    if stdin is not None:
        return subprocess.run(
            command, input=stdin, capture_output=True, text=True, timeout=timeout, env=variables
        )
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        child = _start(command, variables, stdout, stderr)
        try:
            status = child.wait(timeout)
        finally:
            child.kill()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(command, status, stdout.read(), stderr.read())


def penduwatch(*arguments, status=0, stdin=None, timeout=120, **variables):
    """Runs the command, and checks its exit status and that it printed no traceback."""
    done = _run([*COMMAND, *map(str, arguments)], environment(**variables), stdin, timeout)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def fit(*arguments):
    return json.loads(penduwatch("fit", "--json", *arguments).stdout)


def until(condition, timeout=60):
    """Polls until the condition gives something true, and returns that."""
    deadline, pause = time.monotonic() + timeout, MIN_POLL_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "The condition never came to hold."
        time.sleep(pause)
        pause = min(1.5 * pause, MAX_POLL_SECONDS)
    return result


def _own_ports():
    """A block for each test worker, below those that the system hands to whoever asks next."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    first = 20_000 + 1000 * (worker % 12)
    return itertools.cycle(random.Random().sample(range(first, first + 1000), 1000))


_PORTS = _own_ports()


def free_port():
    for port in itertools.islice(_PORTS, 1000):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("No port of this worker's block is free.")


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """A child that can be stopped and started again. Its output gathers in one log."""

    def __init__(self, command, log_path, **variables):
        self.command, self.variables = [str(word) for word in command], variables
        self.log_path, self.child = log_path, None

    @property
    def log(self):
        return self.log_path.read_text()

    def start(self):
        with self.log_path.open("a") as log:
            self.child = _start(self.command, environment(**self.variables), log, log)
        return self

    def stop(self, number=signal.SIGTERM):
        self.child.send_signal(number)
        return self.child.wait(60)

    def kill(self):
        if self.child:
            self.stop(signal.SIGKILL)


class Mosquitto(Process):
    def __init__(self, folder, extra):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        config = folder / "mosquitto.conf"
        lines = [f"listener {self.port} 127.0.0.1", "set_tcp_nodelay true", extra]
        if "allow_anonymous" not in extra:
            lines.append("allow_anonymous true")
        if os.geteuid() == 0:
            lines.append("user root")
        config.write_text("\n".join(lines) + "\n")
        super().__init__([need("mosquitto"), "-c", config], folder / "log")

    def start(self):
        super().start()
        until(lambda: self.child.poll() is not None or listening(self.port))
        assert self.child.poll() is None, self.log
        return self

    def signal(self, number):
        self.child.send_signal(number)

    def restart(self):
        self.kill()
        self.start()


class Embedded:
    """Stands where a Mosquitto does. The first daemon that is given it becomes its `host`."""

    def __init__(self):
        self.port, self.host = free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"

    @property
    def pid(self):
        if not Path("/proc/thread-self/children").exists():
            pytest.skip("Needs Linux's /proc.")
        lists = Path(f"/proc/{self.host.child.pid}/task").glob("*/children")
        return next((int(pid) for path in lists for pid in path.read_text().split()), None)

    def signal(self, number):
        os.kill(self.pid, number)

    def restart(self):
        """The daemon starts it again by itself."""
        old = self.pid
        self.signal(signal.SIGKILL)
        until(lambda: self.pid not in (old, None) and listening(self.port))


class Daemon(Process):
    """With no broker, or as the host of an `Embedded`, it runs the embedded one on `port`."""

    def __init__(self, folder, broker, arguments, state, verb="run", **variables):
        self.state = state or folder / "state"
        self.http = f"http://127.0.0.1:{free_port()}"
        self.port = broker.port if broker else free_port()
        self.url = broker.url if broker else f"mqtt://127.0.0.1:{self.port}"
        if isinstance(broker, Embedded) and not broker.host:
            broker.host, broker = self, None
        where = ["--broker", self.url] if broker else ["--listen", f"127.0.0.1:{self.port}"]
        own = ["--state", self.state, "--http", self.http.removeprefix("http://")]
        super().__init__([*COMMAND, verb, *where, *own, *arguments], folder / "log", **variables)

    def ready(self):
        until(lambda: self.child.poll() is not None or self.get("/healthz")[0] == 200)
        assert self.child.poll() is None, self.log
        return self

    def get(self, path):
        return self.ask("GET", path)

    def ask(self, method, path, body=None, token=None, **headers):
        """The status and the text; status 0 if nothing listens."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        headers = {key.replace("_", "-"): value for key, value in headers.items()}
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        request = urllib.request.Request(self.http + path, data, headers, method=method)
        try:
            with _DIRECT.open(request, timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def summary(self, name="pendulum", received=0):
        """Waits until it counts that many crossings."""

        def arrived():
            status, text = self.get(f"/api/pendulums/{name}")
            return status == 200 and json.loads(text)["received"] >= received and json.loads(text)

        return until(arrived)

    def metric(self, name, **labels):
        for family in text_string_to_metric_families(self.get("/metrics")[1]):
            for sample in family.samples:
                if sample.name == name and labels.items() <= sample.labels.items():
                    return sample.value
        return None


class Lab(Daemon):
    def __init__(self, folder, arguments, **variables):
        super().__init__(folder, None, arguments, None, "lab", **variables)

    @property
    def link(self):
        return until(lambda: re.search(r"http://\S+/lab#\S+", self.log))[0]

    @property
    def token(self):
        return self.link.partition("#")[2]

    def write(self, method, path, body=None):
        status, text = self.ask(method, f"/api/pendulums{path}", body, self.token)
        assert status // 100 == 2, text
        return json.loads(text)

    def add(self, name, **settings):
        return self.write("POST", "", {"name": name, **settings})

    def bench_token(self, name):
        return self.write("PATCH", f"/{name}", {})["token"]

    def bench_url(self, name, page=""):
        return f"{self.http}/bench/{name}{'/' * bool(page)}{page}#{self.bench_token(name)}"


class Client:
    """`messages` maps each topic to what came on it, unless `on_message` takes them."""

    def __init__(self, port, login=None, listen="penduwatch/#", on_message=None):
        self.messages = defaultdict(list)
        on_message = on_message or (lambda message: self.messages[message.topic].append(message))
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2)
        ready = threading.Event()
        self.paho.on_connect = lambda *_: self.paho.subscribe(listen, 1) if listen else ready.set()
        self.paho.on_subscribe = lambda *_: ready.set()
        self.paho.on_message = lambda _c, _d, message: on_message(message)
        self.confirmed = confirmed = queue.SimpleQueue()
        self.paho.on_publish = lambda _c, _d, number, *_: confirmed.put(number)
        self.paho.reconnect_delay_set(0.1, 0.5)
        if login:
            self.paho.username_pw_set(*login)
        self.paho.connect("127.0.0.1", port)
        self.paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.paho.loop_start()
        if not ready.wait(30):
            raise ConnectionError("The broker did not answer.")

    def publish(self, topic, payload, retain=False):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        # Unlike `wait_for_publish`, this outlasts a lost connection.
        number = self.paho.publish(topic, text, qos=1, retain=retain).mid
        while self.confirmed.get(timeout=60) != number:
            pass

    def send(self, *payloads, to="pendulum", kind="crossing"):
        for payload in payloads:
            self.publish(f"penduwatch/{to}/{kind}", payload)

    def last(self, topic):
        return self.messages[topic][-1].payload.decode() if self.messages[topic] else None

    def kill(self):
        self.paho.disconnect()
        self.paho.loop_stop()
        self.paho._reset_sockets()  # Else hundreds of clients use up what `select` can watch.


class Rig:
    """Owns what a test starts, and ends it."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def own(self, thing):
        self._started.append(thing)
        return thing

    def new_folder(self):
        return Path(tempfile.mkdtemp(prefix="part", dir=self.folder))

    def mosquitto(self, extra="", start=True):
        broker = self.own(Mosquitto(self.new_folder(), extra))
        return broker.start() if start else broker

    def broker(self, kind, extra=""):
        """`extra` is for Mosquitto's configuration."""
        return self.mosquitto(extra) if kind == "mosquitto" else Embedded()

    def daemon(self, broker, *arguments, state=None, wait=True, **variables):
        daemon = self.own(Daemon(self.new_folder(), broker, arguments, state, **variables)).start()
        return daemon.ready() if wait else daemon

    def lab(self, *arguments, **variables):
        return self.own(Lab(self.new_folder(), arguments, **variables)).start().ready()

    def client(self, server, **options):
        return self.own(Client(server.port, **options))

    def close(self):
        for thing in reversed(self._started):
            thing.kill()
