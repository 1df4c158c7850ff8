"""The systemd unit and the image's health check, as far as they go without systemd or Docker."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.deploy.shipped import DEPLOY, output, replaced
from tests.rig import Daemon, need, until

UNIT = DEPLOY / "penduwatch.service"
# MemoryDenyWriteExecute for real, from Linux 6.3. Some builds of Python ask for such memory
# themselves and do without it, so a trace alone cannot tell whether the daemon needs it.
DENY_WRITE_EXECUTE = """
import ctypes, os, sys
PR_SET_MDWE, REFUSE_EXEC_GAIN = 65, 1
if ctypes.CDLL(None).prctl(*map(ctypes.c_ulong, (PR_SET_MDWE, REFUSE_EXEC_GAIN, 0, 0, 0))) == 0:
    print("The kernel denies writable code", flush=True)
os.execv(sys.argv[1], sys.argv[1:])
"""


def setting(key):
    return re.findall(rf"^{key}=(.*)$", UNIT.read_text(), re.MULTILINE)


def system_calls(name):
    if not name.startswith("@"):
        return {name}
    listing = output(need("systemd-analyze"), "syscall-filter", name)
    return set().union(*map(system_calls, re.findall(r"^ +([@\w-]+)$", listing, re.MULTILINE)))


def test_systemd_accepts_the_unit_and_finds_it_confined(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(replaced(UNIT, {"/opt/penduwatch/bin/penduwatch": sys.executable}))
    assert UNIT.name not in output(need("systemd-analyze"), "verify", unit)
    # The threshold is ten times the exposure.
    output(need("systemd-analyze"), "security", "--offline=true", "--threshold=15", unit)


def test_the_daemon_and_its_broker_do_nothing_that_the_unit_forbids(rig):
    trace, temporary = rig.folder / "trace", rig.folder / "tmp"
    temporary.mkdir()
    (rig.folder / "password").write_text("made-up\n")
    variables = dict(
        line.replace("%d", str(rig.folder)).replace("%C", str(temporary)).split("=")
        for line in setting("Environment")
    )
    launcher, flags = setting("ExecStart")[0].split("/opt/penduwatch/bin/penduwatch run")
    flags = shlex.split(flags.replace("/etc/penduwatch", str(DEPLOY)))
    variables |= {"TMPDIR": str(temporary), "PYTHONDONTWRITEBYTECODE": "1"}
    daemon = rig.own(Daemon(rig.new_folder(), None, flags, None, **variables))
    # With -D the daemon stays our child, so it gets the signals.
    daemon.command[:0] = [need("strace"), "-D", "-f", "-o", str(trace), *launcher.split()]
    daemon.command[:0] = [sys.executable, "-c", DENY_WRITE_EXECUTE]
    reload = ["sh", "-c", setting("ExecReload")[0]]
    main = {"MAINPID": str(daemon.start().child.pid)}
    until(lambda: trace.exists() and f'execve("{sys.executable}"' in trace.read_text())
    subprocess.run(reload, env=main, check=True)  # As early as systemd could.
    daemon.ready()
    subprocess.run(reload, env=main, check=True)
    until(lambda: "Reloaded the settings" in daemon.log)
    sensor = rig.client(daemon, login=("daemon", "made-up"), listen=None)
    sensor.send([0.5 + 1.003 * n for n in range(20)], to="bench")
    assert daemon.summary("bench", received=20)["resamples"]
    assert all(0 < daemon.get(route)[0] < 500 for route in ("/", "/metrics"))
    assert daemon.stop() == 0
    until(lambda: re.search(rf"^{daemon.child.pid} +\+\+\+ exited", trace.read_text(), re.M))

    calls = re.findall(r"^\d+ +(\w+)\((.*)", trace.read_text(), re.MULTILINE)
    allowed, denied = setting("SystemCallFilter")
    made = {name for name, _ in calls} - {"fchown"}  # SQLite calls that only as root.
    assert made <= system_calls(allowed) - system_calls(denied[1:])
    families = {rest.split(",")[0] for name, rest in calls if name in ("socket", "socketpair")}
    assert {"AF_INET"} <= families <= set(setting("RestrictAddressFamilies")[0].split())
    enforced = "The kernel denies writable code" in daemon.log
    for name, rest in calls:
        if "PROT_EXEC" in rest and not enforced:
            assert name == "mmap" and "PROT_WRITE" not in rest
        if re.match("mkdir|open.*O_(WRONLY|RDWR|CREAT)", name + rest):  # ProtectSystem
            path = Path(rest.split('"')[1])
            assert path.is_relative_to(rig.folder) or path == Path("/dev/null")


def test_the_health_check_follows_healthz(rig):
    broker = rig.mosquitto()
    daemon = rig.daemon(broker, "--length", 1)
    text = replaced(DEPLOY / "Dockerfile", {"9807)": f"{daemon.http.rpartition(':')[2]})"})
    _, *arguments = json.loads(re.search(r"HEALTHCHECK.*\\\n +CMD (.*)", text)[1])

    def check():
        return subprocess.run([sys.executable, *arguments], capture_output=True).returncode

    assert check() == 0
    broker.stop()
    until(lambda: daemon.get("/healthz")[0] == 503)
    assert check() == 1
    daemon.stop()
    assert check() == 1
