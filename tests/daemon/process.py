"""A real edge-daemon process, with the tester as its systemd and its phone."""

import contextlib
import hashlib
import http.client
import io
import json
import os
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

from edge.commands import ctl

ROOT = Path(__file__).resolve().parents[2]
SECRET = "correct horse battery"


def write_config(folder, port, settings=""):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "secret.txt").write_text(SECRET + "\n")
    source = f'[[source]]\ntype = "nightscout_api"\nlisten = "127.0.0.1:{port}"\nsecret_file = "secret.txt"\n'
    (folder / "config.toml").write_text(f'state_dir = "state"\n{settings}\n{source}')
    return folder / "config.toml"


def run_ctl(config, *words):
    """The exit status, standard output and standard error of edge-ctl."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = ctl.main(["--config", str(config), *map(str, words)])
    return status, out.getvalue(), err.getvalue()


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


def sgv(seconds, mgdl):
    return {"type": "sgv", "date": round(seconds * 1000), "sgv": mgdl}


class DaemonProcess:
    def __init__(self, folder, settings=""):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.folder, self.config = folder, write_config(folder, self.port, settings)
        self.child = self._systemd = None

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()

    def spawn(self, *options, watchdog_s=60):
        address = f"test-{uuid.uuid4().hex}"
        self._systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._systemd.bind("\0" + address)
        self._systemd.settimeout(0.1)
        environment = {"NOTIFY_SOCKET": "@" + address, "WATCHDOG_USEC": str(int(watchdog_s * 1e6))}
        environment["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={self.folder}/no-bus"
        with (self.folder / "log").open("a") as log:
            self.child = subprocess.Popen(
                [sys.executable, "-m", "edge.commands.daemon", "--config", self.config, *options],
                cwd=ROOT,
                env=os.environ | environment,
                stderr=log,
            )

    def start(self, *options, **settings):
        self.spawn(*options, **settings)
        self.await_notice("READY=1")

    def await_notice(self, notice):
        def heard():
            assert self.child.poll() is None, self.log()
            with contextlib.suppress(TimeoutError):
                return self._systemd.recv(100).decode() == notice

        wait_for(heard)

    def stop(self):
        self.child.terminate()
        assert self.child.wait(60) == 0, self.log()
        self.kill()

    def kill(self):
        if self.child:
            self.child.kill()
            self.child.wait()
            self._systemd.close()

    def log(self):
        return (self.folder / "log").read_text()

    def begin(self, method, route, body=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        headers = {"api-secret": hashlib.sha1(SECRET.encode()).hexdigest()}
        connection.request(method, f"/api/v1/{route}", body and json.dumps(body), headers)
        return connection

    def send(self, method, route, body=None):
        with contextlib.closing(self.begin(method, route, body)) as connection:
            response = connection.getresponse()
            return response.status, json.loads(response.read())

    def upload(self, *entries):
        return self.send("POST", "entries", entries)[0]

    def ctl(self, *words):
        status, out, err = run_ctl(self.config, *words)
        assert status == 0, err
        return out

    def status(self):
        return json.loads(self.ctl("status", "--json"))

    def active(self):
        return {alert["kind"] for alert in self.status()["alerts"]}
