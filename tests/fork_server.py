"""Starts `python -m penduwatch` by forking an interpreter that has done the imports already.

The imports take a second, and the tests start hundreds of processes. A forked one is as real as any
other: it has its own id, arguments, environment, output, signals and exit status.
It cannot show a fault that depends on the order of imports, so `make test-slow` also runs every
command with `--no-fork`.
"""

import contextlib
import gc
import importlib
import json
import os
import pkgutil
import runpy
import select
import signal
import socket
import struct
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

MAX_REQUEST_BYTES = 200_000
START_SECONDS = 120
# A process's id, and later its exit status, come back through a pipe in this form.
NUMBER = struct.Struct("i")


class Descriptors(NamedTuple):
    """The open files that come with a request."""

    stdin: int
    stdout: int
    stderr: int
    report: int


class ForkedProcess:
    """The part of `subprocess.Popen` that the tests use."""

    def __init__(self, arguments, report):
        self.args, self._report = arguments, report
        self.returncode = None
        self.pid = self._read(START_SECONDS)

    def poll(self):
        try:
            return self.wait(0)
        except subprocess.TimeoutExpired:
            return None

    def wait(self, timeout=None):
        if self.returncode is None:
            self.returncode = self._read(timeout)
            os.close(self._report)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):  # It has ended just now.
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _read(self, timeout):
        poller = select.poll()
        poller.register(self._report, select.POLLIN)
        if not poller.poll(None if timeout is None else 1000 * timeout):
            raise subprocess.TimeoutExpired(self.args, timeout)
        data = os.read(self._report, NUMBER.size)
        if not data:
            raise ChildProcessError("The fork server has died. Try pytest --no-fork.")
        (number,) = NUMBER.unpack(data)
        return number


class ForkServer:
    """The tests' end of the server, whose process starts when it is first needed."""

    def __init__(self, environment, root):
        self._environment, self._root = environment, root
        self._socket = self._process = None

    def can_start(self, environment):
        """Whether the imports were done under the same conditions as a new interpreter's."""
        same_variables = _read_on_import(environment) == _read_on_import(self._environment)
        return same_variables and Path.cwd() == self._root

    def start(self, arguments, environment, stdout, stderr):
        """Runs the command with no input, and with its output in two open files."""
        if not self._process:
            self._start_server()
        request = json.dumps({"arguments": arguments, "environment": environment}).encode()
        read_end, write_end = os.pipe()
        with Path(os.devnull).open("rb") as stdin, os.fdopen(write_end, "wb") as report:
            files = Descriptors(stdin.fileno(), stdout.fileno(), stderr.fileno(), report.fileno())
            socket.send_fds(self._socket, [request], files)
        return ForkedProcess(arguments, read_end)

    def close(self):
        if self._process:
            self._socket.close()
            self._process.wait(START_SECONDS)

    def _start_server(self):
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=self._environment,
            )


def _read_on_import(environment):
    """All variables but penduwatch's settings, which it reads later, and pytest's own."""
    later = ("PENDUWATCH_", "PYTEST_")
    return {key: value for key, value in environment.items() if not key.startswith(later)}


def _import_everything():
    import penduwatch

    for module in pkgutil.walk_packages(penduwatch.__path__, "penduwatch."):
        if module.name != "penduwatch.__main__":
            importlib.import_module(module.name)
    gc.freeze()  # Else each fork's collections would copy all of this memory.


def _reap_ended_forks():
    with contextlib.suppress(ChildProcessError):
        while os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG):
            pass


def _fork_for_each_request(requests):
    """Returns a request and its files, in a fork. The server exits when the tests hang up."""
    while True:
        request, files, _, _ = socket.recv_fds(
            requests, MAX_REQUEST_BYTES, len(Descriptors._fields)
        )
        _reap_ended_forks()
        if not request:
            os._exit(0)
        if os.fork() == 0:
            return json.loads(request), Descriptors(*files)
        for file in files:
            os.close(file)


def _fork_and_report(report):
    """Returns in a fork. Its parent stays to report on it, as only a parent learns the status."""
    if pid := os.fork():
        try:
            os.write(report, NUMBER.pack(pid))
            _, status = os.waitpid(pid, 0)
            os.write(report, NUMBER.pack(os.waitstatus_to_exitcode(status)))
        finally:
            os._exit(0)


def main(socket_number):
    _import_everything()
    with socket.socket(fileno=socket_number) as requests:
        request, files = _fork_for_each_request(requests)
    _fork_and_report(files.report)
    for standard, file in enumerate((files.stdin, files.stdout, files.stderr)):
        os.dup2(file, standard)
    for file in files:
        os.close(file)
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.argv[1:] = request["arguments"]
    runpy.run_module("penduwatch", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main(int(sys.argv[1]))
