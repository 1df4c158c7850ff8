"""The files in deploy/, with only addresses, ports and paths replaced."""

import os
import shutil
import subprocess

from tests.rig import ROOT, Mosquitto, Process, free_port, need

DEPLOY = ROOT / "deploy"


def replaced(path, replacements):
    text = path.read_text("utf-8")
    for old, new in replacements.items():
        assert old in text, f"{path.name} no longer holds {old}"
        text = text.replace(old, str(new))
    return text


def output(*command, stdin=None):
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


class ShippedMosquitto(Mosquitto):
    """Set up as on Debian, or as in the container."""

    def __init__(self, folder, container=False):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.secrets = folder / "secrets"
        mosquitto, source = need("mosquitto"), DEPLOY / "mosquitto"
        need("mosquitto_passwd")
        output("sh", shutil.copy(DEPLOY / "make-secrets", folder))
        shutil.copy(source / "penduwatch.acl", folder)
        shutil.copy(source / "hash-passwords", folder)
        here = {"listener 1883": f"listener {self.port}", "/etc/mosquitto": folder}
        config = replaced(source / "penduwatch.conf", here)
        # As root it would become a user who cannot enter the test's folder.
        (folder / "penduwatch.conf").write_text(config + "user root\n" * (os.geteuid() == 0))
        if container:
            here = {
                "/tmp/": f"{folder}/",
                "/etc/mosquitto": folder,
                "/run/secrets": self.secrets,
                "/mosquitto/data": folder,
                "0.0.0.0": "127.0.0.1",
                "exec mosquitto": f"exec {mosquitto}",
            }
            command = ["sh", "-c", replaced(source / "start-in-container", here)]
        else:
            output("sh", source / "hash-passwords", self.secrets, folder / "penduwatch.passwords")
            (folder / "main").write_text(f"persistence_location {folder}/\ninclude_dir {folder}\n")
            command = [mosquitto, "-c", folder / "main"]
        Process.__init__(self, command, folder / "log")

    def flags(self, user):
        return ["--username", user, "--password-file", str(self.secrets / user)]

    def login(self, user):
        return user, (self.secrets / user).read_text()


def mosquitto(rig, container=False):
    return rig.own(ShippedMosquitto(rig.new_folder(), container)).start()
